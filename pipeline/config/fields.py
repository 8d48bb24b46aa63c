"""Parses the paths that name parts of a message, such as `user.id`, `tags[].name` and `$header.trace-id`."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, NamedTuple

from pydantic import PlainValidator

from pipeline.core.errors import choose_from
from pipeline.transforms.steps import AppliedStep

Root = Literal["value", "key", "topic", "partition", "header", "size"]


class Having(NamedTuple):
    """The step `[member=value]`, which picks the first element of an array whose member has that value."""

    member: str
    value: str


@dataclass(frozen=True)
class Derivation:
    """The definition of a derived field: an operator, its inputs, and the steps that are applied after it.

    In a `FieldPath` it is one step, which follows the innermost array of its inputs.
    """

    operator: Literal["from", "first_of", "product"]
    inputs: tuple["FieldPath", ...]
    # The numbers among a product's factors.
    constants: tuple[str, ...]
    steps: tuple[AppliedStep, ...]
    name: str = field(compare=False)

    @property
    def identity(self) -> dict[str, object]:
        """What a fingerprint includes of it. The field's name is left out."""
        inputs = [*(path.identity for path in self.inputs), *self.constants]
        return {self.operator: inputs, "apply": [[step.name, *step.arguments] for step in self.steps]}


# One step of a path: a member's name, an array's index, a `Having`, a derivation, or None for `[]`.
PathStep = str | int | Having | Derivation | None

_ROOTS: dict[str, Root] = {
    "$value": "value",
    "$key": "key",
    "$topic": "topic",
    "$partition": "partition",
    "$header": "header",
    "$size": "size",
}
_BRACKETS = r"\[(?:(\d*)|([^\[\]=]+)=([^\[\]]*))\]"
_SEGMENT = re.compile(rf"([^\[\].]+)((?:{_BRACKETS})*)")
_PATH = re.compile(rf"{_SEGMENT.pattern}(?:\.{_SEGMENT.pattern})*")
_DERIVED: ContextVar[Mapping[str, "FieldPath"]] = ContextVar("derived fields")


@dataclass(frozen=True)
class FieldPath:
    """A parsed field: the part of the message at which it starts, and the steps from there.

    Paths are equal if they lead to the same values, whatever their `text`.
    """

    root: Root
    steps: tuple[PathStep, ...]
    text: str = field(default="", compare=False)

    def __str__(self) -> str:
        return self.text

    @property
    def arrays(self) -> list["FieldPath"]:
        """The path to each `[]` in this one, outermost first."""
        return [
            FieldPath(self.root, self.steps[: index + 1], self.text)
            for index, step in enumerate(self.steps)
            if step is None
        ]

    @property
    def derivation(self) -> Derivation | None:
        """The derivation of the derived field with which the path's text begins, if there is one."""
        return next((step for step in reversed(self.steps) if isinstance(step, Derivation)), None)

    @property
    def message_fields(self) -> list["FieldPath"]:
        """The fields of the message that this one is derived from, or itself if it is not derived."""
        if (derivation := self.derivation) is None:
            return [self]
        return list(
            dict.fromkeys(
                path_in_message for path in derivation.inputs for path_in_message in path.message_fields
            )
        )

    def starts_with(self, other: "FieldPath") -> bool:
        return self.root == other.root and self.steps[: len(other.steps)] == other.steps

    @property
    def identity(self) -> list[object]:
        """What a fingerprint includes of it, which is the same for every way of writing the path."""
        return [self.root, *(step.identity if isinstance(step, Derivation) else step for step in self.steps)]


@contextmanager
def derived_fields_in_scope(derived: Mapping[str, FieldPath]) -> Iterator[None]:
    """Makes `parse_field` resolve these names to derived fields, in any key that is validated meanwhile."""
    token = _DERIVED.set(derived)
    try:
        yield
    finally:
        _DERIVED.reset(token)


