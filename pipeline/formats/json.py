"""Parses JSON. A fast parser builds only the named fields, and a tolerant one gets what that refuses.

The tolerant parser accepts all that the fast one does, with the same values. So it never matters to one field
that another sent its message down the slow path.
"""

import codecs
import json
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import repeat
from operator import attrgetter
from typing import Any

import msgspec

from pipeline.core.limits import MAX_ARRAY_ELEMENTS
from pipeline.core.messages import Messages
from pipeline.formats.charsets import DAMAGE, decode_text, without_damage
from pipeline.formats.payloads import (
    TOO_DEEP,
    TOO_MANY_EVENTS,
    Payloads,
    collect_results,
    fault_of,
    gather_records,
)
from pipeline.formats.projection import Projection
from pipeline.formats.records import Decoded, Unusable

_PARSE_ERRORS = (ValueError, TypeError, RecursionError)
# A Schema Registry frame, unless those bytes begin UTF-16 or UTF-32. JSON is read without its schema.
_FRAME = re.compile(rb"\0(?![^\0]\0.\0|\0\0.\0\0).{4}|\x01.{16}", re.DOTALL)
_NEXT_OBJECT = re.compile(rb"\}\r?\n\{")
# RFC 7464 puts a record separator before each document.
_SEPARATORS = " \t\r\n\x1e"
_BLANKS = re.compile(f"[{_SEPARATORS}]*")
_NOT_AN_OBJECT = Unusable("not_an_object", "the JSON value is not an object; to count it, use field: $value")
_BINARY = Unusable(
    "invalid_json", "not JSON, but framed for a Schema Registry; set format: avro or format: protobuf"
)
# Python refuses to read an int of more than 4,300 digits.
_TOLERANT = json.JSONDecoder(
    strict=False, parse_int=lambda text: (int if len(text) < 4000 else Decimal)(text)
)


class _Structs:
    """Records that the fast parser has built, with an attribute for each name in the projection."""

    def __init__(self, structs: list[Any], attributes: dict[str, str]) -> None:
        self._structs = structs
        self._attributes = attributes

    def __len__(self) -> int:
        return len(self._structs)

    def member(self, name: str) -> list[Any]:
        return list(map(attrgetter(self._attributes[name]), self._structs))

    def whole(self) -> list[Any]:
        return self._structs


class JsonFormat:
    """Parses JSON. Each element of a top-level array, and each of several objects in a row, is an event.

    The fast parser leaves the fields in `unparsed` as msgspec.Raw.
    """

    def __init__(self, projection: Projection, encoding: str, unparsed: Collection[str] = ()) -> None:
        self._encoding = encoding
        self._objects_only = projection is not None
        self._attributes = {name: f"field{index}" for index, name in enumerate(projection or ())}
        self._struct: type[msgspec.Struct] | None = None
        # msgspec cannot match a name that JSON has to escape.
        if projection and not re.search(r'["\\\x00-\x1f\ud800-\udfff]', "".join(projection)):
            self._struct = msgspec.defstruct(
                "Event",
                [
                    (attribute, msgspec.Raw if name in unparsed else Any, None)
                    for name, attribute in self._attributes.items()
                ],
                rename={attribute: name for name, attribute in self._attributes.items()},
                gc=False,
            )
        scalar_or_object: Any = dict | str | int | float | bool | None
        self._decoder = msgspec.json.Decoder(self._struct or (dict if projection else scalar_or_object))

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        parsed = map(self._decoder.decode, self._prepare(payloads))
        results, refused = collect_results(
            parsed, _PARSE_ERRORS, lambda index, _: self._parse_refused(payloads[index])
        )
        decoded = gather_records(results, refused)
        if self._struct is None:
            return decoded
        return replace(decoded, records=_Structs(decoded.records.whole(), self._attributes))

    def _prepare(self, payloads: Any) -> Iterator[Any]:
        """Takes the first payload's frame or byte order mark off all payloads, and decodes their code page.

        That keeps a topic on the fast path when all of its messages are alike. The result is a `map`, which
        unlike a generator goes on after a payload that raises.
        """
        first = payloads[0] or b""
        prepared: Iterator[Any] = iter(payloads)
        if frame := _FRAME.match(first):
            prepared = map(bytes.removeprefix, prepared, repeat(frame[0]))
        elif self._encoding == "utf-8" and first.startswith(codecs.BOM_UTF8):
            prepared = map(bytes.removeprefix, prepared, repeat(codecs.BOM_UTF8))
        if self._encoding != "utf-8":
            prepared = map(bytes.decode, prepared, repeat(self._encoding))
        return prepared

    def _parse_refused(self, payload: bytes | None) -> object:
        """Parses a payload that the fast parser refused, to a record, a list of them or an Unusable."""
        if payload and self._struct and self._encoding == "utf-8" and _NEXT_OBJECT.search(payload):
            with suppress(*_PARSE_ERRORS):
                return self._decoder.decode_lines(payload)
        document = read_tolerantly(payload, self._encoding)
        return list(map(self._record, document)) if type(document) is list else self._record(document)

    def _record(self, document: object) -> object:
        if type(document) is dict:
            return self._struct(*map(document.get, self._attributes)) if self._struct else document
        return _NOT_AN_OBJECT if self._objects_only and type(document) is not Unusable else document


