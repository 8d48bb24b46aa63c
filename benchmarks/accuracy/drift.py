"""Measures drift where nothing changed, and where one new key takes over a share of the stream."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.streams import make_stream
from pipeline.sketches import Batch, CountSketch
from pipeline.sketches.estimator import Truth
from pipeline.sketches.moments.f2 import exact_drift

TAKEOVER_SHARES = (0.002, 0.01, 0.05, 1 / 6, 0.5)


class Drift(NamedTuple):
    """The results for drift on one input."""

    input: str
    items: int
    runs: int
    # What drift should stay below between random halves of the stream, and the most that it was.
    floor: float
    worst_halves: float
    # The most drift between a half and itself with every count multiplied, which should be 0.
    worst_multiplied: float
    # The mean drift for each of TAKEOVER_SHARES.
    exact_takeover: list[float]
    estimated_takeover: list[float]
    # Among the takeovers whose exact drift is above twice the floor.
    worst_takeover_error: float


def floor(epsilon: float, f2: float) -> float:
    """Returns the drift that the sketch's error and the scatter of chance can give when nothing changed.

    Drift takes off the mean effect of chance, but not the scatter around that mean.
    """
    return sqrt(epsilon / 2 + 4 / sqrt(f2))


def measure_drift(name: str, length: int, seeds: int, takeover_seeds: int) -> Drift:
    halves, multiplied, floors, takeovers = [], [], [], []
    for seed in range(1, seeds + 1):
        stream = make_stream(name, length, seed)
        shuffled = np.random.default_rng([seed, 1]).permutation(stream.ids)
        now, before = map(stream.counted, np.array_split(shuffled, 2))
        current, previous = _sketch_of(now, seed), _sketch_of(before, seed)
        halves.append(current.drift(previous))
        floors.append(floor(current.epsilon, min(current.estimate().value, previous.estimate().value)))
        if seed <= takeover_seeds:
            multiplied.append(_sketch_of(Batch(now.items, (now.amounts * 7).tolist()), seed).drift(current))
            takeovers.append([_take_over(now, before, previous, share, seed) for share in TAKEOVER_SHARES])
    exact, estimated = np.moveaxis(np.array(takeovers), 2, 0)
    errors = abs(estimated - exact)[exact > 2 * min(floors)]
    means = exact.mean(axis=0).tolist(), estimated.mean(axis=0).tolist()
    return Drift(
        name, len(stream.ids), seeds, min(floors), max(halves), max(multiplied), *means, errors.max(initial=0)
    )


def _take_over(
    now: Batch, before: Batch, previous: CountSketch, share: float, seed: int
) -> tuple[float, float]:
    """Returns the exact and the estimated drift after a new key has taken `share` of the window."""
    counts = {**now.counts, "newcomer": max(round(now.total * share / (1 - share)), 1)}
    return exact_drift(Truth(counts, before.counts)), _sketch_of(Batch.counted(counts), seed).drift(previous)


def _sketch_of(batch: Batch, seed: int) -> CountSketch:
    sketch = CountSketch(seed=seed)
    sketch.update(batch)
    return sketch


def drift_failures(results: list[Drift]) -> list[str]:
    return [
        f"drift on {result.input}, {result.items} items: {problem}"
        for result in results
        for problem, happened in {
            "not 0 for multiplied counts": result.worst_multiplied != 0,
            "above its floor between random halves": result.worst_halves >= result.floor,
            "over 0.05 from the exact value in a takeover": result.worst_takeover_error > 0.05,
        }.items()
        if happened
    ]
