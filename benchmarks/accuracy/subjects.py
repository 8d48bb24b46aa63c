"""The estimators under study, and how one run of each is judged against the exact answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from benchmarks.accuracy.streams import Stream
from pipeline.sketches import (
    AmsMoment,
    CountSketch,
    Cumulants,
    Estimate,
    HeadTail,
    HyperLogLog,
    MinHash,
    MisraGries,
    Sketch,
    TugOfWar,
)
from pipeline.sketches.estimator import Context
from pipeline.sketches.majority import Majority
from pipeline.sketches.tally import power_sum

# Each tier has its own number of seeds: the types' default algorithms; the others at a coarse ε; slow ones.
DEFAULT, COARSE, SLOW = range(3)


class Outcome(NamedTuple):
    """How one answer compares with the exact one.

    `error` and `width` are shares of the exact value, or for frequent items of the stream's length.
    """

    error: float
    width: float
    bounds_held: bool
    # Whether the bounds are as narrow as they were promised to be.
    bounds_useful: bool
    # The upper bound over the lower.
    ratio: float = 1


@dataclass(frozen=True)
class Subject:
    """An estimator under study: how to build it, how to judge it, and what it promises."""

    name: str
    build: Callable[[Stream], Sketch]
    # One sketch may give several answers, each with a suffix to the name.
    judge: Callable[[Any, Stream], dict[str, Outcome]]
    # None: only the bounds are promised.
    epsilon: float | None
    delta: float
    tier: int = DEFAULT
    # True keeps each item in one partition, for a sketch that cannot merge parts that share items.
    by_item: bool = False


def _compare(estimate: Estimate, exact: int, epsilon: float | None) -> Outcome:
    value, lower, upper = estimate
    useful = epsilon is None or (
        value / (1 + epsilon) <= lower * (1 + 1e-12) and upper * (1 - 1e-12) <= value / (1 - epsilon)
    )
    return Outcome(value / exact - 1, (upper - lower) / exact, lower <= exact <= upper, useful, upper / lower)


def _moment(stream: Stream, k: int) -> int:
    return power_sum(stream.counts[stream.counts > 0], k)


def _promising(
    name: str,
    k: int,
    build: Callable[[Stream, float, float], Sketch],
    epsilon: float,
    delta: float = 0.05,
    **rest: Any,
) -> Subject:
    """Returns a subject that promises Fk within 1 ± ε."""
    return Subject(
        f"{name}, ε {epsilon}" + ("" if delta == 0.05 else f", δ {delta}"),
        lambda stream: build(stream, epsilon, delta),
        lambda sketch, stream: {"": _compare(sketch.estimate(), _moment(stream, k), epsilon)},
        epsilon,
        delta,
        **rest,
    )


def _seeded(kind: Callable[[float, float, int], Sketch]) -> Callable[[Stream, float, float], Sketch]:
    return lambda stream, epsilon, delta: kind(epsilon, delta, stream.seed)


def _ams(k: int) -> Callable[[Stream, float, float], Sketch]:
    # The universe is the length of the table of counts: the number of keys that the input draws from.
    return lambda stream, epsilon, delta: AmsMoment(k, len(stream.counts), epsilon, delta, stream.seed)


def _judge_moments(*orders: int) -> Callable[[HeadTail | Cumulants, Stream], dict[str, Outcome]]:
    return lambda sketch, stream: {
        f" F{k}": _compare(sketch.estimate(k), _moment(stream, k), None) for k in orders
    }


def _judge_heavy_hitters(sketch: MisraGries, stream: Stream) -> dict[str, Outcome]:
    """Takes the worst error among the ten most frequent items, and checks the bounds of every item."""
    items, lower, upper = sketch.bounds()
    exact = stream.counts_of(items)
    all_large_are_held = (exact > sketch.error).sum() == (stream.counts > sketch.error).sum()
    held = bool(all_large_are_held and ((lower <= exact) & (exact <= upper)).all())
    top = stream.top(10)
    errors = [count.value for count in sketch.counts(stream.names(top))] - stream.counts[top]
    width = sketch.error / sketch.total
    return {"": Outcome(max(errors, key=abs) / sketch.total, width, held, width <= 1 / sketch.capacity)}


def _judge_majority(sketch: MisraGries, stream: Stream) -> dict[str, Outcome]:
    answer = Majority().answer(sketch, Context())
    has_majority = 2 * stream.counts.max() > sketch.total
    right = answer.facts["verdict"] != ("impossible" if has_majority else "certain")
    if not answer.readings:
        return {"": Outcome(0, sketch.error / sketch.total, right, True)}
    value, lower, upper = answer.readings[0].estimate
    exact = stream.counts_of([answer.facts["candidate"]])[0] / sketch.total
    held = bool(right and lower <= exact <= upper)
    return {"": Outcome(value - exact, upper - lower, held, upper - lower <= 1 / sketch.capacity)}


SUBJECTS = (
    _promising("hll F0", 0, lambda _, epsilon, delta: HyperLogLog(epsilon, delta), 0.02),
    _promising("minhash F0", 0, _seeded(MinHash), 0.02, tier=SLOW),
    _promising("minhash F0", 0, _seeded(MinHash), 0.1, tier=COARSE),
    _promising("count_sketch F2", 2, _seeded(CountSketch), 0.05),
    _promising("count_sketch F2", 2, _seeded(CountSketch), 0.2, delta=0.001, tier=COARSE),
    _promising("tug_of_war F2", 2, _seeded(TugOfWar), 0.05, tier=SLOW),
    _promising("tug_of_war F2", 2, _seeded(TugOfWar), 0.3, tier=COARSE),
    Subject("head_tail", lambda stream: HeadTail(seed=stream.seed), _judge_moments(2, 3, 4, 8), None, 0.05),
    _promising("ams F2", 2, _ams(2), 0.5, by_item=True, tier=COARSE),
    _promising("ams F3", 3, _ams(3), 0.5, by_item=True, tier=SLOW),
    Subject("heavy_hitters, ε 0.001", lambda _: MisraGries(), _judge_heavy_hitters, 0.001, 0),
    Subject("majority", lambda _: Majority().build(0), _judge_majority, None, 0),
)
CUMULANTS = Subject("cumulants", lambda stream: Cumulants(seed=stream.seed), _judge_moments(3, 4), None, 0.05)
