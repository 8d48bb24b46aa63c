"""JSON. Only the named fields are built; what the fast decoder refuses gets a second, tolerant reading.

The second reading accepts all that the first does, with the same values. So it never matters to one field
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
from pipeline.formats.payloads import TOO_DEEP, TOO_MANY_EVENTS, Payloads, gather, read_all, refusal
from pipeline.formats.projection import Projection
from pipeline.formats.records import Decoded, Unusable

_REFUSALS = (ValueError, TypeError, RecursionError)
# A Schema Registry frame, unless those bytes begin UTF-16 or UTF-32. JSON is read without its schema.
_FRAME = re.compile(rb"\0(?![^\0]\0.\0|\0\0.\0\0).{4}|\x01.{16}", re.DOTALL)
_NEXT_OBJECT = re.compile(rb"\}\r?\n\{")
# RFC 7464 puts a record separator before each document.
_BETWEEN = " \t\r\n\x1e"
_BLANKS = re.compile(f"[{_BETWEEN}]*")
_NOT_AN_OBJECT = Unusable("not_an_object", "the JSON value is not an object; to count it, use field: $value")
_BINARY = Unusable(
    "invalid_json", "not JSON, but framed for a Schema Registry; set format: avro or format: protobuf"
)
# Python refuses to read an int of more than 4,300 digits.
_TOLERANT = json.JSONDecoder(
    strict=False, parse_int=lambda text: (int if len(text) < 4000 else Decimal)(text)
)


class _Structs:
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
    def __init__(self, wanted: Projection, encoding: str, unparsed: Collection[str] = ()) -> None:
        """The fast reading leaves the fields in `unparsed` as msgspec.Raw."""
        self._encoding = encoding
        self._objects_only = wanted is not None
        self._attributes = {name: f"field{index}" for index, name in enumerate(wanted or ())}
        self._struct: type[msgspec.Struct] | None = None
        # msgspec cannot match a name that JSON has to escape.
        if wanted and not re.search(r'["\\\x00-\x1f\ud800-\udfff]', "".join(wanted)):
            self._struct = msgspec.defstruct(
                "Event",
                [
                    (one, msgspec.Raw if name in unparsed else Any, None)
                    for name, one in self._attributes.items()
                ],
                rename={attribute: name for name, attribute in self._attributes.items()},
                gc=False,
            )
        scalar_or_object: Any = dict | str | int | float | bool | None
        self._decoder = msgspec.json.Decoder(self._struct or (dict if wanted else scalar_or_object))

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        readings = map(self._decoder.decode, self._prepared(payloads))
        decoded = gather(*read_all(readings, _REFUSALS, lambda index, _: self._reread(payloads[index])))
        if self._struct is None:
            return decoded
        return replace(decoded, records=_Structs(decoded.records.whole(), self._attributes))

    def _prepared(self, payloads: Any) -> Iterator[Any]:
        """Keeps a topic on the fast path when all of its messages have one frame, mark or code page.

        Unlike a generator, a `map` goes on after a payload that raises.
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

    def _reread(self, payload: bytes | None) -> object:
        if payload and self._struct and self._encoding == "utf-8" and _NEXT_OBJECT.search(payload):
            with suppress(*_REFUSALS):
                return self._decoder.decode_lines(payload)
        document = read_tolerantly(payload, self._encoding)
        return list(map(self._record, document)) if type(document) is list else self._record(document)

    def _record(self, document: object) -> object:
        if type(document) is dict:
            return self._struct(*map(document.get, self._attributes)) if self._struct else document
        return _NOT_AN_OBJECT if self._objects_only and type(document) is not Unusable else document


def read_tolerantly(payload: bytes | None, encoding: str) -> object:
    """The JSON value, or an Unusable that says why there is none. Objects one after another are a list."""
    if not payload:
        return refusal(payload) or Unusable("invalid_json", "not JSON: the message is empty")
    frame = _FRAME.match(payload)
    text = decode_text(payload[frame.end() :] if frame else payload, encoding)
    document = _one_value(text)
    if type(document) is Unusable and document is not TOO_DEEP:
        document = _several_objects(text, document) or (_BINARY if frame else document)
    try:
        return without_damage(document) if DAMAGE in text else document
    except RecursionError:
        return TOO_DEEP


def _one_value(text: str) -> object:
    try:
        return _TOLERANT.decode(text)
    except RecursionError:
        return TOO_DEEP
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at character {error.pos + 1}"
        return Unusable("invalid_json", f"not JSON: {cause}")


def _several_objects(text: str, fault: Unusable) -> list[object] | Unusable | None:
    """With an Unusable for each line, or for the rest, that cannot be read. None if they are not several."""
    text = text.strip(_BETWEEN)
    objects, position = _leading_objects(text)
    if position == len(text):
        return objects
    if "\n" in text and not text.startswith("["):
        lines = [line for one in text.split("\n", MAX_ARRAY_ELEMENTS) if (line := one.strip(_BETWEEN))]
        # Were it one damaged document, its lines would be parts of an event, and few would look whole.
        whole = sum(line.startswith("{") and line.endswith("}") for line in lines)
        if 2 * whole >= len(lines) and not lines[0].endswith(("[", "{", ":")):
            return TOO_MANY_EVENTS if text.count("\n") >= MAX_ARRAY_ELEMENTS else list(map(_one_value, lines))
    are_several = len(objects) + text.startswith("{", position) > 1
    return [*objects, fault] if are_several else None


def _leading_objects(text: str) -> tuple[list[object], int]:
    """And where they end."""
    objects: list[object] = []
    position = 0
    with suppress(json.JSONDecodeError, RecursionError):
        while text.startswith("{", position) and len(objects) <= MAX_ARRAY_ELEMENTS:
            one, end = _TOLERANT.raw_decode(text, position)
            objects.append(one)
            position = blanks.end() if (blanks := _BLANKS.match(text, end)) else end
    return objects, position
