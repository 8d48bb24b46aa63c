"""Reads JSON that is not one record a line: an array of records, or indented records one after another.

Records are cut out by their brackets alone, so memory stays flat and a damaged one costs only itself.
"""

import re
from collections.abc import Iterator

from pipeline.config.units import format_size
from pipeline.core.errors import SketchpipeError
from pipeline.core.limits import MAX_MESSAGE_BYTES

_STRING = rb'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"'
# A string whose closing quote is missing ends with its line.
_NO_BRACKETS = rb'(?:[^"\[\]{}]++|' + _STRING + rb'|"[^\n]*+\n)*+'
_NEXT_BRACKET = re.compile(_NO_BRACKETS + rb"(?:([\[{])|[\]}])")
_BLANKS = re.compile(rb"(?:[\s,\x1e]++|\xef\xbb\xbf)*+")
_COMMENT_ENDS = {b"//": b"\n", b"/*": b"*/"}
# How much of the file must follow a slash before it is taken for no comment: the comment's end may yet come.
_COMMENT_BYTES = 2**16
_SCALAR = re.compile(rb"(?:" + _STRING + rb'|"[^\n]*+(?=\n)|[^\s,"\[\]{]++)(?=[\s\S])')


def read_documents(chunks: Iterator[bytes], name: str) -> Iterator[tuple[int, bytes]]:
    """Yields the bytes of each record, with its number. Raises if a record never ends."""
    data, position = b"", 0
    last_ends: dict[bytes, int] = {}
    number = 1
    in_array = at_file_end = False
    while True:
        position = _past_comments(data, position, last_ends)
        first = data[position : position + 1]
        if first == b"]" or (first == b"[" and not in_array):
            in_array = first == b"["
            position += 1
        elif (
            first
            and (at_file_end or first != b"/" or len(data) - position > _COMMENT_BYTES)
            and (end := _value_end(data, position))
        ):
            yield number, data[position:end]
            number, position = number + 1, end
        elif len(data) - position > MAX_MESSAGE_BYTES:
            raise SketchpipeError(
                f"{name} record {number}: does not end within {format_size(MAX_MESSAGE_BYTES)}; mend its "
                "brackets and quotes, or if it wraps the events, take them out, as in: jq -c '.data[]'"
            )
        elif not at_file_end:
            chunk = next(chunks, None)
            at_file_end = chunk is None
            data, position = data[position:] + (b"\n" if chunk is None else chunk), 0
            last_ends = {opening: data.rfind(end) for opening, end in _COMMENT_ENDS.items()}
        elif first or in_array:
            raise SketchpipeError(
                f"{name} record {number}: the file ends in mid-JSON; it was cut short, "
                "or a bracket or quote is missing"
            )
        else:
            return


def _past_comments(data: bytes, position: int, last_ends: dict[bytes, int]) -> int:
    """Returns the next position that is outside blanks, commas and closed comments.

    `last_ends` has the position of the last end of each kind of comment, so that an unclosed one costs no
    search.
    """
    while True:
        blanks = _BLANKS.match(data, position)
        position = blanks.end() if blanks else position
        opening = data[position : position + 2]
        if last_ends.get(opening, -1) < position + 2:
            return position
        end = _COMMENT_ENDS[opening]
        position = data.index(end, position + 2) + len(end)


def _value_end(data: bytes, position: int) -> int | None:
    """Returns where the value at `position` ends, or None if it goes on beyond `data`."""
    if data[position] not in b"[{":
        scalar = _SCALAR.match(data, position)
        return scalar.end() if scalar else None
    depth = 1
    position += 1
    while depth:
        bracket = _NEXT_BRACKET.match(data, position)
        if bracket is None:
            return None
        depth += 1 if bracket.lastindex else -1
        position = bracket.end()
    return position
