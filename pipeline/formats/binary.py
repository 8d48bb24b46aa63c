"""The binary formats that need no schema: MessagePack, and Java's integers."""

import re
from contextlib import suppress
from typing import Any

import msgpack

from pipeline.core.limits import MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES
from pipeline.core.messages import Messages
from pipeline.formats import logical
from pipeline.formats.items import item_text
from pipeline.formats.payloads import TOO_DEEP, TOO_MANY_EVENTS, Payloads, gather, refusal
from pipeline.formats.records import Decoded, Unusable
from pipeline.formats.schema_limits import MAX_VALUES, TOO_MANY_VALUES

_NANOSECONDS = 10**9
_MAP = re.compile(
    rb"(?:[\x91-\x9f]|\xdc..|\xdd....)?(?:[\x81-\x8f]|\xde..|\xdf....)[\xa1-\xbf\xd9]", re.DOTALL
)
_MAP_MARKS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_ARRAY_MARKS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_INVALID = Unusable("invalid_msgpack", "not MessagePack, or cut short")
_NOT_A_MAP = Unusable("not_an_object", "the MessagePack value is not a map; to count it, use field: $value")
_UNKNOWN_EXTENSION = Unusable("not_scalar", "is of an extension type of MessagePack that is not a time")


def _extension(code: int, data: bytes) -> object:
    """Type 0 is Fluentd's EventTime: seconds and nanoseconds."""
    if code != 0 or len(data) != 8:
        return _UNKNOWN_EXTENSION
    return logical.moment(int.from_bytes(data[:4]) * _NANOSECONDS + int.from_bytes(data[4:]), _NANOSECONDS)


def _named(pairs: Any) -> dict[object, object]:
    return {key if type(key) is str else str(item_text(key)): value for key, value in pairs}


_OPTIONS = {
    "ext_hook": _extension,
    "object_pairs_hook": _named,
    "strict_map_key": False,
    "unicode_errors": "surrogateescape",
    "timestamp": 3,  # as datetime
}


def begins_with_map(data: bytes) -> bool:
    """Or with an array of them. The first key has to be a string."""
    return _MAP.match(data) is not None


def _unpacker(data: bytes) -> Any:
    unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_MESSAGE_BYTES, read_size=min(len(data), 2**20) or 1)
    unpacker.feed(data)
    return unpacker


def _has_too_many_values(data: bytes) -> bool:
    """Steps into maps and arrays, and builds nothing."""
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


def value_ends(data: bytes, most: int) -> list[int]:
    """Where each whole value ends, up to the first fault. Nothing is built, so a false size is free."""
    unpacker = _unpacker(data)
    ends: list[int] = []
    try:
        while len(ends) < most and unpacker.tell() < len(data):
            unpacker.skip()
            ends.append(unpacker.tell())
    except (ValueError, msgpack.UnpackException):
        pass
    return ends


class MessagePackFormat:
    """An array, or values one after another, are an event each."""

    def __init__(self, maps_only: bool) -> None:
        self._maps_only = maps_only

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        return gather([self._events(one) if one else refusal(one) or _INVALID for one in payloads])

    def _events(self, payload: bytes) -> object:
        if len(payload) > MAX_VALUES and _has_too_many_values(payload):
            return TOO_MANY_VALUES
        ends = value_ends(payload, MAX_ARRAY_ELEMENTS + 1)
        if ends == [len(payload)]:
            value = _value(payload)
            return list(map(self._event, value)) if type(value) is list else self._event(value)
        if len(ends) > MAX_ARRAY_ELEMENTS:
            return TOO_MANY_EVENTS
        # Any text is a row of small integers, so the events end at the first value that is no map or array.
        events: list[object] = []
        for start, end in zip([0, *ends], ends, strict=False):
            if payload[start] not in _MAP_MARKS and payload[start] not in _ARRAY_MARKS:
                return [*events, _INVALID]
            value = _value(payload[start:end])
            events += map(self._event, value) if type(value) is list else [value]
        return events if ends[-1:] == [len(payload)] else [*events, _INVALID]

    def _event(self, value: object) -> object:
        return _NOT_A_MAP if self._maps_only and type(value) not in (dict, Unusable) else value


def _value(data: bytes) -> object:
    try:
        with suppress(ValueError, OverflowError):
            return msgpack.unpackb(data, **_OPTIONS)
        # The library fails the whole for one timestamp that is no datetime.
        return _with_times(msgpack.unpackb(data, **_OPTIONS | {"timestamp": 0}))
    except RecursionError:
        return TOO_DEEP
    except (ValueError, OverflowError):
        return _INVALID


def _with_times(value: Any) -> object:
    if type(value) is dict:
        return dict(zip(value, map(_with_times, value.values()), strict=True))
    if type(value) is list:
        return list(map(_with_times, value))
    return logical.moment(value.to_unix_nano(), _NANOSECONDS) if type(value) is msgpack.Timestamp else value


class IntegerFormat:
    """Big-endian and signed, as Kafka's LongSerializer and IntegerSerializer write."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._misfit = Unusable("invalid_integer", f"it is not of {size} bytes; a long has 8, and an int 4")

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        return gather(
            [
                int.from_bytes(one, signed=True)
                if one and len(one) == self._size
                else refusal(one) or self._misfit
                for one in payloads
            ]
        )
