"""Counts exactly, through the same windows, groups and filters as a sketch, to check that sketch by."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from pipeline.sketches.base import Sketch
from pipeline.sketches.batch import Batch, add_weighted
from pipeline.sketches.serialization import pack_texts, unpack_texts
from pipeline.state.plan import SketchPlan


class ExactCounts(Sketch):
    """An exact count of every item, in the form of a sketch. It takes memory for each distinct one."""

    algorithm = "exact"

    @property
    def max_bytes(self) -> int:
        return sys.maxsize

    def _clear(self) -> None:
        self.counts: dict[str, int] = {}

    def _update(self, batch: Batch) -> None:
        add_weighted(self.counts, list(batch.counts), list(batch.counts.values()))

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            self._update(Batch.counted(other.counts))

    def _dump(self) -> list[Any]:
        return [pack_texts(self.counts), list(self.counts.values())]

    def _restore(self, fields: list[Any]) -> None:
        items, amounts = fields
        self.counts = dict(zip(unpack_texts(items), amounts, strict=True))


def exact_fingerprint(plan: SketchPlan) -> str:
    """Returns the fingerprint of the plan's exact copy."""
    return f"{plan.fingerprint}-exact"


def exact_copy(plan: SketchPlan) -> SketchPlan:
    """Returns a plan that takes the same items as `plan`, counts them exactly, and lets no group overflow."""
    return replace(plan, prototype=ExactCounts(), fingerprint=exact_fingerprint(plan), max_groups=sys.maxsize)
