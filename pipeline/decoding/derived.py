"""Makes the column of a derived field. Its steps run once for each distinct value."""

from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from functools import reduce
from types import NoneType
from typing import Any

from pipeline.config.fields import Derivation
from pipeline.decoding.columns import (
    DictionaryEncoded,
    Values,
    all_of_type,
    as_list,
    deduplicate_if_cheap,
    encode,
    encode_with_repeats,
)
from pipeline.formats.items import item_text
from pipeline.formats.payloads import collect_results
from pipeline.formats.records import Unusable
from pipeline.transforms.numbers import read_number
from pipeline.transforms.steps import AppliedStep, StepError

_STEP_FAILED = "step_failed"
_NO_FACTOR = Unusable(_STEP_FAILED, "cannot be made: a factor of its product is not a number")
_MAX_FACTOR_CHARACTERS = 100
_EXACT = Context(prec=2 * _MAX_FACTOR_CHARACTERS, traps=[])


def derived_column(derivation: Derivation, inputs: Sequence[Values]) -> DictionaryEncoded:
    """Makes a derived field from the columns of its inputs: first its operator, then its steps."""
    column = inputs[0]
    if derivation.operator == "first_of":
        column = reduce(_first_of, map(as_list, inputs))
    elif derivation.operator == "product":
        constants = [int(text) if text.isdigit() else text for text in derivation.constants]
        constant_columns = [[constant] * len(column) for constant in constants]
        column = reduce(_multiply, [*map(as_list, inputs), *constant_columns])
    if not derivation.steps:
        return encode_with_repeats(as_list(column))
    distinct, codes = _encode_for_steps(column)
    return DictionaryEncoded(reduce(_apply_step, derivation.steps, distinct), codes)


def _encode_for_steps(column: Values) -> DictionaryEncoded:
    """Dictionary-encodes a column, with its scalars as text, which is how steps take them.

    They become text before they are compared, since 1 and true would otherwise pass for equal.
    """
    values, rows = deduplicate_if_cheap(column)
    values = _scalars_as_text(values)
    try:
        distinct, codes = encode(values)
    except TypeError:  # an array or an object has no hash
        distinct, codes = encode_with_repeats(values)
    return DictionaryEncoded(distinct, codes[rows])


def _scalars_as_text(values: list[Any]) -> list[Any]:
    if set(map(type, values)) <= {str, NoneType}:
        return values
    return [
        value if isinstance(value, bytes | list | dict | NoneType) else item_text(value) for value in values
    ]


def _first_of(first: list[Any], second: list[Any]) -> list[Any]:
    """Takes each row's first value, or its second where the first is absent.

    An unusable first value gives way only to a usable second one.
    """
    return [
        b if a is None or (type(a) is Unusable and b is not None and type(b) is not Unusable) else a
        for a, b in zip(first, second, strict=True)
    ]


def _multiply(first: list[Any], second: list[Any]) -> list[Any]:
    """Multiplies two columns, row by row. Ordinary integers skip the slow way through text and decimals."""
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
        if not isinstance(text, str) or len(text) > _MAX_FACTOR_CHARACTERS:
            return _NO_FACTOR
        number = read_number(text.strip())
        if number is None:
            return _NO_FACTOR
        product = _EXACT.multiply(product, number)
    return product


def _apply_step(values: list[Any], step: AppliedStep) -> list[Any]:
    run = step.action.run if all_of_type(values, str) else _runner_for_any_value(step)
    results, _ = collect_results(map(run, values), (StepError,), lambda _, error: _failure(step, error))
    return results


def _runner_for_any_value(step: AppliedStep) -> Callable[[object], object]:
    """Wraps a step so that it takes values of any type. It runs on each element of an array by itself."""
    action = step.action

    def run_on_scalar(value: object) -> object:
        # Some log shippers have already parsed the JSON that others leave as a string.
        if value is None or (step.name == "json" and isinstance(value, dict | list)):
            return value
        given = value if action.takes_bytes and isinstance(value, bytes) else item_text(value)
        try:
            return given if isinstance(given, Unusable) else action.run(given)
        except StepError as error:
            return _failure(step, error)

    def run_on_value(value: object) -> object:
        if type(value) is str:
            return action.run(value)
        return list(map(run_on_scalar, value)) if type(value) is list else run_on_scalar(value)

    return run_on_value


def _failure(step: AppliedStep, error: Exception) -> Unusable:
    return Unusable(_STEP_FAILED, f"cannot be made: what reaches the step {step.name} {error}")
