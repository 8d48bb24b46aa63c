"""Reads files of binary events one after another: MessagePack, or anything behind varint lengths."""

from collections.abc import Callable, Iterable, Iterator

from pipeline.config.units import format_size
from pipeline.core.errors import SketchpipeError
from pipeline.core.limits import MAX_MESSAGE_BYTES
from pipeline.formats.binary import value_ends
from pipeline.formats.splitting import next_piece


def message_pack_ends(data: bytes) -> list[int]:
    """Returns the position at which each whole MessagePack value in `data` ends."""
    return value_ends(data, len(data))


def length_prefixed_ends(data: bytes) -> list[int]:
    """Returns the position at which each whole length-prefixed event in `data` ends."""
    ends = [0]
    while span := next_piece(data, ends[-1]):
        ends.append(span[1])
    return ends[1:]


def read_records(
    chunks: Iterable[bytes], name: str, ends_in: Callable[[bytes], list[int]]
) -> Iterator[tuple[int, bytes]]:
    """Cuts the chunks into numbered records, at the positions that `ends_in` finds.

    What is left over at the end is a record too, for the decoder to skip and count.
    """
    data, number = b"", 1
    for chunk in chunks:
        data += chunk
        start = 0
        for end in ends_in(data):
            yield number, data[start:end]
            number, start = number + 1, end
        data = data[start:]
        if len(data) > MAX_MESSAGE_BYTES:
            raise SketchpipeError(
                f"{name} record {number}: does not end within {format_size(MAX_MESSAGE_BYTES)}; "
                "the file is damaged there, or is not in the source's format"
            )
    if data:
        yield number, data
