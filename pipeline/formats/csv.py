"""Parses CSV on a topic: a row or several in a message, with the columns named in the config."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from io import StringIO
from itertools import islice

from pipeline.core.limits import MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES
from pipeline.core.messages import Messages
from pipeline.formats.charsets import DAMAGE, without_damage
from pipeline.formats.payloads import Payloads, gather_records
from pipeline.formats.records import Decoded, Unusable
from pipeline.formats.schemas import MAX_VALUES, TOO_MANY_VALUES
from pipeline.formats.text import texts_of

_HEADER = Unusable("header_row", "the row holds the names of the columns")
_OTHER_ORDER = Unusable(
    "header_row", "the row holds the names of the columns in another order; mend `columns`"
)
_UNDER_OTHER_ORDER = Unusable("bad_row", "the row's header has the columns in another order; mend `columns`")
# How far an open quote is followed before its row counts as damaged.
_MAX_ROW_LINES = 1000
# CSV has no types, so these cells have to stand for null and the booleans.
CELL_VALUES = {"": None, "TRUE": "true", "True": "true", "FALSE": "false", "False": "false"}
BAD_QUOTES = Unusable("bad_row", "a quoted cell is never closed, or has text after its quote")

# The number of a row's first line, and its cells. If its quotes are wrong, that line in place of the cells.
Row = tuple[int, list[str] | str]


class CsvFormat:
    """Parses each row to a record. A row that only names the columns is skipped."""

    def __init__(self, columns: Sequence[str], delimiter: str, encoding: str) -> None:
        self._columns = list(columns)
        self._names = plain_names(columns)
        self._delimiter = delimiter
        self._encoding = encoding
        self._wrong_width = Unusable(
            "bad_row", f"the row does not have {len(columns)} cells; check `columns` and `delimiter`"
        )

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        texts = texts_of(payloads, self._encoding)
        return gather_records([self._events(text) if type(text) is str else text for text in texts])

    def _events(self, text: str) -> object:
        if len(text) > MAX_VALUES and text.count(self._delimiter) > MAX_VALUES:
            return TOO_MANY_VALUES
        events: object
        if '"' in text or "\n" in text:
            rows = read_rows(StringIO(text), self._delimiter, spaced=False)
            filled = islice((cells for _, cells in rows if cells), MAX_ARRAY_ELEMENTS + 1)
            events = list(self._events_of_rows(filled))
        else:
            events = self._event(text.split(self._delimiter))
        return without_damage(events) if DAMAGE in text else events

    def _events_of_rows(self, rows: Iterable[list[str] | str]) -> Iterator[object]:
        """Yields each row's event. Rows under a header with the columns in another order are unusable."""
        header = _HEADER
        for event in map(self._event, rows):
            if event is _HEADER or event is _OTHER_ORDER:
                header = event
            yield _UNDER_OTHER_ORDER if header is _OTHER_ORDER and type(event) is dict else event

    def _event(self, cells: list[str] | str) -> object:
        if isinstance(cells, str):
            return BAD_QUOTES
        width = len(self._columns)
        if len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
            return self._wrong_width
        if cells[0].strip().lower() in self._names:
            names = plain_names(cells[:width])
            if sorted(names) == sorted(self._names):
                return _HEADER if names == self._names else _OTHER_ORDER
        return dict(zip(self._columns, map(CELL_VALUES.get, cells, cells), strict=False))


def plain_names(cells: Iterable[str]) -> list[str]:
    """Trims cells and puts them in lower case, so that a header is recognised however it was typed."""
    return [cell.strip().lower() for cell in cells]


def read_rows(lines: Iterable[str], separator: str, spaced: bool) -> Iterator[Row]:
    """Parses lines to rows. With `spaced`, spaces after a separator are dropped.

    After a row with wrong quotes, reading goes on from its second line, so that it swallows no others.
    """
    csv.field_size_limit(MAX_MESSAGE_BYTES)
    remaining = iter(lines)
    to_reread: deque[str] = deque()
    # The lines of the row that is being read.
    taken: list[str] = []
    size = 0

    def take() -> str | None:
        nonlocal size
        size = size + len(taken[-1]) if taken else 0
        # Give up on an open quote. Among lines that are read again, it would meet the same fault as before.
        if taken and (to_reread or len(taken) >= _MAX_ROW_LINES or size > MAX_MESSAGE_BYTES):
            return None
        line = to_reread.popleft() if to_reread else next(remaining, None)
        if line is not None:
            taken.append(line)
        return line

    number = 1
    while True:
        try:
            for cells in csv.reader(
                iter(take, None), delimiter=separator, skipinitialspace=spaced, strict=True
            ):
                yield number, cells
                number += len(taken)
                taken.clear()
            return
        except csv.Error:
            # Much TSV is written with no quoting at all.
            line = taken[0].rstrip("\r\n")
            yield number, line.split("\t") if separator == "\t" else line
            number += 1
            to_reread.extendleft(reversed(taken[1:]))
            taken.clear()
