"""Finds the messages that would take too much memory to parse, without parsing them.

The parser makes room for every field of an inner message, and an empty one takes two bytes. So a megabyte
of empty messages of a wide type would take gigabytes.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pipeline.core.limits import MAX_NESTING
from pipeline.formats.schemas import PROTOBUF_VALUES

_VARINT, _SIZED, _GROUP, _GROUP_END = 0, 2, 3, 4
_FIXED_WIDTHS = {1: 8, 5: 4}


class CostCheck:
    """Checks messages of a schema's types against `PROTOBUF_VALUES`."""

    def __init__(self, types: Iterable[Any]) -> None:
        # By type and tag: the type of the inner message, and the values that it stands for.
        self._inner: dict[str, dict[int, tuple[str, int]]] = {}
        # The most values that a tag which begins with this byte stands for.
        self._by_first_byte = np.zeros(256, np.int64)
        for outer in types:
            inner = self._inner[outer.full_name] = {}
            for field in outer.fields:
                if field.message_type:
                    values = _values_in(field.message_type)
                    tag = field.number << 3 | (_GROUP if field.type == field.TYPE_GROUP else _SIZED)
                    inner[tag] = field.message_type.full_name, values
                    for byte in (tag & 127, tag & 127 | 128):
                        self._by_first_byte[byte] = max(self._by_first_byte[byte], values)
        self._widest = int(self._by_first_byte.max())

    def too_costly(self, bodies: Sequence[bytes], type_name: str) -> list[int]:
        """Returns the indexes of the messages that are over the limit.

        Counting their values is slow, so two upper bounds clear nearly all messages first.
        """
        if self._short_enough(max(map(len, bodies), default=0)):
            return []
        return [index for index, body in enumerate(bodies) if not self._affordable(body, type_name)]

    def _short_enough(self, size: int) -> bool:
        """Whether a message of this size is within the limit even if it is all of the widest inner type."""
        return (size + 1) // 2 * self._widest <= PROTOBUF_VALUES.for_size(size)

    def _affordable(self, body: bytes, type_name: str) -> bool:
        if self._short_enough(len(body)):
            return True
        allowed = PROTOBUF_VALUES.for_size(len(body))
        if np.bincount(np.frombuffer(body, np.uint8), minlength=256) @ self._by_first_byte <= allowed:
            return True
        return self._count_values(body, type_name, allowed) <= allowed

    def _count_values(self, body: bytes, type_name: str, enough: int) -> int:
        """Counts a message's values. It stops once past `enough`, and at damage, as the parser will."""
        count = position = 0
        # The messages that are open: each one's inner types, and where it ends. A group ends at a tag.
        opened: list[tuple[dict[int, tuple[str, int]], int | None]] = [(self._inner[type_name], len(body))]
        try:
            while opened and count <= enough and len(opened) <= 2 * MAX_NESTING:
                inner, end = opened[-1]
                if end is not None and position >= end:
                    opened.pop()
                    continue
                tag, position = _read_varint(body, position)
                wire_type = tag & 7
                name, values = inner.get(tag, ("", 0))
                count += values
                if wire_type == _VARINT:
                    position = _read_varint(body, position)[1]
                elif wire_type == _SIZED:
                    size, position = _read_varint(body, position)
                    if name:
                        opened.append((self._inner[name], position + size))
                    else:
                        position += size
                elif wire_type == _GROUP:
                    opened.append((self._inner.get(name, {}), None))
                elif wire_type == _GROUP_END:
                    opened.pop()
                else:
                    position += _FIXED_WIDTHS[wire_type]
        except LookupError:
            pass
        return count


def _values_in(message_type: Any) -> int:
    values = 1 + len(message_type.fields)
    if message_type.GetOptions().map_entry:
        # An entry has a value even if the bytes leave it out.
        values += sum(len(field.message_type.fields) for field in message_type.fields if field.message_type)
    return values


def _read_varint(body: bytes, position: int) -> tuple[int, int]:
    number = 0
    for shift in range(0, 70, 7):
        byte = body[position]
        position += 1
        number |= (byte & 127) << shift
        if byte < 128:
            return number, position
    raise IndexError
