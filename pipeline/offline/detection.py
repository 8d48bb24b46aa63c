"""Tells from a sample how a source is written, from the outermost wrapper inwards."""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pipeline.config.format import TEXTUAL, WITH_SCHEMA, FormatConfig
from pipeline.core.errors import SketchpipeError, UsageError
from pipeline.core.messages import Messages
from pipeline.decoding.inspection import InferredSchema, infer_schema, infer_schema_of_values
from pipeline.formats.catalog import Formats
from pipeline.formats.registry.frames import frame_of, header_name, parse_frame
from pipeline.formats.schemas import SchemaError
from pipeline.offline.shapes import shape_of

_LOOKED_AT = 200
_INTEGER_KEYS = {8: "long", 4: "int"}


def detect(batches: Sequence[Messages], encoding: str, formats: Formats) -> dict[str, Any]:
    """The source's keys.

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
    values = values[:: 1 + len(values) // _LOOKED_AT]
    keys, inside = _commonest_shape(values, encoding)
    if keys["format"] == "binary":
        raise UsageError(
            "the messages are neither text nor framed for a Schema Registry. For text in a code page, add "
            "--encoding; for bare Avro or Protobuf, write a config with schema_file (docs/formats.md)"
        )
    if keys["format"] == "framed":
        if not formats.has_registry:
            raise UsageError("the messages are Avro or Protobuf; name their registry with --schema-registry")
        keys["format"] = _registered_format(inside, formats)
    elif keys["format"] in WITH_SCHEMA:
        return keys | {"schema_file": None}
    if keys["format"] in ("json", "msgpack", *WITH_SCHEMA):
        written = FormatConfig.model_validate(
            keys | ({"encoding": encoding} if keys["format"] in TEXTUAL else {})
        )
        names = infer_schema(formats, written, [batch.slice(0, _LOOKED_AT) for batch in batches])
        keys |= _envelope({".".join(name.split(".")[:n]) for name in names for n in (1, 2)})
    return keys


def _commonest_shape(
    values: list[tuple[bytes, bytes | None]], encoding: str
) -> tuple[dict[str, Any], list[bytes]]:
    """Also gives the registry's frames."""
    shapes = [shape_of(value, header, encoding) for value, header in values]
    [(keys, amount)] = Counter(shape.keys for shape in shapes).most_common(1)
    alike = [shape for shape in shapes if shape.keys == keys]
    found: dict[str, Any] = dict(keys)
    if found["format"] == "csv":
        # Prose has commas too, but not as many in every line.
        if amount < max(2, 0.9 * len(shapes)):
            found = {key: found[key] for key in ("unwrap",) if key in found} | {"format": "text"}
        else:
            found["columns"] = [f"column{number + 1}" for number in range(int(found["columns"]))]
    if any(shape.has_lines for shape in alike) and found["format"] == "text":
        found["split"] = "lines"
    return found, [shape.frame for shape in alike]


def _registered_format(framed: list[bytes], formats: Formats) -> str:
    frames = Counter(filter(None, (frame_of(one, with_indexes=False) for one in framed)))
    for frame, _ in frames.most_common(5):
        with suppress(SchemaError):
            if registered := formats.registry.fetch(parse_frame(frame).schema_id, descriptors=False):
                return registered.format
    raise UsageError("the registry has none of the messages' schemas; is it the one that the producers use?")


def _envelope(names: set[str]) -> dict[str, str]:
    for prefix in ("", "payload."):
        if {f"{prefix}op", f"{prefix}source"} <= names and {f"{prefix}before", f"{prefix}after"} & names:
            return {"envelope": "debezium"}
    return {"envelope": "connect"} if {name.split(".")[0] for name in names} == {"schema", "payload"} else {}


def key_format(batches: Sequence[Messages]) -> dict[str, str]:
    keys = [key for batch in batches for key in batch.keys() if key]  # noqa: SIM118
    sizes = set(map(len, keys))
    # A registry's frame before a short key has the same first five bytes each time, with an id in them.
    framed = len({key[:5] for key in keys}) == 1 and keys[0][0] == 0 and any(keys[0][1:5]) and sizes == {8}
    if len(sizes) == 1 and not framed and _most(keys, lambda key: key[0] in (0, 255)):
        return {"key": name} if (name := _INTEGER_KEYS.get(len(keys[0]))) else {}
    return {}


def open_inner_json(fields: InferredSchema) -> dict[str, dict[str, str]]:
    """Derives a field from each string that holds JSON, and adds its members to the survey."""
    derived = {}
    for path, values in list(fields.items()):
        documents = list(map(_as_object, values))
        name = re.sub(r"\W+", "_", path).strip("_") + "_json"
        is_free = not any(re.split(r"[.\[]", other)[0] == name for other in fields)
        if re.fullmatch(r"[\w@-]+(\[\])?(\.[\w@-]+(\[\])?)*", path) and is_free and _most(documents, bool):
            derived[name] = {"from": path, "apply": "json"}
            fields |= infer_schema_of_values(name, filter(None, documents))
            del fields[path]
    return derived


def _as_object(value: object) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(value) if isinstance(value, str) and value.startswith("{") else None
    return None


def _most(values: Sequence[Any], test: Callable[[Any], bool]) -> bool:
    return 2 * sum(map(test, values)) > len(values)
