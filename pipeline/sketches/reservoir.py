"""A uniform random sample of the stream, and the `sample` type."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pipeline.sketches.base import TYPICAL_ITEM_BYTES, Sketch
from pipeline.sketches.batch import Batch
from pipeline.sketches.estimator import Answer, Context, Estimator, FactWording, Truth
from pipeline.sketches.hashing import item_hashes, scramble, seeded_scramble
from pipeline.sketches.serialization import pack_texts, unpack_texts


class Reservoir(Sketch):
    """Keeps a sample of `size` occurrences, in which each of the stream's is equally likely to be.

    Every occurrence gets a priority hashed from its position, and the smallest stay: so reservoirs merge, and
    a replay draws the same sample. Without `Batch.positions`, an item's text and its index in this sketch's
    stream stand in. Two sketches that saw the same item at the same index then draw it together.
    """

    algorithm = "reservoir"

    def __init__(self, size: int = 20, seed: int = 0) -> None:
        if size < 1:
            raise ValueError(f"size must be 1 or more, not {size}")
        self.size, self._seed = size, seed
        super().__init__(size=size, seed=seed)

    def sample(self) -> list[str]:
        """Returns the sampled items in random order, so that the first few are a uniform sample too."""
        return list(self._items)

    @property
    def max_bytes(self) -> int:
        return self.size * (TYPICAL_ITEM_BYTES + 10) + 128

    @property
    def max_memory(self) -> int:
        return self.size * (TYPICAL_ITEM_BYTES + 80) + 1024

    def _require_valid(self, batch: Batch) -> None:
        if batch.total != len(batch.items):
            raise ValueError("a reservoir takes every occurrence, not weights or counts")
        if batch.positions is not None and len(batch.positions) != len(batch.items):
            raise ValueError("each item needs one position")

    def _clear(self) -> None:
        self._priorities: NDArray[np.uint64] = np.empty(0, np.uint64)
        self._items: list[str] = []

    def _update(self, batch: Batch) -> None:
        positions = batch.positions
        if positions is None:
            indexes = np.arange(self.total - batch.total, self.total, dtype=np.uint64)
            positions = scramble(indexes) ^ item_hashes(batch.items)
        priorities = seeded_scramble(positions, "reservoir", self._seed)
        if len(self._items) == self.size:
            candidates = np.flatnonzero(priorities <= self._priorities[-1])
        else:
            candidates = priorities.argsort()[: self.size]
        if len(candidates):
            self._keep_smallest(
                [priorities[candidates]], [list(map(batch.items.__getitem__, candidates.tolist()))]
            )

    def _merge(self, others: Sequence[Self]) -> None:
        self._keep_smallest([other._priorities for other in others], [other._items for other in others])

    def _keep_smallest(self, priorities: list[NDArray[np.uint64]], items: list[list[str]]) -> None:
        all_priorities = np.concatenate([self._priorities, *priorities])
        all_items = list(chain(self._items, *items))
        first = all_priorities.argsort(kind="stable")[: self.size]
        self._priorities = all_priorities[first]
        self._items = list(map(all_items.__getitem__, first.tolist()))

    def _dump(self) -> list[Any]:
        return [self._priorities.astype("<u8").tobytes(), pack_texts(self._items)]

    def _restore(self, fields: list[Any]) -> None:
        priorities, items = fields
        self._items = unpack_texts(items)
        self._priorities = np.frombuffer(priorities, "<u8").reshape(len(items))


class Sample(Estimator[Reservoir]):
    """The `sample` type. It has no readings: its answer is the fact `sample`."""

    type = "sample"
    algorithm = "reservoir"
    metrics = ()
    takes_weight = False
    shrink_advice = "lower size"
    reads_occurrences = True
    fact_wording: ClassVar[Mapping[str, FactWording]] = {
        "sample": FactWording(column="sampled"),
        "exact_counts": FactWording(column="exact"),
    }

    size: Annotated[int, Field(ge=1, le=100_000)] = 20

    def build(self, seed: int) -> Reservoir:
        return Reservoir(self.size, seed)

    def answer(self, sketch: Reservoir, context: Context[Reservoir]) -> Answer:
        return Answer([], {"sample": sketch.sample()})

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        counts = [truth.counts.get(item, 0) for item in answer.facts["sample"]]
        return replace(answer, facts={**answer.facts, "exact_counts": counts})
