"""Detects the format of a topic or a file from a sample of its messages, for `look` and `init`.

1. `guess_format` guesses the wrappers and the format of each message, from the outside in.
2. The commonest guess wins.
3. For messages in a Schema Registry's frame, the registry says which format their schema has.
4. The names of the decoded fields show whether there is a Connect or a Debezium envelope.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pipeline.config.format import TEXTUAL, WITH_SCHEMA, FormatConfig
from pipeline.core.errors import SketchpipeError, UsageError
from pipeline.core.limits import MAX_ARRAY_ELEMENTS
from pipeline.core.messages import Messages
from pipeline.decoding.inspection import infer_schema
from pipeline.formats import wrappers
from pipeline.formats.binary import begins_with_map, value_ends
from pipeline.formats.catalog import Formats
from pipeline.formats.charsets import DAMAGE, decode_text
from pipeline.formats.csv import read_rows
from pipeline.formats.json import read_tolerantly
from pipeline.formats.logfmt import read_logfmt
from pipeline.formats.records import Unusable
from pipeline.formats.registry.frames import frame_of, header_name, parse_frame
from pipeline.formats.schemas import SchemaError
from pipeline.formats.splitting import next_piece, read_varint, split_by_lengths
from pipeline.transforms.patterns import BUILT_IN, compile_pattern

_SAMPLE_SIZE = 200
# The formats of Kafka's integer serializers, by their size in bytes.
_INTEGER_KEYS = {8: "long", 4: "int"}

_DELIMITERS = "\t,;|"
# The bytes of a Protobuf value, by its wire type.
_FIXED_WIDTHS = {1: 8, 5: 4}


def detect_format(batches: Sequence[Messages], encoding: str, formats: Formats) -> dict[str, Any]:
    """Returns the keys of a source's config that describe the messages' values.

    Avro and Protobuf that no registry serves get a `schema_file` of None.
    """
    values = [
        (value, dict(headers).get(header_name("value")))
        for batch in batches
        for value, headers in zip(batch.values(), batch.headers(), strict=True)
        if value
    ]
    if not values:
        raise SketchpipeError("there are no messages to learn from; try again when there are some")
    values = values[:: 1 + len(values) // _SAMPLE_SIZE]
    keys, framed = _commonest_guess(values, encoding)
    if keys["format"] == "binary":
        raise UsageError(
            "the messages are neither text nor framed for a Schema Registry. For text in a code page, add "
            "--encoding; for bare Avro or Protobuf, write a config with schema_file (docs/formats.md)"
        )
    if keys["format"] == "framed":
        if not formats.has_registry:
            raise UsageError("the messages are Avro or Protobuf; name their registry with --schema-registry")
        keys["format"] = _registered_format(framed, formats)
    elif keys["format"] in WITH_SCHEMA:
        return keys | {"schema_file": None}
    if keys["format"] in ("json", "msgpack", *WITH_SCHEMA):
        textual = {"encoding": encoding} if keys["format"] in TEXTUAL else {}
        settings = FormatConfig.model_validate(keys | textual)
        names = infer_schema(formats, settings, [batch.slice(0, _SAMPLE_SIZE) for batch in batches])
        keys |= _detect_envelope({".".join(name.split(".")[:depth]) for name in names for depth in (1, 2)})
    return keys


def _commonest_guess(
    values: list[tuple[bytes, bytes | None]], encoding: str
) -> tuple[dict[str, Any], list[bytes]]:
    """Returns the config keys of the commonest guess, and the `frame` of each message that has it."""
    guesses = [guess_format(value, header, encoding) for value, header in values]
    [(keys, amount)] = Counter(guess.keys for guess in guesses).most_common(1)
    alike = [guess for guess in guesses if guess.keys == keys]
    found: dict[str, Any] = dict(keys)
    if found["format"] == "csv":
        # Prose has commas too, but not as many in every line.
        if amount < max(2, 0.9 * len(guesses)):
            found = {key: found[key] for key in ("unwrap",) if key in found} | {"format": "text"}
        else:
            found["columns"] = [f"column{number + 1}" for number in range(int(found["columns"]))]
    if any(guess.has_lines for guess in alike) and found["format"] == "text":
        found["split"] = "lines"
    return found, [guess.frame for guess in alike]


def _registered_format(framed: list[bytes], formats: Formats) -> str:
    """Asks the registry for the format of the schemas that the messages name most often."""
    frames = Counter(filter(None, (frame_of(data, with_indexes=False) for data in framed)))
    for frame, _ in frames.most_common(5):
        with suppress(SchemaError):
            if registered := formats.registry.fetch(parse_frame(frame).schema_id, descriptors=False):
                return registered.format
    raise UsageError("the registry has none of the messages' schemas; is it the one that the producers use?")


def _detect_envelope(names: set[str]) -> dict[str, str]:
    """Returns the config key `envelope`, if these field names, up to two levels deep, are those of one."""
    for prefix in ("", "payload."):
        if {f"{prefix}op", f"{prefix}source"} <= names and {f"{prefix}before", f"{prefix}after"} & names:
            return {"envelope": "debezium"}
    return {"envelope": "connect"} if {name.split(".")[0] for name in names} == {"schema", "payload"} else {}


def detect_key_format(batches: Sequence[Messages]) -> dict[str, str]:
    """Returns the config key `key` if the messages' keys look like binary integers, and else nothing."""
    keys = [key for batch in batches for key in batch.keys() if key]  # noqa: SIM118
    if len(set(map(len, keys))) != 1 or len(keys[0]) not in _INTEGER_KEYS:
        return {}
    first = keys[0]
    # A short key in a registry's frame can have eight bytes too. It begins with a zero and a schema's id.
    if len(first) == 8 and first[0] == 0 and any(first[1:5]) and all(key[:5] == first[:5] for key in keys):
        return {}
    # Most integers are small, so their first byte holds only the sign.
    small = sum(key[0] in (0, 255) for key in keys)
    return {"key": _INTEGER_KEYS[len(first)]} if 2 * small > len(keys) else {}


