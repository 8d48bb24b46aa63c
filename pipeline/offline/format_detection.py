"""Detects the format of a topic or a file from a sample of its messages, for `look` and `init`.

1. `guess_format` guesses the wrappers and the format of each message, from the outside in.
2. The commonest guess wins.
3. For messages in a Schema Registry's frame, the registry says which format their schema has.
4. The names of the decoded fields show whether there is a Connect or a Debezium envelope.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pipeline.config.format import TEXTUAL, WITH_SCHEMA, FormatConfig
from pipeline.core.errors import SketchpipeError, UsageError
from pipeline.core.messages import Messages
from pipeline.decoding.inspection import infer_schema
from pipeline.formats.catalog import Formats
from pipeline.formats.registry.frames import frame_of, header_name, parse_frame
from pipeline.formats.schemas import SchemaError
from pipeline.offline.format_guess import guess_format

_SAMPLE_SIZE = 200
# The formats of Kafka's integer serializers, by their size in bytes.
_INTEGER_KEYS = {8: "long", 4: "int"}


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
