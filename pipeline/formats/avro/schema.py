"""Parses Avro schemas, from a registry or a file. fastavro checks them and resolves their names."""

import json
import math
from collections.abc import Sequence
from itertools import repeat
from typing import Any

from fastavro import parse_schema
from fastavro.schema import SchemaParseException, UnknownType

from pipeline.formats.avro.reader import PRIMITIVES, TooManyValuesError, compile_reader
from pipeline.formats.payloads import TOO_DEEP, collect_results
from pipeline.formats.projection import Projection
from pipeline.formats.records import Unusable
from pipeline.formats.schemas import (
    AVRO_VALUES,
    MAX_AVRO_TYPES,
    MessageIndexes,
    Reader,
    SchemaError,
    SchemaText,
)

# What a schema that makes no sense may raise.
_MALFORMED = (
    SchemaParseException,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)
_FAULTS: dict[type[Exception], Unusable] = {
    RecursionError: TOO_DEEP,
    TooManyValuesError: AVRO_VALUES.exceeded,
}
_INVALID = Unusable("invalid_avro", "the bytes do not fit the Avro schema")
_KINDS = {*PRIMITIVES, "record", "error", "enum", "fixed", "array", "map"}
_KEYS_USED = ("type", "name", "namespace", "symbols", "size", "logicalType", "scale", "connect.name")
# A namespace is copied into the name of every type within it.
_MAX_NAME_CHARACTERS = 1000


class AvroSchema:
    """A parsed Avro schema, which makes readers as `Schema` describes."""

    def __init__(self, texts: Sequence[SchemaText]) -> None:
        """Parses the last text as the schema. Those before it define the types that it refers to."""
        self._named: dict[str, Any] = {}
        self._type_count = 0
        try:
            for _, text in texts:
                self._root = parse_schema(self._essentials(json.loads(text)), self._named)
        except UnknownType as error:
            raise SchemaError(f"the Avro type {error.name} is not defined") from None
        except SchemaError:
            raise
        except _MALFORMED as error:
            raise SchemaError(f"not an Avro schema: {error}") from None

    def _essentials(self, schema: Any) -> Any:
        """Strips a schema to what reading needs.

        Registries hold many a wrong default, which must not spoil the rest.
        """
        self._type_count += 1
        if self._type_count > MAX_AVRO_TYPES:
            raise SchemaError(f"the Avro schema has over {MAX_AVRO_TYPES:,} fields and types")
        if isinstance(schema, list):
            return list(map(self._essentials, schema))
        if not isinstance(schema, dict):
            return schema
        kind = schema["type"]
        if not isinstance(kind, str) or kind not in _KINDS:
            return self._essentials(kind)
        kept = {key: schema[key] for key in _KEYS_USED if key in schema}
        for key in ("logicalType", "connect.name"):
            if not isinstance(kept.get(key, ""), str):
                del kept[key]
        if len(str(kept.get("namespace"))) + len(str(kept.get("name"))) > _MAX_NAME_CHARACTERS:
            raise ValueError(f"a name has over {_MAX_NAME_CHARACTERS:,} characters")
        if kind in ("record", "error"):
            kept["fields"] = list(map(self._field, schema.get("fields", ())))
        elif inner := {"array": "items", "map": "values"}.get(kind):
            kept[inner] = self._essentials(schema[inner])
        elif kept.get("logicalType") == "decimal" and not _is_decimal(schema):
            del kept["logicalType"]
        return kept

    def _field(self, field: Any) -> dict[str, Any]:
        if not isinstance(field, dict) or not isinstance(field.get("name"), str) or "type" not in field:
            raise ValueError("a field needs a name and a type")
        return {"name": field["name"], "type": self._essentials(field["type"])}

    def type_mark(self, frame: str) -> bytes:
        return b""

    def reader(self, projection: Projection, message_indexes: MessageIndexes) -> Reader:
        try:
            read = compile_reader(self._root, self._named, projection)
        except _MALFORMED as error:
            raise SchemaError(f"not an Avro schema: {error}") from None

        def read_payloads(payloads: Sequence[bytes], start: int) -> list[Any]:
            errors = (IndexError, ValueError, OverflowError, RecursionError, TooManyValuesError)
            return collect_results(map(read, payloads, repeat(start)), errors, _fault)[0]

        return read_payloads


def _fault(_: int, error: Exception) -> Unusable:
    return _FAULTS.get(type(error), _INVALID)


def _is_decimal(schema: dict[str, Any]) -> bool:
    """Whether a decimal is valid by the specification. The precision may be left out, as some writers do."""
    precision, scale = schema.get("precision") or 0, schema.get("scale") or 0
    if type(precision) is not int or type(scale) is not int or min(precision, scale) < 0:
        return False
    if schema["type"] == "fixed" and precision > math.log10(2) * (8 * int(schema["size"]) - 1):
        return False
    return not precision or scale <= precision
