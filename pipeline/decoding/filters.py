"""Evaluates a `where` over a batch of events."""

import operator
from collections.abc import Callable
from decimal import Decimal
from functools import cache, reduce
from typing import Any

import numpy as np

from pipeline.config.where import Condition, Predicate
from pipeline.decoding.columns import Mask, as_integers, as_list, as_mask, deduplicate_if_cheap
from pipeline.decoding.conversion import item_column
from pipeline.decoding.events import Events
from pipeline.formats.records import Unusable
from pipeline.transforms.addresses import network_test
from pipeline.transforms.numbers import read_number
from pipeline.transforms.regex import compile_regex

_COMPARE: dict[str, Callable[[Any, Any], Any]] = {
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
}
# A float holds any number of this many digits closely enough to keep their order.
_FLOAT_DIGITS = 15
_network_test = cache(network_test)


def matches(events: Events, condition: Condition) -> Mask:
    """Marks the events that meet the condition."""
    if isinstance(condition, Predicate):
        return events.make_at_level(condition, condition.field, lambda level: _test(level, condition))
    parts = [matches(events, part) for part in condition.parts]
    if condition.operator == "not":
        return ~parts[0]
    return reduce(operator.and_ if condition.operator == "all" else operator.or_, parts)


def _test(events: Events, predicate: Predicate) -> Mask:
    """Marks the events that pass. In an array that they have not entered, any one element may pass."""
    for array in predicate.field.arrays:
        if not events.has_entered(array):
            elements = events.elements(array)
            passed = np.zeros(events.size, np.bool_)
            passed[elements.parents[_test(elements, predicate)]] = True
            return passed
    values, rows = deduplicate_if_cheap(events.column(predicate.field))
    return _test_values(values, predicate)[rows]


def _test_values(values: list[Any], predicate: Predicate) -> Mask:
    if predicate.operator == "exists":
        if predicate.field.derivation:
            return as_mask(value is not None and type(value) is not Unusable for value in values)
        return as_mask([value is not None for value in values])
    if predicate.operator == "subnet":
        # The values are not converted to items, since an address may come as its raw bytes.
        addresses = [value if isinstance(value, str | bytes) else "" for value in values]
        return _test_distinct(addresses, _network_test(predicate.operands))
    if predicate.operator in _COMPARE and (quick := _compare_integers(values, predicate)) is not None:
        return quick
    column = item_column(values)
    passed = _test_distinct(as_list(column.values), _item_test(predicate))
    for fault in column.faults.values():
        passed = passed & ~fault
    return passed


def _test_distinct(values: list[Any], test: Callable[[Any], object]) -> Mask:
    """Marks the values that pass, and runs the test once for each distinct value."""
    passing = {value for value in set(values) if test(value)}
    return as_mask([value in passing for value in values])


def _compare_integers(values: list[Any], predicate: Predicate) -> Mask | None:
    """Compares a column of integers in bulk. Returns None for any other, or if that could be inexact."""
    bound = predicate.operands[0]
    if len(bound) > _FLOAT_DIGITS or (numbers := as_integers(values)) is None:
        return None
    passed: Mask = _COMPARE[predicate.operator](numbers, float(bound))
    return passed


def _item_test(predicate: Predicate) -> Callable[[str], object]:
    if predicate.operator == "in":
        return set(predicate.operands).__contains__
    if predicate.operator == "prefix":
        return lambda item: item.startswith(predicate.operands)
    if predicate.operator == "regex":
        return compile_regex(predicate.operands[0]).search
    compare, bound = _COMPARE[predicate.operator], Decimal(predicate.operands[0])
    return lambda item: (number := read_number(item)) is not None and compare(number, bound)
