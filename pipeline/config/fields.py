"""The notation that names a part of a message."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, NamedTuple

from pydantic import PlainValidator

from pipeline.core.errors import choose_from
from pipeline.transforms.steps import Applied

Root = Literal["value", "key", "topic", "partition", "header", "size"]


class Having(NamedTuple):
    """The first element of an array whose member has this value."""

    member: str
    value: str


@dataclass(frozen=True)
class Derivation:
    """How a derived field is made. In a path, it stands after the innermost array of its inputs."""

    operator: Literal["from", "first_of", "product"]
    inputs: tuple["FieldPath", ...]
    # The numbers among a product's factors.
    constants: tuple[str, ...]
    steps: tuple[Applied, ...]
    name: str = field(compare=False)

    @property
    def identity(self) -> dict[str, object]:
        inputs = [*(path.identity for path in self.inputs), *self.constants]
        return {self.operator: inputs, "apply": [[step.name, *step.arguments] for step in self.steps]}


# A name, an index into an array, or None for each of its elements.
Step = str | int | Having | Derivation | None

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
    root: Root
    steps: tuple[Step, ...]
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
        """Of the derived field that this path begins with, as it is written."""
        return next((step for step in reversed(self.steps) if isinstance(step, Derivation)), None)

    @property
    def origins(self) -> list["FieldPath"]:
        """The message's own fields that this one is made of, or is."""
        if (derivation := self.derivation) is None:
            return [self]
        return list(dict.fromkeys(origin for path in derivation.inputs for origin in path.origins))

    def starts_with(self, other: "FieldPath") -> bool:
        return self.root == other.root and self.steps[: len(other.steps)] == other.steps

    @property
    def identity(self) -> list[object]:
        """The same for every way of writing this path."""
        return [self.root, *(step.identity if isinstance(step, Derivation) else step for step in self.steps)]


@contextmanager
def knowing(derived: Mapping[str, FieldPath]) -> Iterator[None]:
    """Within it, `parse_field` takes these names for derived fields, whichever key it is reading."""
    token = _DERIVED.set(derived)
    try:
        yield
    finally:
        _DERIVED.reset(token)


def parse_field(value: object) -> FieldPath:
    if not isinstance(value, str) or not value:
        raise ValueError("write a field's name or path, such as user.id")
    text = str(value)
    if not text.startswith("$"):
        first, *rest = _parse_steps(text, text)
        if derived := _DERIVED.get({}).get(str(first)):
            # An array has one path, so that its elements move together by whichever name it is reached.
            # And only a path into it has the whole key or value parsed.
            named = _only_named(derived) if rest else None
            if named and (None in rest if named.steps else isinstance(rest[0], str)):
                return FieldPath(named.root, (*named.steps, *rest), text)
            return FieldPath(derived.root, (*derived.steps[:-1], _read_as(derived, rest), *rest), text)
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


def _parse_steps(path: str, text: str) -> list[Step]:
    if not _PATH.fullmatch(path):
        raise ValueError(
            f"{text} is not a path; write it like user.id, tags[].id, items[0] or tags[key=env].value"
        )
    steps: list[Step] = []
    for name, brackets, *_ in _SEGMENT.findall(path):
        steps.append(name)
        for index, member, wanted in re.findall(_BRACKETS, brackets):
            steps.append(
                Having(member.strip(), _unquoted(wanted)) if member else int(index) if index else None
            )
    return steps


def _unquoted(text: str) -> str:
    return re.sub(r"""^(["'])(.*)\1$""", r"\2", text.strip())


def _only_named(derived: FieldPath) -> FieldPath | None:
    """The value, the key or the part of one that it is another name for, if that is all it is."""
    derivation = derived.derivation
    if derivation is None or derivation.operator != "from" or derivation.steps:
        return None
    [named] = derivation.inputs
    if (inner := named.derivation) and (first := _only_named(named)):
        after = named.steps[named.steps.index(inner) + 1 :]
        if first.steps or not after:
            return FieldPath(first.root, (*first.steps, *after))
    return named if named.root in ("value", "key") else None


def _read_as(derived: FieldPath, steps: list[Step]) -> Derivation:
    """Its derivation, for a path that goes on with `steps`. Most steps know their members beforehand."""
    derivation = derived.derivation
    assert derivation is not None
    member = next((step for step in steps if isinstance(step, str)), None)
    if member is None or not derivation.steps:
        return derivation
    *before, last = derivation.steps
    if (members := last.action.members) is not None and member not in members:
        advice = choose_from(member, members) if members else f"write {derived} alone"
        raise ValueError(f"the derived field {derived} has no member {member}; {advice}")
    # Paths through one array have to begin alike, to move together.
    if last.action.run_for is None or steps[0] != member:
        return derivation
    return replace(derivation, steps=(*before, replace(last, only=member)))


FieldKey = Annotated[FieldPath, PlainValidator(parse_field, json_schema_input_type=str)]