class FormatGuess(NamedTuple):
    """The guess for one message."""

    # Keys of a source's config, with two differences: `columns` is only the number of columns, and `format`
    # may also be "framed", for a Schema Registry's frame, or "binary", for anything unknown.
    keys: tuple[tuple[str, str], ...]
    # Whether the message seems to hold an event on each of several lines.
    has_lines: bool = False
    # If "framed": the value or the header that begins with the frame.
    frame: bytes = b""

    def wrapped_in(self, **keys: str) -> "FormatGuess":
        """Returns this guess with the config keys of a wrapper added."""
        return self._replace(keys=(*self.keys, *keys.items()))

    @property
    def format(self) -> str:
        return dict(self.keys)["format"]


def _guess(name: str, has_lines: bool = False, /, **keys: str) -> FormatGuess:
    return FormatGuess((("format", name), *keys.items()), has_lines)


def guess_format(value: bytes, header: bytes | None, encoding: str) -> FormatGuess:
    """Guesses how a message's value is written. `header` is the one that may name its schema's id."""
    guess = _guess_unwrapped(value, header, encoding)
    if guess.keys == (("format", "text"),) and len(value) >= 8 and (inner := wrappers.without_base64(value)):
        # Any long word is valid base64, so it counts only if it decodes to a known format or to a sentence.
        inside = _guess_unwrapped(inner, header, encoding)
        is_plain = inside.keys in ((("format", "binary"),), (("format", "text"),))
        if not is_plain or (inside.format == "text" and inner.isascii() and b" " in inner):
            return inside.wrapped_in(unwrap="base64")
    return guess