def parse_field(value: object) -> FieldPath:
    """Parses a field's path. Raises ValueError with a message for the user."""
    if not isinstance(value, str) or not value:
        raise ValueError("write a field's name or path, such as user.id")
    text = str(value)
    if not text.startswith("$"):
        first, *rest = _parse_steps(text, text)
        if derived := _DERIVED.get({}).get(str(first)):
            return _path_into_derived(derived, rest, text)
        return FieldPath("value", (first, *rest), text)
    head, dot, path = text.partition(".")
    if head not in _ROOTS:
        raise ValueError(
            f"{head} is unknown; {choose_from(head, _ROOTS)} (for a key with a $, $value.{head})"
        )
    root = _ROOTS[head]
    if root == "header":
        if not path:
            raise ValueError("name the header, as in $header.trace-id")
        return FieldPath(root, (path,), text)
    if dot and root not in ("value", "key"):
        raise ValueError(f"{head} has no parts")
    return FieldPath(root, tuple(_parse_steps(path, text)) if dot else (), text)


def _parse_steps(path: str, text: str) -> list[PathStep]:
    if not _PATH.fullmatch(path):
        raise ValueError(
            f"{text} is not a path; write it like user.id, tags[].id, items[0] or tags[key=env].value"
        )
    steps: list[PathStep] = []
    for name, brackets, *_ in _SEGMENT.findall(path):
        steps.append(name)
        for index, member, wanted in re.findall(_BRACKETS, brackets):
            if member:
                steps.append(Having(member.strip(), _without_quotes(wanted)))
            else:
                steps.append(int(index) if index else None)
    return steps


def _without_quotes(text: str) -> str:
    return re.sub(r"""^(["'])(.*)\1$""", r"\2", text.strip())


def _path_into_derived(derived: FieldPath, rest: list[PathStep], text: str) -> FieldPath:
    """Returns the path that begins at a derived field, and goes on with `rest`."""
    target = _alias_target(derived) if rest else None
    # An alias gives way to its target in two cases. Where the path has a `[]`: an array must have one path
    # under all its names, so that its elements stay aligned. And where the target is the whole key or
    # value: that is parsed only for a path that goes into it.
    if target and (None in rest if target.steps else isinstance(rest[0], str)):
        return FieldPath(target.root, (*target.steps, *rest), text)
    return FieldPath(derived.root, (*derived.steps[:-1], _derivation_for(derived, rest), *rest), text)


def _alias_target(derived: FieldPath) -> FieldPath | None:
    """If the derived field only renames the key, the value or a part of either, returns the path of that."""
    derivation = derived.derivation
    if derivation is None or derivation.operator != "from" or derivation.steps:
        return None
    [target] = derivation.inputs
    # The target may begin with another alias.
    if (inner := target.derivation) and (inner_target := _alias_target(target)):
        after = target.steps[target.steps.index(inner) + 1 :]
        if inner_target.steps or not after:
            return FieldPath(inner_target.root, (*inner_target.steps, *after))
    return target if target.root in ("value", "key") else None


def _derivation_for(derived: FieldPath, steps: list[PathStep]) -> Derivation:
    """Returns the field's derivation, narrowed where possible to the one member that `steps` read.

    Raises ValueError if the derivation's last step is known to give no such member.
    """
    derivation = derived.derivation
    assert derivation is not None
    member = next((step for step in steps if isinstance(step, str)), None)
    if member is None or not derivation.steps:
        return derivation
    *before, last = derivation.steps
    if (members := last.action.members) is not None and member not in members:
        advice = choose_from(member, members) if members else f"write {derived} alone"
        raise ValueError(f"the derived field {derived} has no member {member}; {advice}")
    # If an array comes before the member, all paths into it must share one derivation, to stay aligned.
    if last.action.run_for is None or steps[0] != member:
        return derivation
    return replace(derivation, steps=(*before, replace(last, only=member)))


FieldKey = Annotated[FieldPath, PlainValidator(parse_field, json_schema_input_type=str)]
