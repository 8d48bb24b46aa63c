"""Validates a source's `fields` key, which defines fields that are derived from others."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, WithJsonSchema

from pipeline.config.fields import Derivation, FieldPath, derived_fields_in_scope, parse_field
from pipeline.config.section import NestedError, refuse_unknown_keys
from pipeline.config.yaml_file import KeyPath, Unquoted
from pipeline.core.errors import OptionError, choose_from
from pipeline.transforms.numbers import number_text, read_number
from pipeline.transforms.steps import STEPS, AppliedStep

_OPERATORS: tuple[Literal["from", "first_of", "product"], ...] = ("from", "first_of", "product")
# Bounds the work for one field, which would double with every field that uses the one above it twice.
_MAX_INPUTS = 200


@contextmanager
def _errors_at(*key_path: str | int) -> Iterator[None]:
    """Gives a ValueError that is raised within it this key path, unless it has one already."""
    try:
        yield
    except NestedError:
        raise
    except OptionError as error:
        raise NestedError((*key_path, error.key), str(error)) from None
    except ValueError as error:
        raise NestedError(key_path, str(error)) from None


def parse_derived(definitions: object) -> dict[str, FieldPath]:
    """Returns the path of each derived field, by name. A field may use those that are defined above it."""
    if not isinstance(definitions, dict):
        raise OptionError(
            "fields", "write names with their definitions, as in {link: {from: url, apply: url}}"
        )
    derived: dict[str, FieldPath] = {}
    with derived_fields_in_scope(derived):
        for name, definition in definitions.items():
            with _errors_at("fields", name):
                if not re.fullmatch(r"[^$.\[\]][^.\[\]]*", name):
                    raise ValueError("a derived field's name has no '.' or brackets, and no $ at its start")
                undefined = [other for other in definitions if other not in derived]
                derived[name] = _path_of(_parse_derivation(name, definition, undefined))
    return derived


def _parse_derivation(name: str, definition: object, undefined: list[str]) -> Derivation:
    if not isinstance(definition, dict):
        raise ValueError("write how it is made, as in {from: url, apply: url}")
    refuse_unknown_keys(definition, [*_OPERATORS, "apply"])
    operators = [operator for operator in _OPERATORS if definition.get(operator)]
    if len(operators) != 1:
        raise ValueError("give exactly one of from, first_of and product")
    [operator] = operators
    given = definition[operator]
    with _errors_at("fields", name, operator):
        if isinstance(given, list) == (operator == "from"):
            raise ValueError("takes one field" if operator == "from" else "takes a list, as in [a, b]")
        inputs, constants = [], []
        for operand in given if isinstance(given, list) else [given]:
            number = read_number(operand) if isinstance(operand, Unquoted) else None
            if operator == "product" and number is not None:
                constants.append(number_text(number))
            else:
                inputs.append(_parse_input(name, operand, undefined))
        if not inputs:
            raise ValueError("needs a field among its factors")
    steps = _parse_steps(definition.get("apply") or [], name)
    return Derivation(operator, tuple(inputs), tuple(constants), steps, name)


def _parse_input(name: str, operand: object, undefined: list[str]) -> FieldPath:
    path = parse_field(operand)
    first = re.split(r"[.\[]", path.text)[0]
    if first == name:
        raise ValueError(
            f"{name} is made from itself, and hides the message's own {name}; give it another name"
        )
    if first in undefined:
        raise ValueError(
            f"{first} is derived below, and a field may build only on those above it, so that there is no "
            f"loop; move {first} up, or if it hides the message's own {first}, give it another name"
        )
    return path


def _parse_steps(value: object, field_name: str) -> tuple[AppliedStep, ...]:
    apply_key: KeyPath = ("fields", field_name, "apply")
    steps: list[AppliedStep] = []
    for index, entry in enumerate(value if isinstance(value, list) else [value]):
        key_path = (*apply_key, index) if isinstance(value, list) else apply_key
        with _errors_at(*key_path):
            if steps and (members := steps[-1].action.members):
                raise ValueError(
                    f"{steps[-1].name} gives several members, and a step takes one value; derive another "
                    f"field from {field_name}.{members[0]} or the like"
                )
            steps.append(_parse_step(entry, key_path))
    return tuple(steps)


def _parse_step(entry: object, key_path: KeyPath) -> AppliedStep:
    keys = {entry: []} if isinstance(entry, str) else entry
    if not isinstance(keys, dict) or len(keys) != 1:
        raise ValueError("write one step, such as lower or {subnet: 24}, or a list of steps in their order")
    [(name, given)] = keys.items()
    if name not in STEPS:
        raise ValueError(f"{name} is not a step; {choose_from(name, STEPS)}")
    arguments = given if isinstance(given, list) else [given]
    kind = STEPS[name]
    if len(arguments) not in kind.counts or not all(isinstance(argument, str) for argument in arguments):
        raise ValueError(f"write it like {kind.example}" if kind.example else f"{name} takes no argument")
    step = AppliedStep(str(name), tuple(map(str, arguments)), key_path)
    kind.make(*step.arguments)  # Raises ValueError for a bad argument.
    return step


def _path_of(derivation: Derivation) -> FieldPath:
    """Returns the derived field's path.

    A field that is made from an array's elements has a value for each, so its path goes through that array.
    """
    if _count_inputs(derivation) > _MAX_INPUTS:
        raise ValueError(f"is made of over {_MAX_INPUTS} fields, counting those of the fields that it uses")
    arrays = [array for path in derivation.inputs for array in path.arrays]
    innermost = max(arrays, key=lambda array: len(array.steps), default=None)
    in_value = any(path.root == "value" for path in derivation.inputs)
    if innermost is None:
        return FieldPath("value" if in_value else derivation.inputs[0].root, (derivation,), derivation.name)
    for array in arrays:
        if not innermost.starts_with(array):
            raise ValueError(f"{array} and {innermost} step through different arrays; keep one")
    if in_value and innermost.root != "value":
        raise ValueError(f"{innermost} steps through an array outside the value; pick an element, as in a[0]")
    return FieldPath(innermost.root, (*innermost.steps, derivation), derivation.name)


def _count_inputs(derivation: Derivation) -> int:
    """Counts its inputs, and those of the derived fields among them."""
    return sum(1 + (_count_inputs(path.derivation) if path.derivation else 0) for path in derivation.inputs)


def _json_schema() -> dict[str, Any]:
    scalar = {"type": ["string", "number", "boolean"]}
    with_arguments = {}
    for name, kind in STEPS.items():
        several = {"type": "array", "items": scalar, "minItems": kind.counts[0], "maxItems": kind.counts[-1]}
        if kind.counts[0]:
            with_arguments[name] = {"anyOf": [scalar, several]} if kind.counts[0] == 1 else several
    closed = {"type": "object", "additionalProperties": False}
    forms = [
        {"enum": [name for name in STEPS if name not in with_arguments]},
        closed | {"properties": with_arguments, "minProperties": 1, "maxProperties": 1},
    ]
    fields = {"type": "array", "items": scalar, "minItems": 1}
    apply = {"anyOf": [*forms, {"type": "array", "items": {"anyOf": forms}}, {"type": "null"}]}
    keys = {"from": scalar, "first_of": fields, "product": fields, "apply": apply}
    one_operator = [{"required": [operator]} for operator in _OPERATORS]
    return {"type": "object", "additionalProperties": closed | {"properties": keys, "oneOf": one_operator}}


# Its input is the result of `parse_derived`, which runs first because the source's other keys use the names.
DerivedKey = Annotated[
    tuple[FieldPath, ...],
    PlainValidator(lambda derived: tuple(derived.values())),
    WithJsonSchema(_json_schema()),
]
