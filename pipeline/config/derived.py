"""The `fields` key of a source: fields that are made from others."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, WithJsonSchema

from pipeline.config.fields import Derivation, FieldPath, knowing, parse_field
from pipeline.config.section import NestedError, refuse_unknown_keys
from pipeline.config.yaml_file import KeyPath, Unquoted
from pipeline.core.errors import OptionError
from pipeline.transforms.numbers import number_text, read_number
from pipeline.transforms.steps import STEPS, Applied, parse_step

_OPERATORS: tuple[Literal["from", "first_of", "product"], ...] = ("from", "first_of", "product")
# Fields that each use the one above twice would double the work with every line.
_MAX_INPUTS = 200


@contextmanager
def _at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except NestedError:
        raise
    except OptionError as error:
        raise NestedError((*place, error.key), str(error)) from None
    except ValueError as error:
        raise NestedError(place, str(error)) from None


def parse_derived(written: object) -> dict[str, FieldPath]:
    if not isinstance(written, dict):
        raise OptionError(
            "fields", "write names with their definitions, as in {link: {from: url, apply: url}}"
        )
    derived: dict[str, FieldPath] = {}
    with knowing(derived):
        for name, definition in written.items():
            with _at("fields", name):
                if not re.fullmatch(r"[^$.\[\]][^.\[\]]*", name):
                    raise ValueError("a derived field's name has no '.' or brackets, and no $ at its start")
                undefined = [other for other in written if other not in derived]
                derived[name] = _placed(_derivation(name, definition, undefined))
    return derived


def _derivation(name: str, definition: object, undefined: list[str]) -> Derivation:
    if not isinstance(definition, dict):
        raise ValueError("write how it is made, as in {from: url, apply: url}")
    refuse_unknown_keys(definition, [*_OPERATORS, "apply"])
    operators = [one for one in _OPERATORS if definition.get(one)]
    if len(operators) != 1:
        raise ValueError("give exactly one of from, first_of and product")
    [operator] = operators
    given = definition[operator]
    with _at("fields", name, operator):
        if isinstance(given, list) == (operator == "from"):
            raise ValueError("takes one field" if operator == "from" else "takes a list, as in [a, b]")
        inputs, constants = [], []
        for one in given if isinstance(given, list) else [given]:
            if (
                operator == "product"
                and isinstance(one, Unquoted)
                and (number := read_number(one)) is not None
            ):
                constants.append(number_text(number))
            else:
                inputs.append(_input(name, one, undefined))
        if not inputs:
            raise ValueError("needs a field among its factors")
    steps = _steps(definition.get("apply") or [], ("fields", name, "apply"))
    return Derivation(operator, tuple(inputs), tuple(constants), steps, name)


def _input(name: str, written: object, undefined: list[str]) -> FieldPath:
    path = parse_field(written)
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


def _steps(written: object, place: KeyPath) -> tuple[Applied, ...]:
    several = isinstance(written, list)
    steps: list[Applied] = []
    for index, one in enumerate(written if isinstance(written, list) else [written]):
        own = (*place, index) if several else place
        with _at(*own):
            if steps and (members := steps[-1].action.members):
                raise ValueError(
                    f"{steps[-1].name} gives several members, and a step takes one value; derive another "
                    f"field from {place[1]}.{members[0]} or the like"
                )
            steps.append(parse_step(one, own))
    return tuple(steps)


def _placed(derivation: Derivation) -> FieldPath:
    """A field that is made from an array's elements belongs to those elements, and moves with them."""
    if _inputs_of(derivation) > _MAX_INPUTS:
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


def _inputs_of(derivation: Derivation) -> int:
    return sum(1 + (_inputs_of(path.derivation) if path.derivation else 0) for path in derivation.inputs)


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


# Takes the result of `parse_derived`, which has to run before the source's other keys are read.
DerivedKey = Annotated[
    tuple[FieldPath, ...],
    PlainValidator(lambda derived: tuple(derived.values())),
    WithJsonSchema(_json_schema()),
]
