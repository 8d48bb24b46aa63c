"""Reads files with a message on each line."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

from pipeline.core.limits import MAX_MESSAGE_BYTES
from pipeline.files.batches import NumberedBatch


def split_lines(chunks: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Yields the lines that end in each chunk.

    Of a line that is too large to be read, only enough is kept to show that it is.
    """
    unfinished = b""
    for chunk in chunks:
        lines = chunk.split(b"\n")
        lines[0] = unfinished if len(unfinished) > MAX_MESSAGE_BYTES else unfinished + lines[0]
        unfinished = lines.pop()
        yield lines
    if unfinished:
        yield [unfinished]


def read_lines(chunks: Iterable[bytes]) -> Iterator[NumberedBatch]:
    """Yields batches of numbered lines, and leaves out the blank ones."""
    first = 1
    for lines in split_lines(chunks):
        numbers: Sequence[int] = range(first, first + len(lines))
        first += len(lines)
        if not all(lines) or any(map(bytes.isspace, lines)):
            filled = list(map(bytes.strip, lines))
            lines, numbers = list(compress(lines, filled)), list(compress(numbers, filled))
        if lines:
            yield numbers, lines