def read_tolerantly(payload: bytes | None, encoding: str) -> object:
    """Returns the JSON value, or an Unusable that says why there is none. Objects in a row become a list."""
    if not payload:
        return fault_of(payload) or Unusable("invalid_json", "not JSON: the message is empty")
    frame = _FRAME.match(payload)
    text = decode_text(payload[frame.end() :] if frame else payload, encoding)
    document = _parse_value(text)
    if type(document) is Unusable and document is not TOO_DEEP:
        document = _several_objects(text, document) or (_BINARY if frame else document)
    try:
        return without_damage(document) if DAMAGE in text else document
    except RecursionError:
        return TOO_DEEP


def _parse_value(text: str) -> object:
    try:
        return _TOLERANT.decode(text)
    except RecursionError:
        return TOO_DEEP
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at character {error.pos + 1}"
        return Unusable("invalid_json", f"not JSON: {cause}")


def _several_objects(text: str, fault: Unusable) -> list[object] | Unusable | None:
    """Parses a text that holds several objects. Returns None if it does not seem to.

    The list has an Unusable for each line that cannot be read, or `fault` for an unreadable rest.
    """
    text = text.strip(_SEPARATORS)
    objects, position = _leading_objects(text)
    if position == len(text):
        return objects
    if "\n" in text and not text.startswith("["):
        lines = [line for raw in text.split("\n", MAX_ARRAY_ELEMENTS) if (line := raw.strip(_SEPARATORS))]
        # Were it one damaged document, its lines would be parts of an event, and few would look whole.
        whole = sum(line.startswith("{") and line.endswith("}") for line in lines)
        if 2 * whole >= len(lines) and not lines[0].endswith(("[", "{", ":")):
            return (
                TOO_MANY_EVENTS if text.count("\n") >= MAX_ARRAY_ELEMENTS else list(map(_parse_value, lines))
            )
    begun = len(objects) + 1 if text.startswith("{", position) else len(objects)
    return [*objects, fault] if begun > 1 else None


def _leading_objects(text: str) -> tuple[list[object], int]:
    """Parses the objects with which the text begins. Also returns the position after them."""
    objects: list[object] = []
    position = 0
    with suppress(json.JSONDecodeError, RecursionError):
        while text.startswith("{", position) and len(objects) <= MAX_ARRAY_ELEMENTS:
            document, end = _TOLERANT.raw_decode(text, position)
            objects.append(document)
            position = blanks.end() if (blanks := _BLANKS.match(text, end)) else end
    return objects, position
