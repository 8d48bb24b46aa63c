"""Reads how a message names its schema: by an id or a GUID, before the payload or in a header."""

from typing import NamedTuple
from uuid import UUID

from pipeline.core.limits import MAX_NESTING
from pipeline.formats.avro.reader import read_long
from pipeline.formats.schemas import MessageIndexes

# A frame's length without its message indexes, by its first byte: 0 before an id, and 1 before a GUID.
_LENGTHS = {b"\0": 5, b"\1": 17}


class Frame(NamedTuple):
    """What a frame names: a schema and, for Protobuf, a message type in it."""

    schema_id: int | UUID
    message_indexes: MessageIndexes


def header_name(part: str) -> str:
    """Returns the name of the header that may hold the frame of the "value" or the "key"."""
    return f"__{part}_schema_id"


def frame_of(data: bytes, with_indexes: bool) -> bytes | None:
    """Returns the frame that `data` begins with, or None. Only Protobuf's has message indexes."""
    end = _LENGTHS.get(data[:1])
    if end is None or end > len(data):
        return None
    try:
        return data[: _read_indexes(data, end)[1] if with_indexes else end]
    except (IndexError, ValueError):
        return None


def parse_frame(frame: bytes) -> Frame:
    """Parses a result of `frame_of`."""
    end = _LENGTHS[frame[:1]]
    schema_id = UUID(bytes=frame[1:end]) if frame[0] else int.from_bytes(frame[1:end])
    return Frame(schema_id, _read_indexes(frame, end)[0] if len(frame) > end else ())


def _read_indexes(data: bytes, position: int) -> tuple[MessageIndexes, int]:
    count, position = read_long(data, position)
    if not 0 <= count <= MAX_NESTING:
        raise ValueError
    message_indexes = []
    for _ in range(count):
        index, position = read_long(data, position)
        message_indexes.append(index)
    # A lone zero stands for the first message type.
    return tuple(message_indexes) or (0,), position
