"""Converts the logical types of Kafka Connect and Debezium in JSON, by the schema beside each payload."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import groupby
from typing import Any

import msgspec

from pipeline.core.limits import MAX_NESTING
from pipeline.formats import logical
from pipeline.formats.json import read_tolerantly
from pipeline.formats.projection import Projection
from pipeline.formats.records import Unusable
from pipeline.transforms.steps import StepError, from_base64

# Converts a value. It may do so in place.
Convert = Callable[[Any], object]
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_BAD_DECIMAL = Unusable("out_of_range", "is not a decimal as its schema describes it")
_CACHED_SCHEMAS = 64
_MAX_CACHED_SCHEMA_BYTES = 2**18


class ConnectTypes:
    """Converts the parts of payloads that the projection names. A schema is a dict, or its unparsed JSON."""

    def __init__(self, projection: Projection) -> None:
        self._projection = projection
        self._from_json_cached = lru_cache(_CACHED_SCHEMAS)(self._from_json)

    def __call__(self, payloads: list[Any], schemas: list[Any]) -> list[Any]:
        results: list[Any] = []
        # A topic's schema seldom changes, so the payloads come in long runs that share one.
        for schema, repeats in groupby(schemas):
            run = payloads[len(results) : len(results) + len(list(repeats))]
            convert = self._converter_for(schema)
            results += map(convert, run) if convert else run
        return results

    def _converter_for(self, schema: object) -> Convert | None:
        if not isinstance(schema, msgspec.Raw):
            return _converter(schema, self._projection, MAX_NESTING)
        from_json = self._from_json_cached if len(schema) <= _MAX_CACHED_SCHEMA_BYTES else self._from_json
        return from_json(bytes(schema))

    def _from_json(self, text: bytes) -> Convert | None:
        return _converter(read_tolerantly(text, "utf-8"), self._projection, MAX_NESTING)


def _converter(schema: Any, projection: Projection, depth: int) -> Convert | None:
    """Makes the converter for a schema. Returns None if there is nothing to convert, or it makes no sense."""
    if type(schema) is not dict or not depth:
        return None
    name, kind = str(schema.get("name")), schema.get("type")
    if name == _DECIMAL:
        parameters = schema.get("parameters")
        scale = parameters.get("scale") if type(parameters) is dict else None
        # With decimal.format=NUMERIC it is a number already.
        return lambda value: _decimal(value, scale) if type(value) is str else value
    if name == logical.VARIABLE_DECIMAL:
        return lambda value: (
            _decimal(value.get("value"), value.get("scale")) if type(value) is dict else value
        )
    if to_time := logical.time_type(logical.CONNECT_NAMES.get(name, "")):
        return lambda value: to_time(value) if type(value) is int else value
    if kind == "struct" and type(schema.get("fields")) is list:
        fields = {str(field.get("field")): field for field in schema["fields"] if type(field) is dict}
        members = {
            key: inner
            for key, field in fields.items()
            if (projection is None or key in projection)
            and (inner := _converter(field, projection and projection[key], depth - 1))
        }
        return partial(_convert_members, members) if members else None
    if kind == "array" and (convert_item := _converter(schema.get("items"), projection, depth - 1)):
        return lambda value: list(map(convert_item, value)) if type(value) is list else value
    if kind == "map" and (convert_entry := _converter(schema.get("values"), None, depth - 1)):
        return lambda value: (
            {key: convert_entry(entry) for key, entry in value.items()} if type(value) is dict else value
        )
    return None


def _convert_members(members: dict[str, Convert], value: Any) -> object:
    if type(value) is dict:
        for name in members.keys() & value.keys():
            value[name] = members[name](value[name])
    return value


def _decimal(text: object, scale: Any) -> object:
    try:
        unscaled = from_base64(text) if isinstance(text, str) else b""
        return logical.scaled(unscaled, int(scale)) if unscaled else _BAD_DECIMAL
    except (StepError, ValueError, TypeError, OverflowError):
        return _BAD_DECIMAL
