"""The `where` key, as a tree of conditions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from dataclasses import field as attribute
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from pipeline.config.fields import FieldPath, parse_field
from pipeline.config.yaml_file import KeyPath, Unquoted
from pipeline.core.errors import choose_from
from pipeline.transforms.addresses import parse_network
from pipeline.transforms.numbers import number_text, read_number
from pipeline.transforms.regex import compile_regex

COMPARISONS = ("gt", "gte", "lt", "lte")
_OPERATORS = ("not", "in", *COMPARISONS, "prefix", "regex", "subnet", "exists")


@dataclass(frozen=True)
class Predicate:
    """`in`, `prefix` and `subnet` have any number of operands, `exists` none, the others one."""

    field: FieldPath
    operator: str
    operands: tuple[str, ...] = ()
    # The keys from `where` to a regular expression, for a warning that points at its line.
    place: KeyPath = attribute(default=(), compare=False)


@dataclass(frozen=True)
class Combination:
    operator: Literal["all", "any", "not"]
    parts: tuple["Condition", ...]


Condition = Predicate | Combination


def predicates_of(condition: Condition) -> Iterator[Predicate]:
    if isinstance(condition, Predicate):
        yield condition
    else:
        for part in condition.parts:
            yield from predicates_of(part)


def fields_of(condition: Condition) -> Iterator[FieldPath]:
    return (predicate.field for predicate in predicates_of(condition))


def identity_of(condition: Condition) -> list[object]:
    """The same for any order of keys."""
    if isinstance(condition, Predicate):
        return [condition.operator, condition.field.identity, list(condition.operands)]
    return [condition.operator, sorted(map(identity_of, condition.parts), key=ascii)]


def parse_where(value: object, place: KeyPath = ()) -> Condition:
    if not isinstance(value, dict) or not value:
        raise ValueError("write fields with their conditions, such as {status: {gte: 500}}")
    return _join("all", [_entry(key, part, (*place, key)) for key, part in value.items()])


def _join(operator: Literal["all", "any"], parts: list[Condition]) -> Condition:
    return parts[0] if len(parts) == 1 else Combination(operator, tuple(parts))


def _negate(condition: Condition) -> Condition:
    return Combination("not", (condition,))


def _entry(key: str, value: object, place: KeyPath) -> Condition:
    if key == "any":
        if not isinstance(value, list) or not value:
            raise ValueError("any takes a list of alternatives, such as [{status: 404}, {slow: true}]")
        return _join("any", [parse_where(part, (*place, index)) for index, part in enumerate(value)])
    if key == "not":
        return _negate(parse_where(value, place))
    return _about(parse_field(key), value, place)


def _about(field: FieldPath, value: object, place: KeyPath) -> Condition:
    if isinstance(value, dict) and value:
        return _join("all", [_operator(field, name, one, (*place, name)) for name, one in value.items()])
    values = value if isinstance(value, list) else [value]
    if not values or not all(one is None or isinstance(one, str) for one in values):
        raise ValueError(f"{field}: give a value, a list of values, or operators such as {{gte: 500}}")
    parts: list[Condition] = [_negate(Predicate(field, "exists"))] if None in values else []
    if texts := {text for one in values if isinstance(one, str) for text in _spellings(one)}:
        parts.append(Predicate(field, "in", tuple(sorted(texts))))
    return _join("any", parts)


def _spellings(value: str) -> set[str]:
    """The items that a value matches: itself, and unless it is quoted, the number or boolean it spells."""
    texts = {str(value)}
    if isinstance(value, Unquoted):
        if value.lower() in ("true", "false"):
            texts.add(value.lower())
        # A leading zero or plus marks a code, such as a postcode or a phone number.
        elif not re.match(r"0\d|\+", value) and (number := read_number(value)) is not None:
            texts.add(number_text(number))
    return texts


def _operator(field: FieldPath, name: str, operand: object, place: KeyPath) -> Condition:
    if name not in _OPERATORS:
        nested = f" For a nested field, write {field}.{name}"
        raise ValueError(f"{field}: {name} is not an operator; {choose_from(name, _OPERATORS)}{nested}")
    if name == "not":
        return _negate(_about(field, operand, place))
    if name == "in" and not isinstance(operand, dict):
        return _about(field, operand, place)
    if name == "prefix" and isinstance(operand, list) and operand:
        return _join("any", [_operator(field, name, one, place) for one in operand])
    if name == "subnet" and operand:
        if field.derivation and [step.name for step in field.derivation.steps[-1:]] == ["subnet"]:
            raise ValueError(f"{field}: subnet tests an address, and this is a network; test what it is from")
        networks = operand if isinstance(operand, list) else [operand]
        return Predicate(field, name, tuple(sorted({parse_network(str(one)) for one in networks})))
    if not isinstance(operand, str) or name == "subnet":
        raise ValueError(f"{field}: {name} takes a value")
    if name == "exists":
        if operand.lower() not in ("true", "false"):
            raise ValueError(f"{field}: exists takes true or false")
        exists = Predicate(field, "exists")
        return exists if operand.lower() == "true" else _negate(exists)
    if name in COMPARISONS:
        number: Decimal | None = read_number(operand)
        if number is None:
            raise ValueError(f"{field}: {name} compares numbers, and {operand!r} is none")
        return Predicate(field, name, (number_text(number),))
    if name == "regex":
        compile_regex(str(operand))
    return Predicate(field, name, (str(operand),), place)


WhereKey = Annotated[
    Condition, PlainValidator(lambda value: parse_where(value), json_schema_input_type=dict[str, Any])
]
