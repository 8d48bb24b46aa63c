"""Parses a sketch's `where` key into a tree of conditions."""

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
    """A test of one field, and a leaf of the tree.

    `in`, `prefix` and `subnet` have any number of operands, `exists` has none, and the others have one.
    """

    field: FieldPath
    operator: str
    operands: tuple[str, ...] = ()
    # The key path from `where` to this predicate, so that a warning about a regex can name its line.
    key_path: KeyPath = attribute(default=(), compare=False)


@dataclass(frozen=True)
class Combination:
    """Conditions that are joined by `all` or `any`, or one that is negated by `not`."""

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
    """Returns what a fingerprint includes of a condition, which is the same for any order of its keys."""
    if isinstance(condition, Predicate):
        return [condition.operator, condition.field.identity, list(condition.operands)]
    return [condition.operator, sorted(map(identity_of, condition.parts), key=ascii)]


def parse_where(value: object, key_path: KeyPath = ()) -> Condition:
    """Parses a mapping of conditions that must all hold. Raises ValueError with a message for the user."""
    if not isinstance(value, dict) or not value:
        raise ValueError("write fields with their conditions, such as {status: {gte: 500}}")
    return _join("all", [_parse_entry(key, part, (*key_path, key)) for key, part in value.items()])


def _join(operator: Literal["all", "any"], parts: list[Condition]) -> Condition:
    return parts[0] if len(parts) == 1 else Combination(operator, tuple(parts))


def _negate(condition: Condition) -> Condition:
    return Combination("not", (condition,))


def _parse_entry(key: str, value: object, key_path: KeyPath) -> Condition:
    if key == "any":
        if not isinstance(value, list) or not value:
            raise ValueError("any takes a list of alternatives, such as [{status: 404}, {slow: true}]")
        return _join("any", [parse_where(part, (*key_path, index)) for index, part in enumerate(value)])
    if key == "not":
        return _negate(parse_where(value, key_path))
    return _parse_field_condition(parse_field(key), value, key_path)


def _parse_field_condition(field: FieldPath, value: object, key_path: KeyPath) -> Condition:
    """Parses what a field is tested against: a value, a list of values, or a mapping of operators."""
    if isinstance(value, dict) and value:
        tests = [_parse_operator(field, name, operand, (*key_path, name)) for name, operand in value.items()]
        return _join("all", tests)
    values = value if isinstance(value, list) else [value]
    if not values or not all(choice is None or isinstance(choice, str) for choice in values):
        raise ValueError(f"{field}: give a value, a list of values, or operators such as {{gte: 500}}")
    parts: list[Condition] = [_negate(Predicate(field, "exists"))] if None in values else []
    if texts := {text for choice in values if isinstance(choice, str) for text in _matching_items(choice)}:
        parts.append(Predicate(field, "in", tuple(sorted(texts))))
    return _join("any", parts)


def _matching_items(value: str) -> set[str]:
    """Returns the items that a value matches: itself, and if unquoted, the number or boolean it spells."""
    texts = {str(value)}
    if isinstance(value, Unquoted):
        if value.lower() in ("true", "false"):
            texts.add(value.lower())
        # A leading zero or plus marks a code, such as a postcode or a phone number.
        elif not re.match(r"0\d|\+", value) and (number := read_number(value)) is not None:
            texts.add(number_text(number))
    return texts


def _parse_operator(field: FieldPath, name: str, operand: object, key_path: KeyPath) -> Condition:
    if name not in _OPERATORS:
        nested = f" For a nested field, write {field}.{name}"
        raise ValueError(f"{field}: {name} is not an operator; {choose_from(name, _OPERATORS)}{nested}")
    if name == "not":
        return _negate(_parse_field_condition(field, operand, key_path))
    if name == "in" and not isinstance(operand, dict):
        return _parse_field_condition(field, operand, key_path)
    if name == "prefix" and isinstance(operand, list) and operand:
        return _join("any", [_parse_operator(field, name, prefix, key_path) for prefix in operand])
    if name == "subnet" and operand:
        if field.derivation and [step.name for step in field.derivation.steps[-1:]] == ["subnet"]:
            raise ValueError(f"{field}: subnet tests an address, and this is a network; test what it is from")
        networks = operand if isinstance(operand, list) else [operand]
        return Predicate(field, name, tuple(sorted({parse_network(str(network)) for network in networks})))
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
    return Predicate(field, name, (str(operand),), key_path)


WhereKey = Annotated[
    Condition, PlainValidator(lambda value: parse_where(value), json_schema_input_type=dict[str, Any])
]