def _guess_unwrapped(value: bytes, header: bytes | None, encoding: str) -> FormatGuess:
    """Tries each frame and format but base64, beginning with those that are hardest to mistake."""
    if body := wrappers.without_glue_frame(value):
        # In Glue's frame, Protobuf comes after the index of its message type.
        index = read_varint(body, 0)
        is_protobuf = index is not None and _is_protobuf(body[index[1] :])
        return _guess_inside_frame(body, is_protobuf).wrapped_in(frame="glue")
    if value.startswith(bytes(5)) and (body := wrappers.without_apicurio_frame(value)):
        # In Apicurio's frame, Protobuf comes after the name of its message type.
        name = next_piece(body, 0)
        named = name is not None and re.fullmatch(rb"\n.\w+", body[slice(*name)], re.DOTALL) is not None
        return _guess_inside_frame(body, named).wrapped_in(frame="apicurio")
    value = wrappers.decompressed(value)
    document = read_tolerantly(value, encoding)
    if isinstance(document, dict | list):
        return _guess("json")
    if frame_of(header or value, with_indexes=False):
        return _guess("framed")._replace(frame=header or value)
    # A JSON scalar is weaker evidence than a frame, so it comes second.
    if not isinstance(document, Unusable):
        return _guess("json")
    if begins_with_map(value) and value_ends(value, MAX_ARRAY_ELEMENTS)[-1:] == [len(value)]:
        return _guess("msgpack")
    text = decode_text(value, encoding).strip("\r\n")
    is_text = "".join(text.replace(DAMAGE, "").split()).isprintable()
    pieces = split_by_lengths(value)
    if all(pieces) and all(isinstance(read_tolerantly(piece, encoding), dict) for piece in pieces):
        return _guess("json", split="length_prefixed")
    if not is_text and all(pieces) and all(map(_is_protobuf, pieces)):
        return _guess("protobuf", split="length_prefixed")
    guess = _guess_text(text.split("\n", 100)[:100])
    return guess if is_text or "pattern" in dict(guess.keys) else _guess("binary")


def _guess_inside_frame(body: bytes, is_protobuf: bool) -> FormatGuess:
    is_json = isinstance(read_tolerantly(body, "utf-8"), dict)
    return _guess("json" if is_json else "protobuf" if is_protobuf else "avro")


def _guess_text(lines: list[str]) -> FormatGuess:
    """Tells the built-in patterns, logfmt, CSV and plain text apart."""
    for name in BUILT_IN:
        if matches := sum(bool(compile_pattern(name).search(line)) for line in lines):
            return _guess("text", matches > 1, pattern=name)
    first = lines[0].rstrip("\r")
    event = read_logfmt(first)
    if isinstance(event, dict) and re.match(r"[\w.@/-]+=[^=]", first):
        pairs = sum(value is not True for value in event.values())
        if 2 * pairs > len(event):
            return _guess("logfmt")
    for delimiter in _DELIMITERS:
        if delimiter in first and f"{delimiter} " not in first:
            _, cells = next(read_rows(lines, delimiter, spaced=False))
            if isinstance(cells, list) and len(cells) > 1:
                keys = {} if delimiter == "," else {"delimiter": delimiter}
                return _guess("csv", columns=str(len(cells)), **keys)
    # Indented lines, as in a stack trace, belong to one event.
    return _guess("text", len(lines) > 1 and not any(line[:1].isspace() for line in lines))


def _is_protobuf(data: bytes) -> bool:
    """Whether the data is a sequence of numbered fields of known wire types, with no byte left over."""
    position = 0
    while position < len(data):
        if (tag := read_varint(data, position)) is None or tag[0] < 8:
            return False
        wire_type, position = tag[0] & 7, tag[1]
        if wire_type in _FIXED_WIDTHS:
            position += _FIXED_WIDTHS[wire_type]
        elif wire_type == 0 and (varint := read_varint(data, position)):
            position = varint[1]
        elif wire_type == 2 and (piece := next_piece(data, position)):
            position = piece[1]
        else:
            return False
    return position == len(data) > 0
