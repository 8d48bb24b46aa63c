"""Parses the binary formats that need no schema: MessagePack, and Java's integers."""

import re
from contextlib import suppress
from typing import Any

import msgpack

from pipeline.core.limits import MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES
from pipeline.core.messages import Messages
from pipeline.formats import logical
from pipeline.formats.items import item_text
from pipeline.formats.payloads import TOO_DEEP, TOO_MANY_EVENTS, Payloads, fault_of, gather_records
from pipeline.formats.records import Decoded, Unusable
from pipeline.formats.schemas import MAX_VALUES, TOO_MANY_VALUES

_NANOSECONDS = 10**9
# The header of a map, perhaps after that of an array, and then the first byte of a string.
_MAP_START = re.compile(
    rb"(?:[\x91-\x9f]|\xdc..|\xdd....)?(?:[\x81-\x8f]|\xde..|\xdf....)[\xa1-\xbf\xd9]", re.DOTALL
)
_MAP_MARKS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_ARRAY_MARKS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_INVALID = Unusable("invalid_msgpack", "not MessagePack, or cut short")
_NOT_A_MAP = Unusable("not_an_object", "the MessagePack value is not a map; to count it, use field: $value")
_UNKNOWN_EXTENSION = Unusable("not_scalar", "is of an extension type of MessagePack that is not a time")


def _read_extension(code: int, data: bytes) -> object:
    """Reads an extension type. Only type 0 is known: Fluentd's EventTime, in seconds and nanoseconds."""
    if code != 0 or len(data) != 8:
        return _UNKNOWN_EXTENSION
    return logical.moment(int.from_bytes(data[:4]) * _NANOSECONDS + int.from_bytes(data[4:]), _NANOSECONDS)


def _with_text_keys(pairs: Any) -> dict[object, object]:
    return {key if type(key) is str else str(item_text(key)): value for key, value in pairs}


_OPTIONS = {
    "ext_hook": _read_extension,
    "object_pairs_hook": _with_text_keys,
    "strict_map_key": False,
    "unicode_errors": "surrogateescape",
    "timestamp": 3,  # as datetime
}


def begins_with_map(data: bytes) -> bool:
    """Whether the data begins like a MessagePack map, or an array of maps, whose first key is a string."""
    return _MAP_START.match(data) is not None


def _unpacker(data: bytes) -> Any:
    unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_MESSAGE_BYTES, read_size=min(len(data), 2**20) or 1)
    unpacker.feed(data)
    return unpacker


def _has_too_many_values(data: bytes) -> bool:
    """Whether the data has over MAX_VALUES values. It counts inside maps and arrays, and builds nothing."""
    unpacker = _unpacker(data)
    try:
        for _ in range(MAX_VALUES + 1):
            mark = data[unpacker.tell()]
            if mark in _MAP_MARKS:
                unpacker.read_map_header()
            elif mark in _ARRAY_MARKS:
                unpacker.read_array_header()
            else:
                unpacker.skip()
    except (IndexError, ValueError, msgpack.UnpackException):
        return False
    return True


def value_ends(data: bytes, limit: int) -> list[int]:
    """Returns where each whole MessagePack value ends, up to the first fault or to `limit` values.

    Nothing is built, so a header that claims a huge size costs nothing.
    """
    unpacker = _unpacker(data)
    ends: list[int] = []
    try:
        while len(ends) < limit and unpacker.tell() < len(data):
            unpacker.skip()
            ends.append(unpacker.tell())
    except (ValueError, msgpack.UnpackException):
        pass
    return ends


class MessagePackFormat:
    """Parses MessagePack. Each element of an array, and each of several values in a row, is an event."""

    def __init__(self, maps_only: bool) -> None:
        self._maps_only = maps_only

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        return gather_records(
            [self._events(payload) if payload else fault_of(payload) or _INVALID for payload in payloads]
        )

    def _events(self, payload: bytes) -> object:
        if len(payload) > MAX_VALUES and _has_too_many_values(payload):
            return TOO_MANY_VALUES
        ends = value_ends(payload, MAX_ARRAY_ELEMENTS + 1)
        if ends == [len(payload)]:
            value = _unpack(payload)
            return list(map(self._event, value)) if type(value) is list else self._event(value)
        if len(ends) > MAX_ARRAY_ELEMENTS:
            return TOO_MANY_EVENTS
        # Any text reads as small integers, so the events end at the first value that is no map or array.
        events: list[object] = []
        for start, end in zip([0, *ends], ends, strict=False):
            if payload[start] not in _MAP_MARKS and payload[start] not in _ARRAY_MARKS:
                return [*events, _INVALID]
            value = _unpack(payload[start:end])
            events += map(self._event, value) if type(value) is list else [value]
        return events if ends[-1:] == [len(payload)] else [*events, _INVALID]

    def _event(self, value: object) -> object:
        return _NOT_A_MAP if self._maps_only and type(value) not in (dict, Unusable) else value


def _unpack(data: bytes) -> object:
    try:
        with suppress(ValueError, OverflowError):
            return msgpack.unpackb(data, **_OPTIONS)
        # The library refuses the whole value if one timestamp fits no datetime, so convert those here.
        return _with_times(msgpack.unpackb(data, **_OPTIONS | {"timestamp": 0}))
    except RecursionError:
        return TOO_DEEP
    except (ValueError, OverflowError):
        return _INVALID


def _with_times(value: Any) -> object:
    """Converts each msgpack.Timestamp within the value to a datetime, or to an Unusable."""
    if type(value) is dict:
        return dict(zip(value, map(_with_times, value.values()), strict=True))
    if type(value) is list:
        return list(map(_with_times, value))
    return logical.moment(value.to_unix_nano(), _NANOSECONDS) if type(value) is msgpack.Timestamp else value


class IntegerFormat:
    """Parses big-endian signed integers, as Kafka's LongSerializer and IntegerSerializer write them."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._wrong_size = Unusable(
            "invalid_integer", f"it is not of {size} bytes; a long has 8, and an int 4"
        )

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        return gather_records(
            [
                int.from_bytes(payload, signed=True)
                if payload and len(payload) == self._size
                else fault_of(payload) or self._wrong_size
                for payload in payloads
            ]
        )
