"""Turns parsed Protobuf messages into plain values, a field at a time over the whole batch."""

from collections.abc import Callable
from itertools import chain, compress, islice, repeat
from operator import attrgetter
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from pipeline.formats import logical
from pipeline.formats.items import item_text
from pipeline.formats.projection import Projection
from pipeline.transforms.numbers import read_number

_NANOSECONDS = 10**9
_INT32, _INT64 = FieldDescriptor.TYPE_INT32, FieldDescriptor.TYPE_INT64
_SECONDS_AND_NANOS = {"seconds": _INT64, "nanos": _INT32}
# The types that become one value: the fields that each must have, and its converter. The fields are checked
# since any schema may take one of these names for a type of its own.
_WELL_KNOWN: dict[str, tuple[dict[str, int], Callable[[Any], object]]] = {
    "google.protobuf.Timestamp": (
        _SECONDS_AND_NANOS,
        lambda message: logical.moment(_nanoseconds(message), _NANOSECONDS),
    ),
    "google.protobuf.Duration": (
        _SECONDS_AND_NANOS,
        lambda message: logical.scaled(_nanoseconds(message), 9),
    ),
    "google.type.Date": (
        {"year": _INT32, "month": _INT32, "day": _INT32},
        lambda message: logical.calendar_day(message.year, message.month, message.day),
    ),
    "google.type.Decimal": (
        {"value": FieldDescriptor.TYPE_STRING},
        lambda message: read_number(message.value) if message.value and type(message.value) is str else None,
    ),
    "confluent.type.Decimal": (
        {"value": FieldDescriptor.TYPE_BYTES, "scale": _INT32},
        lambda message: logical.scaled(message.value, message.scale),
    ),
}
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# Types that stand for their only field.
_WRAPPERS = {"google.protobuf.Struct", "google.protobuf.ListValue"}
_WRAPPERS |= {f"google.protobuf.{name}Value" for name in _WRAPPED}


def plain_values(messages: list[Any], descriptor: Any, projection: Projection) -> list[Any]:
    """Converts messages of one type to dicts of the projected fields, or a well-known type to its value."""
    if not messages:
        return []
    if descriptor.full_name in _WELL_KNOWN:
        needed, convert = _WELL_KNOWN[descriptor.full_name]
        if needed.items() <= {
            (field.name, field.type) for field in descriptor.fields if not field.is_repeated
        }:
            return list(map(convert, messages))
    if descriptor.full_name in _WRAPPERS and len(descriptor.fields) == 1:
        return _column(messages, descriptor.fields[0], projection)
    if descriptor.full_name == "google.protobuf.Value" and len(descriptor.fields) > 1:
        # Every field but the first, which is null.
        choices = zip(*(_column(messages, field, None) for field in list(descriptor.fields)[1:]), strict=True)
        return [next((value for value in choice if value is not None), None) for choice in choices]
    columns = {
        field.name: _column(messages, field, projection and projection[field.name])
        for field in descriptor.fields
        if projection is None or field.name in projection
    }
    if not columns:
        return [{} for _ in messages]
    return list(map(dict, map(zip, repeat(tuple(columns)), zip(*columns.values(), strict=True))))


def _column(messages: list[Any], field: Any, projection: Projection) -> list[Any]:
    """Returns one field of each message.

    A field that can be unset is None where it is. Any other field has its default, as in Protobuf itself.
    """
    get = attrgetter(field.name)
    if field.is_repeated:
        return _collections(list(map(get, messages)), field, projection)
    if not field.has_presence:
        return _convert(list(map(get, messages)), field, projection)
    # From the class, since a field may be named HasField.
    present = list(map(type(messages[0]).HasField, messages, repeat(field.name)))
    values = _convert(list(map(get, compress(messages, present))), field, projection)
    if len(values) == len(messages):
        return values
    remaining = iter(values)
    return [next(remaining) if is_set else None for is_set in present]


def _collections(collections: list[Any], field: Any, projection: Projection) -> list[Any]:
    """Converts the values of a repeated field to lists, or those of a map to dicts."""
    if field.message_type and field.message_type.GetOptions().map_entry:
        # A proto2 key that is not UTF-8 comes as bytes, which the map refuses to look up.
        maps = [{key: entries[key] for key in entries if type(key) is not bytes} for entries in collections]
        stored = list(chain.from_iterable(map(dict.values, maps)))
        values = iter(_convert(stored, field.message_type.fields_by_name["value"], None))
        return [{item_text(key): next(values) for key in entries} for entries in maps]
    elements = iter(_convert(list(chain.from_iterable(collections)), field, projection))
    return [list(islice(elements, len(array))) for array in collections]


def _convert(values: list[Any], field: Any, projection: Projection) -> list[Any]:
    """Converts single values of a field's type."""
    if field.message_type:
        return plain_values(values, field.message_type, projection)
    if field.enum_type:
        # Of aliases the first counts, and a number that the schema lacks stays a number.
        known = field.enum_type.values_by_number
        names = {number: known[number].name for number in set(values) if number in known}
        return list(map(names.get, values, values))
    return list(map(logical.single_precision, values)) if field.type == FieldDescriptor.TYPE_FLOAT else values


def _nanoseconds(span: Any) -> int:
    return int(span.seconds * _NANOSECONDS + span.nanos)
