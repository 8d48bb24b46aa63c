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
_SPAN = {"seconds": _INT64, "nanos": _INT32}
# With the fields that each must have, since any schema may take one of these names for a type of its own.
_WELL_KNOWN: dict[str, tuple[dict[str, int], Callable[[Any], object]]] = {
    "google.protobuf.Timestamp": (_SPAN, lambda one: logical.moment(_nanoseconds(one), _NANOSECONDS)),
    "google.protobuf.Duration": (_SPAN, lambda one: logical.scaled(_nanoseconds(one), 9)),
    "google.type.Date": (
        {"year": _INT32, "month": _INT32, "day": _INT32},
        lambda one: logical.calendar_day(one.year, one.month, one.day),
    ),
    "google.type.Decimal": (
        {"value": FieldDescriptor.TYPE_STRING},
        lambda one: read_number(one.value) if one.value and type(one.value) is str else None,
    ),
    "confluent.type.Decimal": (
        {"value": FieldDescriptor.TYPE_BYTES, "scale": _INT32},
        lambda one: logical.scaled(one.value, one.scale),
    ),
}
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# Types that stand for their only field.
_WRAPPERS = {f"google.protobuf.{name}" for name in ("Struct", "ListValue", *(f"{w}Value" for w in _WRAPPED))}


def documents(messages: list[Any], descriptor: Any, wanted: Projection) -> list[Any]:
    if not messages:
        return []
    if descriptor.full_name in _WELL_KNOWN:
        needed, convert = _WELL_KNOWN[descriptor.full_name]
        if needed.items() <= {(one.name, one.type) for one in descriptor.fields if not one.is_repeated}:
            return list(map(convert, messages))
    if descriptor.full_name in _WRAPPERS and len(descriptor.fields) == 1:
        return _column(messages, descriptor.fields[0], wanted)
    if descriptor.full_name == "google.protobuf.Value" and len(descriptor.fields) > 1:
        # Every field but the first, which is null.
        choices = zip(*(_column(messages, field, None) for field in list(descriptor.fields)[1:]), strict=True)
        return [next((one for one in choice if one is not None), None) for choice in choices]
    columns = {
        field.name: _column(messages, field, wanted and wanted[field.name])
        for field in descriptor.fields
        if wanted is None or field.name in wanted
    }
    if not columns:
        return [{} for _ in messages]
    return list(map(dict, map(zip, repeat(tuple(columns)), zip(*columns.values(), strict=True))))


def _column(messages: list[Any], field: Any, wanted: Projection) -> list[Any]:
    """None where a field that can be unset is. Any other field has its default, as in Protobuf itself."""
    get = attrgetter(field.name)
    if field.is_repeated:
        return _collections(list(map(get, messages)), field, wanted)
    if not field.has_presence:
        return _plain(list(map(get, messages)), field, wanted)
    # From the class, since a field may be named HasField.
    present = list(map(type(messages[0]).HasField, messages, repeat(field.name)))
    values = _plain(list(map(get, compress(messages, present))), field, wanted)
    if len(values) == len(messages):
        return values
    remaining = iter(values)
    return [next(remaining) if is_set else None for is_set in present]


def _collections(collections: list[Any], field: Any, wanted: Projection) -> list[Any]:
    if field.message_type and field.message_type.GetOptions().map_entry:
        # A proto2 key that is not UTF-8 comes as bytes, which the map refuses to look up.
        maps = [{key: one[key] for key in one if type(key) is not bytes} for one in collections]
        stored = list(chain.from_iterable(map(dict.values, maps)))
        values = iter(_plain(stored, field.message_type.fields_by_name["value"], None))
        return [{item_text(key): next(values) for key in one} for one in maps]
    elements = iter(_plain(list(chain.from_iterable(collections)), field, wanted))
    return [list(islice(elements, len(one))) for one in collections]


def _plain(values: list[Any], field: Any, wanted: Projection) -> list[Any]:
    if field.message_type:
        return documents(values, field.message_type, wanted)
    if field.enum_type:
        # Of aliases the first counts, and a number that the schema lacks stays a number.
        known = field.enum_type.values_by_number
        names = {number: known[number].name for number in set(values) if number in known}
        return list(map(names.get, values, values))
    return list(map(logical.single_precision, values)) if field.type == FieldDescriptor.TYPE_FLOAT else values


def _nanoseconds(span: Any) -> int:
    return int(span.seconds * _NANOSECONDS + span.nanos)
