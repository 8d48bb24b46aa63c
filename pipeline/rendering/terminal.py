"""Lays out paragraphs and tables that fit 80 columns, whatever text a message holds."""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence

from rich.cells import cell_len, chop_cells, set_cell_size

from pipeline.core.labels import escape

WIDTH = 80
INDENT = "  "
_GAP = "  "
_CUT = "..."
_BAR_WIDTH = 20
_LEAST_BAR_WIDTH = 8
_LEAST_TEXT_WIDTH = 15


def as_printed(text: str) -> str:
    """Escapes control codes and whatever the locale cannot show. Only then is a text's width known."""
    encoding = sys.stdout.encoding or "utf-8"
    return escape(text).encode(encoding, "backslashreplace").decode(encoding)


def shortened(text: str, width: int) -> str:
    """Cuts the middle out of a text that takes more than `width` columns on the screen.

    Both ends stay, since long ids and paths often differ only at the end.
    """
    if cell_len(text) <= width:
        return text
    room = max(0, width - len(_CUT))
    head, tail = set_cell_size(text, room - room // 3).rstrip(), ""
    for character in reversed(text):
        if cell_len(character + tail) > room // 3:
            break
        tail = character + tail
    return head + _CUT + tail


def paragraph(text: str, indent: str = "") -> Iterator[str]:
    """Wraps a text into lines. Those after the first are indented further."""
    margin = indent + INDENT
    words = (part for word in as_printed(text).split(" ") for part in chop_cells(word, WIDTH - len(margin)))
    line = indent + next(words, "")
    for word in words:
        if cell_len(f"{line} {word}") > WIDTH:
            yield line
            line = margin + word
        else:
            line += f" {word}"
    yield line


def fits(rows: Sequence[Sequence[str]], indent: str, has_bars: bool) -> bool:
    """Whether `columns` could lay out the rows and still show a useful part of the first column."""
    widths = _widths(rows)
    first = min(widths.pop(0, 0), _LEAST_TEXT_WIDTH)
    others = sum(width + len(_GAP) for width in widths.values())
    bar = len(_GAP) + _LEAST_BAR_WIDTH if has_bars else 0
    return len(indent) + first + others + bar <= WIDTH


def columns(
    rows: Sequence[Sequence[str]], indent: str = "", text: Collection[int] = (0,), bars: Sequence[float] = ()
) -> Iterator[str]:
    """Lays out a table whose first row has the titles. A column with nothing under its title is left out.

    The columns whose indexes are in `text` are aligned left and shortened to fit; the others are aligned
    right. `bars` has a length for each row after the titles.
    """
    rows = [list(map(as_printed, row)) for row in rows]
    widths = _widths(rows)
    flexible = [index for index in text if index in widths]

    def spare() -> int:
        return WIDTH - len(indent) - sum(widths.values()) - len(_GAP) * (len(widths) - 1)

    room_for_bars = len(_GAP) + _LEAST_BAR_WIDTH if any(bars) else 0
    while flexible and spare() < room_for_bars:
        widest = max(flexible, key=widths.__getitem__)
        if widths[widest] <= len(_CUT):
            break
        widths[widest] -= 1
    drawn = ["", *_bars(bars, min(_BAR_WIDTH, spare() - len(_GAP)))] if any(bars) else [""] * len(rows)
    for row, bar in zip(rows, drawn, strict=True):
        cells = (
            set_cell_size(shortened(row[index], width), width) if index in text else row[index].rjust(width)
            for index, width in widths.items()
        )
        if line := (indent + _GAP.join([*cells, bar])).rstrip():
            yield line


def _widths(rows: Sequence[Sequence[str]]) -> dict[int, int]:
    """Returns the width of each column that has something under its title, by the column's index."""
    return {
        index: max(map(cell_len, column))
        for index, column in enumerate(zip(*rows, strict=True))
        if any(column[1:])
    }


def _bars(lengths: Sequence[float], width: int) -> Iterable[str]:
    """Draws the bars, the longest `width` wide. Any length above zero gets at least one block."""
    block = "█" if as_printed("█") == "█" else "#"
    longest = max(lengths)
    return (block * min(width, max(length > 0, round(width * length / longest))) for length in lengths)
