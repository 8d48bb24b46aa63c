"""The logical types of Kafka Connect and Debezium in JSON, where the schema beside a payload names them."""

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

# May change the value that it is given.
Convert = Callable[[Any], object]
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_BAD_DECIMAL = Unusable("out_of_range", "is not a decimal as its schema describes it")
_SCHEMAS_KEPT = 64
_LARGEST_KEPT = 2**18


class ConnectTypes:
    """Converts the wanted parts of payloads. A schema comes as a dict, or as its unparsed JSON."""

    def __init__(self, wanted: Projection) -> None:
        self._wanted = wanted
        self._remembered = lru_cache(_SCHEMAS_KEPT)(self._from_json)

    def __call__(self, payloads: list[Any], schemas: list[Any]) -> list[Any]:
        results: list[Any] = []
        # A topic's schema seldom changes.
        for schema, alike in groupby(schemas):
            own = payloads[len(results) : len(results) + len(list(alike))]
            convert = self._converter_for(schema)
            results += map(convert, own) if convert else own
        return results

    def _converter_for(self, schema: object) -> Convert | None:
        if not isinstance(schema, msgspec.Raw):
            return _converter(schema, self._wanted, MAX_NESTING)
        return (self._remembered if len(schema) <= _LARGEST_KEPT else self._from_json)(bytes(schema))

    def _from_json(self, text: bytes) -> Convert | None:
        return _converter(read_tolerantly(text, "utf-8"), self._wanted, MAX_NESTING)


def _converter(schema: Any, wanted: Projection, depth: int) -> Convert | None:
    """None where there is nothing to convert, which is also so for a schema that makes no sense."""
    if type(schema) is not dict or not depth:
        return None
    name, kind = str(schema.get("name")), schema.get("type")
    if name == _DECIMAL:
        parameters = schema.get("parameters")
        scale = parameters.get("scale") if type(parameters) is dict else None
        # With decimal.format=NUMERIC it is a number already.
        return lambda value: _decimal(value, scale) if type(value) is str else value
    if name == logical.VARIABLE_DECIMAL:
        return lambda one: _decimal(one.get("value"), one.get("scale")) if type(one) is dict else one
    if convert := logical.time_type(logical.CONNECT_NAMES.get(name, "")):
        return lambda value: convert(value) if type(value) is int else value
    if kind == "struct" and type(schema.get("fields")) is list:
        fields = {str(one.get("field")): one for one in schema["fields"] if type(one) is dict}
        members = {
            key: inner
            for key, one in fields.items()
            if (wanted is None or key in wanted)
            and (inner := _converter(one, wanted and wanted[key], depth - 1))
        }
        return partial(_convert_members, members) if members else None
    if kind == "array" and (each := _converter(schema.get("items"), wanted, depth - 1)):
        return lambda value: list(map(each, value)) if type(value) is list else value
    if kind == "map" and (every := _converter(schema.get("values"), None, depth - 1)):
        return lambda value: {key: every(one) for key, one in value.items()} if type(value) is dict else value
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
