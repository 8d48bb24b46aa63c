"""Turns the fields and conditions that `look` is given into the sketches of a config."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pipeline.config.fields import FieldPath, parse_field
from pipeline.config.where import parse_where
from pipeline.core.errors import UsageError
from pipeline.rendering.look_tables import KEYS_SKETCH, LOADS_SKETCH, FieldSketches

_OPERATORS = {"!=": "not", ">=": "gte", "<=": "lte", "=": "in", ">": "gt", "<": "lt"}
# Brackets in a path may hold an = of their own.
_CONDITION = re.compile(rf"((?:\[[^\]]*\]|[^\[=!<>])+)({'|'.join(_OPERATORS)})=?(.*)", re.DOTALL)
_KEYS_SHOWN = 3
# An overview has sketches for every field in every partition. Past this many, F2 gets a larger epsilon.
_MAX_FINE_SKETCHES = 500


@dataclass(frozen=True)
class Question:
    """What `look` is asked. With no `fields`, it asks for an overview of all of them."""

    fields: Sequence[str]
    conditions: Sequence[str]
    top: int

    @cached_property
    def where(self) -> dict[str, dict[str, Any]]:
        """The conditions, as a config's `where` key. Several values for one field are alternatives."""
        where: dict[str, dict[str, Any]] = {}
        for text in self.conditions:
            if (match := _CONDITION.fullmatch(text)) is None:
                raise UsageError("--where takes FIELD=VALUE, or one of != > >= < <=, as in 'status>=500'")
            field, operator, value = match[1].strip(), _OPERATORS[match[2]], match[3].strip()
            # In a config, these two names would be taken for operators.
            tests = where.setdefault(f"$value.{field}" if field in ("any", "not") else field, {})
            tests[operator] = [*tests.get(operator, ()), value] if operator in ("in", "not") else value
        return where

    def paths(self) -> list[FieldPath]:
        """Returns every field that it names. Raises UsageError for a mistake, so call it before reading."""
        try:
            if self.where:
                parse_where(self.where)
            return [parse_field(field) for field in (*self.fields, *self.where)]
        except ValueError as error:
            raise UsageError(str(error)) from None

    def sketches(self, names: dict[str, FieldSketches], partitions: int) -> list[dict[str, Any]]:
        """Returns the configs of the sketches that answer it. `names` comes from `sketch_names`."""
        by_partition = {"group_by": "$partition", "max_groups": partitions}
        sketches: list[dict[str, Any]] = []
        coarse = {} if self.fields or len(names) * partitions <= _MAX_FINE_SKETCHES else {"epsilon": 0.1}
        if self.fields:
            top = {"top": self.top, "epsilon": min(0.001, 0.1 / self.top)}
        else:
            top = {"top": 1, "epsilon": 0.005}
        for field, name in names.items():
            sketches += [
                {"name": name.distinct, "type": "distinct", "field": field},
                {"name": name.f2, "type": "f2", "field": field, **coarse},
                {"name": name.top, "type": "heavy_hitters", "field": field, **top},
            ]
        if not self.fields or self.conditions:
            sketches.append({"name": LOADS_SKETCH, "type": "count", **by_partition})
        if not self.fields and "$key" in names:
            sketches.append(
                {
                    "name": KEYS_SKETCH,
                    "type": "heavy_hitters",
                    "field": "$key",
                    "top": _KEYS_SHOWN,
                    **by_partition,
                }
            )
        return [sketch | {"where": self.where} if self.where else sketch for sketch in sketches]


def sketch_names(fields: Sequence[str]) -> dict[str, FieldSketches]:
    """Gives each field's sketches valid names that no other field's have."""
    names: dict[str, FieldSketches] = {}
    for field in dict.fromkeys(fields):
        stem = re.sub(r"[^A-Za-z0-9]+", "_", field)[:60].strip("_") or "field"
        if any(taken.top == f"{stem}.top" for taken in names.values()):
            stem += f"-{len(names) + 1}"
        names[field] = FieldSketches(*(f"{stem}.{kind}" for kind in FieldSketches._fields))
    return names
