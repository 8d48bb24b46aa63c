"""Exact counting through the same windows, groups and filters as the sketches, to check them by."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from pipeline.sketches.base import Sketch
from pipeline.sketches.batch import Batch, add_weighted
from pipeline.sketches.serialization import pack_texts, unpack_texts
from pipeline.state.plan import SketchPlan


class ExactCounts(Sketch):
    """Takes memory for every distinct item."""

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
    return f"{plan.fingerprint}-exact"


def exact_copy(plan: SketchPlan) -> SketchPlan:
    """A plan that takes the same items as `plan`, counts them exactly, and lets no group overflow."""
    return replace(plan, prototype=ExactCounts(), fingerprint=exact_fingerprint(plan), max_groups=sys.maxsize)
