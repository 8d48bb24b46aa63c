"""CSV and TSV as spreadsheets save them. Each row becomes a JSON object, in which empty cells are null."""

import csv
import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from io import StringIO
from itertools import chain, islice
from typing import NamedTuple

import msgspec

from pipeline.core.errors import UsageError
from pipeline.core.limits import MAX_NAME_CHARACTERS
from pipeline.files.lines import split_lines
from pipeline.formats.csv import BAD_QUOTES, TYPED, plain_names, read_rows
from pipeline.formats.payloads import Refused
from pipeline.formats.records import Unusable

_SEPARATORS = ",;\t|"
_SAMPLE_LINES = 100
_DECLARED = re.compile(r'"?sep=([^" \r])"?\s*', re.IGNORECASE)


class Layout(NamedTuple):
    separator: str
    header_line: int
    names: list[str]
    # Whether enough rows are as wide as the header for this to be a table.
    is_regular: bool


def read_sheet(chunks: Iterable[bytes], name: str, wanted: Collection[str]) -> Iterator[tuple[int, bytes]]:
    lines = text_lines(chunks)
    sample = list(islice(lines, _SAMPLE_LINES))
    separator, header_line, names, _ = find_layout(sample, wanted)
    for column in wanted:
        if names.count(column) > 1:
            raise UsageError(f"{name} line {header_line}: two columns are called {column}; rename one")
    width = len(names)
    too_wide = Unusable(
        "bad_row", f"the row has more cells than the header's {width}; quote any that holds {separator!r}"
    )
    # Every row repeats the names, so a long one that nothing reads is cut.
    keys = [one if one in wanted else one[: MAX_NAME_CHARACTERS + 1] for one in names]
    header = sample[header_line - 1] if header_line else ""
    # A space after every separator of the header is a style, and no part of the cells.
    spaced = 0 < header.count(separator) == header.count(f"{separator} ")
    for number, cells in read_rows(chain(sample, lines), separator, spaced):
        if number <= header_line:
            continue
        if isinstance(cells, str):
            yield number, Refused.because(BAD_QUOTES, cells)
        elif len(cells) > width and "".join(cells[width:]).strip():
            yield number, Refused.because(too_wide, separator.join(cells))
        # Files that were joined repeat the header.
        elif "".join(cells).strip() and not (names[0] in cells[0] and _names(cells) == names):
            yield number, _as_json(dict(zip(keys, map(TYPED.get, cells, cells), strict=False)))


def read_bare_rows(
    chunks: Iterable[bytes], name: str, columns: Sequence[str], separator: str
) -> Iterator[tuple[int, bytes]]:
    """Rows as a topic would hold them, for a source that names their columns itself."""
    expected = plain_names(columns)
    for number, cells in read_rows(text_lines(chunks), separator, spaced=False):
        if isinstance(cells, str):
            yield number, Refused.because(BAD_QUOTES, cells)
        elif (names := plain_names(cells)) != expected and sorted(names) == sorted(expected):
            raise UsageError(
                f"{name} line {number}: the header has the columns in another order than `columns`"
            )
        elif cells:
            csv.writer(row := StringIO(), delimiter=separator).writerow(cells)
            yield number, row.getvalue().removesuffix("\r\n").encode(errors="surrogateescape")


def text_lines(chunks: Iterable[bytes]) -> Iterator[str]:
    for lines in split_lines(chunks):
        for line in lines:
            yield line.decode(errors="surrogateescape").removesuffix("\r") + "\n"


def find_layout(lines: list[str], wanted: Collection[str]) -> Layout:
    """`wanted` are columns that the config names: the surest sign of the header and of the separator."""
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    layouts = [
        _layout(lines, one, wanted, bool(declared)) for one in (declared[1] if declared else _SEPARATORS)
    ]
    return max(layouts, key=lambda one: (len(set(wanted) & set(one.names)), one.is_regular, len(one.names)))


def _layout(lines: list[str], separator: str, wanted: Collection[str], declared: bool) -> Layout:
    parsed = read_rows(lines, separator, spaced=True)
    rows = [(number, _names(cells)) for number, cells in parsed if cells and isinstance(cells, list)][
        declared:
    ]
    filled = {number: sum(map(bool, cells)) for number, cells in rows}
    rows = [row for row in rows if filled[row[0]]]
    if not rows:
        return Layout(separator, 0, [""], False)
    # A title fills few of its row's cells. A header names every column, or all but one of row labels.
    usual = Counter(filled[number] for number, _ in rows).most_common()
    enough = max(amount for amount, count in usual if count == usual[0][1])
    enough -= enough > 2
    line, names = max(rows, key=lambda row: (len(set(wanted) & set(row[1])), filled[row[0]] >= enough))
    widths = [len(cells) for number, cells in rows if number > line]
    return Layout(separator, line, names, len(names) > 1 and widths.count(len(names)) >= 0.8 * len(widths))


def _names(cells: list[str]) -> list[str]:
    return [cell.lstrip("\ufeff").strip() for cell in cells]


def _as_json(row: dict[str, str | None]) -> bytes:
    try:
        return msgspec.json.encode(row)
    except UnicodeEncodeError:
        # The bytes that were not valid go on as they were, for the decoder to judge field by field.
        return json.dumps(row, ensure_ascii=False).encode(errors="surrogateescape")
