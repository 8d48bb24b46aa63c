"""One small configuration of every algorithm in the catalog, and streams that all of them can take."""

import random
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pipeline.sketches import Batch
from pipeline.sketches.catalog import ESTIMATORS
from pipeline.sketches.estimator import Context, Estimator, Truth


@dataclass(frozen=True)
class Case:
    """One estimator, and what the tests that all sketches share need to know of it."""

    estimator: Estimator
    # Keys that give the sketch another shape.
    reshaped: dict | None
    # Whether the bytes are the same in any order and batching.
    orderless: bool
    seeded: bool = True

    @property
    def name(self):
        return f"{self.estimator.type}-{self.estimator.algorithm}"

    @property
    def takes_any_text(self):
        return not self.estimator.invalid_items(["text"])

    def sketch(self, *batches, seed=0):
        sketch = self.estimator.build(seed)
        for batch in batches:
            sketch.update(batch)
        return sketch

    def answer_with_exact(self, sketch, items, **context):
        """Returns the sketch's answer, with the exact values for `items` beside it."""
        answer = self.estimator.answer(sketch, Context(**context))
        assert answer.readings or answer.facts or not (sketch.total and self.estimator.metrics)
        return self.estimator.with_exact_values(answer, Truth(Counter(items)))


def estimator(kind, algorithm=None, **keys):
    """Returns the estimator of a type, with these config keys."""
    return next(e for e in ESTIMATORS if e.type == kind and algorithm in (None, e.algorithm))(**keys)


CASES = [
    Case(estimator("distinct", epsilon=0.1, delta=0.001), {"epsilon": 0.05}, orderless=False, seeded=False),
    Case(estimator("distinct", "minhash", epsilon=0.2), {"epsilon": 0.1}, orderless=True),
    Case(estimator("f2", epsilon=0.4, delta=0.01), {"delta": 0.2}, orderless=True),
    Case(estimator("f2", "tug_of_war", epsilon=0.4, delta=0.01), {"epsilon": 0.3}, orderless=True),
    Case(estimator("moment", k=3, counters=64, sample_size=128), {"sample_size": 64}, orderless=False),
    Case(estimator("moment", "ams", k=2, universe=10_000, epsilon=0.6, delta=0.3), {"k": 3}, orderless=False),
    Case(estimator("moment", "cumulants", k=3, buckets=2048), {"buckets": 1024}, orderless=True),
    Case(estimator("heavy_hitters", epsilon=0.02), {"epsilon": 0.01}, orderless=False, seeded=False),
    Case(estimator("majority"), None, orderless=False, seeded=False),
    Case(estimator("sample"), {"size": 21}, orderless=True),
    Case(estimator("missing"), {"capacity": 17}, orderless=True),
    Case(estimator("count"), None, orderless=True, seeded=False),
    # An item with no `|` is a key with one value.
    Case(estimator("spread", per="key", size=128), {"size": 64}, orderless=True),
    Case(estimator("quantiles", quantiles=[0.1, 0.5, 0.99]), {"epsilon": 0.02}, orderless=True, seeded=False),
]


def skewed(length, seed=0):
    """Returns decimal items, a few of them frequent and about half seen once."""
    draw = random.Random(seed).random
    return [str(int(1 / (draw() + 1e-9) ** 12) % 10**9) for _ in range(length)]


def positioned(items, indexes=None):
    """Returns a batch of the items at `indexes`, each with its position in the whole stream."""
    indexes = range(len(items)) if indexes is None else indexes
    return Batch([items[index] for index in indexes], positions=np.array(indexes, np.uint64))


def split(items, parts):
    """Splits the items into batches that share none, which is all that `ams` can merge."""
    return [
        positioned(items, [index for index, item in enumerate(items) if int(item) % parts == part])
        for part in range(parts)
    ]


def assert_bounds_hold(answer):
    for reading in answer.readings:
        value, lower, upper = reading.estimate
        assert lower <= value <= upper
        if reading.metric.bounded or reading.metric.name.startswith("missing"):
            assert lower <= reading.exact <= upper, reading
    assert all(answer.facts.get("exact_counts", []))
    assert answer.facts.get("exact_unlisted_at_most", 0) <= answer.facts.get("unlisted_at_most", 0)


def assert_exact(answer):
    assert_bounds_hold(answer)
    for reading in answer.readings:
        # With repeats, `missing` gives only a lower bound.
        if reading.exact is not None and answer.facts.get("recovered", True):
            assert reading.estimate == (reading.exact,) * 3, reading
