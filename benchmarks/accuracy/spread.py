"""Measures `spread` at its default size: the widest key's error, and the bounds of every key."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.streams import real_column
from benchmarks.accuracy.study import merged_from, misses_too_often, round_robin
from pipeline.sketches import Batch, PairSample, pair

DELTA = 0.05
LOUD_KEY, LOUD_REPEATS = "loud", 10**6
# Each key's number of distinct values.
GENERATED = {
    "a tenth, among keys with one value": lambda pairs: [pairs // 10] + [1] * (pairs - pairs // 10),
    "10 equal keys": lambda pairs: [pairs // 10] * 10,
    "400 equal keys": lambda pairs: [pairs // 400] * 400,
    "Zipf 1.0": lambda pairs: [pairs // 10 // rank for rank in range(1, pairs // 10 + 1)],
}
REAL = {
    "edits: pages per user": ("edits user", "edits page"),
    "edits: users per channel": ("edits channel", "edits user"),
    "access: paths per client": ("access client", "access path"),
}


class SpreadResult(NamedTuple):
    """The results for `spread` on one input."""

    input: str
    pairs: int
    runs: int
    # The widest key's share of all pairs. The next two are about its error.
    share: float
    p95_error: float
    runs_within_a_tenth: int
    mean_listed: float
    # Runs in which the bounds of any listed key missed, or the bound on all the others.
    bound_misses: int
    # Runs that listed the key with one pair, which should be none.
    loud_listed: int
    max_bytes: int


def _occurrences(name: str, pairs: int) -> list[tuple[str, str]]:
    if name in REAL:
        return list(zip(*map(real_column, REAL[name]), strict=True))
    cached = [
        (str(key), str(value)) for key, width in enumerate(GENERATED[name](pairs)) for value in range(width)
    ]
    return cached + cached[::5]


def measure_spread(name: str, pairs: int, seeds: int) -> SpreadResult:
    """Sketches one input with each seed. Real data ignores `pairs`.

    Each input also gets a loud key, whose one pair comes a million times.
    """
    occurrences = _occurrences(name, pairs)
    exact = Counter(key for key, _ in dict.fromkeys(occurrences)) + Counter([LOUD_KEY])
    ((widest, width),) = exact.most_common(1)
    batches = [
        *round_robin([pair(key, value) for key, value in occurrences]),
        Batch([pair(LOUD_KEY, "")], [LOUD_REPEATS]),
    ]
    errors, listed, misses, loud, size = [], 0, 0, 0, 0
    for seed in range(seeds):
        sketch = merged_from(PairSample(delta=DELTA, seed=seed), batches)
        top = dict(sketch.top(10))
        unlisted = next(amount for key, amount in exact.most_common(11) if key not in top)
        errors.append(abs(sketch.spreads([widest])[0].value / width - 1))
        held = all(lower <= exact[key] <= upper for key, (_, lower, upper) in top.items())
        misses += not held or unlisted > sketch.most_beyond(len(top))
        listed, loud, size = listed + len(top), loud + (LOUD_KEY in top), max(size, len(sketch.to_bytes()))
    return SpreadResult(
        name,
        pairs=exact.total() - 1,
        runs=seeds,
        share=width / (exact.total() - 1),
        p95_error=float(np.quantile(errors, 0.95, method="higher")),
        runs_within_a_tenth=sum(error <= 0.1 for error in errors),
        mean_listed=listed / seeds,
        bound_misses=misses,
        loud_listed=loud,
        max_bytes=size,
    )


def spread_failures(results: Sequence[SpreadResult]) -> list[str]:
    failures = []
    for result in results:
        faults = {
            "its bounds miss too often": misses_too_often(result.bound_misses, result.runs, DELTA),
            "a key with a tenth of the pairs is over 10% off too often": result.share >= 0.1
            and misses_too_often(result.runs - result.runs_within_a_tenth, result.runs, 0.05),
            "a key with one pair is listed": result.loud_listed,
        }
        failures += [f"spread on {result.input}: {fault}" for fault, found in faults.items() if found]
    return failures
