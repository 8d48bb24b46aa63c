"""Works out the projection: the parts of a record that a format has to build."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from pipeline.config.fields import Having, PathStep
from pipeline.formats.records import leading_names

# Each name to build, with the projection inside it. None means everything. That of an array is its elements'.
Projection: TypeAlias = "dict[str, Projection] | None"


def projection_of(paths: Iterable[Sequence[PathStep]]) -> Projection:
    """Returns the projection that holds all that the paths may lead to."""
    rests: dict[str, list[Sequence[PathStep]]] = {}
    for steps in paths:
        while steps and not isinstance(steps[0], str | Having):
            steps = steps[1:]
        if not steps or isinstance(steps[0], Having):
            return None
        for length, name in enumerate(leading_names(steps), start=1):
            rests.setdefault(name, []).append(steps[length:])
    return {name: projection_of(inner) for name, inner in rests.items()}
