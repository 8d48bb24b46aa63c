"""Reads CSV and TSV as spreadsheets save them. Each row becomes a JSON object, with null for empty cells."""

import csv
import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from io import StringIO
from itertools import chain, islice
from statistics import multimode
from typing import NamedTuple

import msgspec

from pipeline.core.errors import UsageError
from pipeline.core.limits import MAX_NAME_CHARACTERS
from pipeline.files.lines import split_lines
from pipeline.formats.csv import BAD_QUOTES, CELL_VALUES, plain_names, read_rows
from pipeline.formats.payloads import Refused
from pipeline.formats.records import Unusable

_SEPARATORS = ",;\t|"
_SAMPLE_LINES = 100
# Excel's first line, `sep=;`, which names the separator.
_DECLARED = re.compile(r'"?sep=([^" \r])"?\s*', re.IGNORECASE)


class Layout(NamedTuple):
    """How a CSV file is laid out: its separator, and the line number and names of its header."""

    separator: str
    header_line: int
    names: list[str]
    # Whether enough rows are as wide as the header for this to be a table.
    is_regular: bool


def read_sheet(chunks: Iterable[bytes], name: str, fields: Collection[str]) -> Iterator[tuple[int, bytes]]:
    """Yields each row under the header as JSON, with its line number. The config reads `fields`."""
    lines = text_lines(chunks)
    sample = list(islice(lines, _SAMPLE_LINES))
    separator, header_line, names, _ = find_layout(sample, fields)
    for column in fields:
        if names.count(column) > 1:
            raise UsageError(f"{name} line {header_line}: two columns are called {column}; rename one")
    width = len(names)
    too_wide = Unusable(
        "bad_row", f"the row has more cells than the header's {width}; quote any that holds {separator!r}"
    )
    # Every row repeats the names, so a long one that nothing reads is cut.
    keys = [column if column in fields else column[: MAX_NAME_CHARACTERS + 1] for column in names]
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
            yield number, _as_json(dict(zip(keys, map(CELL_VALUES.get, cells, cells), strict=False)))


def read_bare_rows(
    chunks: Iterable[bytes], name: str, columns: Sequence[str], separator: str
) -> Iterator[tuple[int, bytes]]:
    """Yields the rows as CSV, as a topic would hold them, for a source that names their columns itself."""
    expected = plain_names(columns)
    for number, cells in read_rows(text_lines(chunks), separator, spaced=False):
        if isinstance(cells, str):
            yield number, Refused.because(BAD_QUOTES, cells)
        elif (names := plain_names(cells)) != expected and sorted(names) == sorted(expected):
            raise UsageError(
                f"{name} line {number}: the header has the columns in another order than `columns`"
            )
        elif cells:
            row = StringIO()
            csv.writer(row, delimiter=separator).writerow(cells)
            yield number, row.getvalue().removesuffix("\r\n").encode(errors="surrogateescape")


def text_lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """Yields the lines as text, each with a line feed at its end."""
    for lines in split_lines(chunks):
        for line in lines:
            yield line.decode(errors="surrogateescape").removesuffix("\r") + "\n"


def find_layout(lines: list[str], fields: Collection[str]) -> Layout:
    """Guesses the separator and the header from a file's first lines.

    `fields` are the columns that the config names, which are the surest sign of both.
    """
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    separators = declared[1] if declared else _SEPARATORS
    layouts = [_layout(lines, separator, fields, bool(declared)) for separator in separators]
    return max(
        layouts,
        key=lambda layout: (len(set(fields) & set(layout.names)), layout.is_regular, len(layout.names)),
    )


def _layout(lines: list[str], separator: str, fields: Collection[str], declared: bool) -> Layout:
    """Finds the likeliest header for one separator. If that is `declared`, the first row only names it."""
    parsed = read_rows(lines, separator, spaced=True)
    rows = [(number, _names(cells)) for number, cells in parsed if cells and isinstance(cells, list)]
    if declared:
        rows = rows[1:]
    filled = {number: sum(map(bool, cells)) for number, cells in rows}
    rows = [row for row in rows if filled[row[0]]]
    if not rows:
        return Layout(separator, 0, [""], False)
    # A title fills few of its row's cells. A header names every column, or all but one of row labels.
    usual_fill = max(multimode(filled[number] for number, _ in rows))
    enough = usual_fill - 1 if usual_fill > 2 else usual_fill
    line, names = max(rows, key=lambda row: (len(set(fields) & set(row[1])), filled[row[0]] >= enough))
    widths = [len(cells) for number, cells in rows if number > line]
    is_regular = len(names) > 1 and widths.count(len(names)) >= 0.8 * len(widths)
    return Layout(separator, line, names, is_regular)


def _names(cells: list[str]) -> list[str]:
    return [cell.lstrip("\ufeff").strip() for cell in cells]


def _as_json(row: dict[str, str | None]) -> bytes:
    try:
        return msgspec.json.encode(row)
    except UnicodeEncodeError:
        # The bytes that were not valid go on as they were, for the decoder to judge field by field.
        return json.dumps(row, ensure_ascii=False).encode(errors="surrogateescape")
