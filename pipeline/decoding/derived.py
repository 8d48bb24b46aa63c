"""Makes the column of a derived field. Its steps run once for each distinct value."""

from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from functools import reduce
from types import NoneType
from typing import Any

from pipeline.config.fields import Derivation
from pipeline.decoding.columns import DictionaryEncoded, Values, as_list, encode, one_each
from pipeline.formats.items import item_text
from pipeline.formats.payloads import read_all
from pipeline.formats.records import Unusable
from pipeline.transforms.numbers import read_number
from pipeline.transforms.steps import Applied, StepError

_STEP_FAILED = "step_failed"
_NO_FACTOR = Unusable(_STEP_FAILED, "cannot be made: a factor of its product is not a number")
_LONGEST_FACTOR = 100
_EXACT = Context(prec=2 * _LONGEST_FACTOR, traps=[])


def derived_column(derivation: Derivation, inputs: Sequence[Values]) -> DictionaryEncoded:
    column = inputs[0]
    if derivation.operator == "first_of":
        column = reduce(_or_else, map(as_list, inputs))
    elif derivation.operator == "product":
        constants = ([int(one) if one.isdigit() else one] * len(column) for one in derivation.constants)
        column = reduce(_times, [*map(as_list, inputs), *constants])
    if not derivation.steps:
        return one_each(as_list(column))
    distinct, codes = _distinct(column)
    return DictionaryEncoded(reduce(_after, derivation.steps, distinct), codes)


def _distinct(column: Values) -> DictionaryEncoded:
    """With scalars as text, which is how steps take them. As they are, 1 and true would pass for equal."""
    if not isinstance(column, list):
        values, rows = encode(column)
        distinct, codes = _distinct(values)
        return DictionaryEncoded(distinct, codes[rows])
    column = _scalars_as_text(column)
    try:
        return encode(column)
    except TypeError:  # an array or an object has no hash
        return one_each(column)


def _scalars_as_text(values: list[Any]) -> list[Any]:
    if set(map(type, values)) <= {str, NoneType}:
        return values
    return [one if isinstance(one, bytes | list | dict | NoneType) else item_text(one) for one in values]


def _or_else(first: list[Any], second: list[Any]) -> list[Any]:
    """An unusable value gives way only to a usable one."""
    return [
        b if a is None or (type(a) is Unusable and b is not None and type(b) is not Unusable) else a
        for a, b in zip(first, second, strict=True)
    ]


def _times(first: list[Any], second: list[Any]) -> list[Any]:
    """Usual integers are spared the way through text and decimals."""
    return [
        a * b if type(a) is type(b) is int and 0 <= a < 2**64 and 0 <= b < 2**64 else _product(a, b)
        for a, b in zip(first, second, strict=True)
    ]


def _product(*factors: object) -> Decimal | Unusable | None:
    product = Decimal(1)
    for factor in factors:
        if factor is None or isinstance(factor, Unusable):
            return factor
        text = item_text(factor)
        number = read_number(text.strip()) if isinstance(text, str) and len(text) <= _LONGEST_FACTOR else None
        if number is None:
            return _NO_FACTOR
        product = _EXACT.multiply(product, number)
    return product


def _after(values: list[Any], step: Applied) -> list[Any]:
    run = step.action.run if set(map(type, values)) == {str} else _for_any_value(step)
    results, _ = read_all(map(run, values), (StepError,), lambda _, error: _failure(step, error))
    return results


def _for_any_value(step: Applied) -> Callable[[object], object]:
    """A step takes each element of an array by itself."""
    action = step.action

    def for_one(value: object) -> object:
        # Some shippers parse what others leave as a string.
        if value is None or (step.name == "json" and isinstance(value, dict | list)):
            return value
        given = value if action.takes_bytes and isinstance(value, bytes) else item_text(value)
        try:
            return given if isinstance(given, Unusable) else action.run(given)
        except StepError as error:
            return _failure(step, error)

    def for_any(value: object) -> object:
        if type(value) is str:
            return action.run(value)
        return list(map(for_one, value)) if type(value) is list else for_one(value)

    return for_any


def _failure(step: Applied, error: Exception) -> Unusable:
    return Unusable(_STEP_FAILED, f"cannot be made: what reaches the step {step.name} {error}")
