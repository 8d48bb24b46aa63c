"""The `count` type: the total that every sketch keeps, with nothing beside it."""

from collections.abc import Sequence
from typing import Any, Self

from pipeline.sketches.base import Sketch
from pipeline.sketches.batch import Batch
from pipeline.sketches.estimator import Answer, Context, Estimator, Truth


class Total(Sketch):
    """Keeps only `total`: the number of items, or the sum of their weights."""

    algorithm = "total"

    @property
    def max_bytes(self) -> int:
        return 32

    def _clear(self) -> None:
        pass

    def _update(self, batch: Batch) -> None:
        pass

    def _merge(self, others: Sequence[Self]) -> None:
        pass

    def _dump(self) -> list[Any]:
        return []

    def _restore(self, fields: list[Any]) -> None:
        if fields:
            raise ValueError("it holds more than a total")


class Count(Estimator[Total]):
    """The `count` type. It has no readings: its answer is the total, which every type gives as `items`."""

    type = "count"
    algorithm = "total"
    metrics = ()
    needs_field = False
    shrink_advice = "lower max_groups"

    def build(self, seed: int) -> Total:
        return Total()

    def answer(self, sketch: Total, context: Context[Total]) -> Answer:
        return Answer([])

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        return answer
