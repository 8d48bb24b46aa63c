"""Compares `quantiles` with DataSketches' KLL, each at its defaults."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.streams import real_column
from benchmarks.accuracy.study import PARTITIONS, merged_from, round_robin
from pipeline.sketches import LogHistogram

EPSILON = 0.01
PER_MILLE = np.array([1, 10, 100, 250, 500, 750, 900, 990, 999])
Numbers = NDArray[np.float64]

GENERATED: dict[str, Callable[[np.random.Generator, int], Numbers]] = {
    "log-normal": lambda rng, n: rng.lognormal(3, 1, n),
    "Pareto": lambda rng, n: rng.pareto(1, n) + 1,
    "uniform, sorted": lambda rng, n: np.sort(rng.uniform(0, 1000, n)),
    "1e-9 to 1e12, both signs, zeros": lambda rng, n: (
        10 ** rng.uniform(-9, 12, n) * rng.choice([-1, 0, 1], n, p=[0.4, 0.2, 0.4])
    ),
    "a million, ± 0.1%": lambda rng, n: rng.uniform(999_000, 1_001_000, n),
}
REAL = ("edits added", "edits delta", "access bytes")


class Score(NamedTuple):
    """One sketch's size and errors, each the worst over all ranks and runs."""

    size: float
    value_error: float
    rank_error: float


class QuantileResult(NamedTuple):
    """The scores of our sketch and of KLL on one input, and whether ours kept its promises."""

    input: str
    ours: Score
    theirs: Score
    bounds_held: bool
    same_in_any_order: bool


def _score(size: int, values: Sequence[float], ordered: Numbers, exact: Numbers) -> Score:
    """Scores one run. An error at an exact value of zero is relative to the least other magnitude."""
    scale = np.maximum(abs(exact), abs(ordered[ordered != 0]).min())
    below, up_to = (ordered.searchsorted(values, side) / len(ordered) for side in ("left", "right"))
    rank_errors = np.maximum(below - PER_MILLE / 1000, PER_MILLE / 1000 - up_to)
    return Score(size, (abs(np.array(values) - exact) / scale).max(), max(0, rank_errors.max()))


def _kll(numbers: Numbers) -> Any:
    # Imported here, so that the other parts of the study run on a Python for which it has no wheel.
    from datasketches import kll_doubles_sketch

    merged = kll_doubles_sketch()
    for partition in range(PARTITIONS[-1]):
        part = kll_doubles_sketch()
        part.update(numbers[partition :: PARTITIONS[-1]].copy())
        merged.merge(kll_doubles_sketch.deserialize(part.serialize()))
    return merged


def measure_quantiles(name: str, length: int, seeds: int) -> QuantileResult:
    """Scores both sketches on one input. Real data ignores `length`."""
    ours, theirs, held, same = [], [], True, True
    ranks = (PER_MILLE / 1000).tolist()
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        numbers = np.array(real_column(name), float) if name in REAL else GENERATED[name](rng, length)
        ordered = np.sort(numbers)
        exact = ordered[-(-PER_MILLE * len(ordered) // 1000) - 1]
        items = list(map(repr, numbers.tolist()))
        sketch, in_one_go = merged_from(LogHistogram(EPSILON), round_robin(items)), LogHistogram(EPSILON)
        in_one_go.update(map(items.__getitem__, rng.permutation(len(items)).tolist()))
        same &= sketch.to_bytes() == in_one_go.to_bytes()
        values, lower, upper = zip(*map(sketch.quantile, ranks), strict=True)
        held &= bool(((np.array(lower) <= exact) & (exact <= np.array(upper))).all())
        ours.append(_score(len(sketch.to_bytes()), values, ordered, exact))
        kll = _kll(numbers)
        theirs.append(_score(len(kll.serialize()), kll.get_quantiles(ranks, inclusive=True), ordered, exact))
    return QuantileResult(name, Score(*np.max(ours, axis=0)), Score(*np.max(theirs, axis=0)), held, same)


def quantile_failures(results: Sequence[QuantileResult]) -> list[str]:
    failures = []
    for result in results:
        promises = {
            "off by more than ε": result.ours.value_error <= EPSILON,
            "bounds missed": result.bounds_held,
            "the order matters": result.same_in_any_order,
        }
        failures += [f"quantiles on {result.input}: {fault}" for fault, kept in promises.items() if not kept]
    return failures
