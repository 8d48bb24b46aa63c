"""The base of the sketches of the second frequency moment (F2), and the `f2` type."""

from abc import abstractmethod
from collections.abc import Sequence
from math import sqrt
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from pipeline.sketches.base import Estimate
from pipeline.sketches.estimator import (
    Answer,
    Context,
    Display,
    Estimator,
    Metric,
    Placement,
    Reading,
    Share,
    Truth,
    require_window_before,
)
from pipeline.sketches.moments.moment import exact_moment, with_overflow
from pipeline.sketches.serialization import pack_integers, unpack_integers
from pipeline.sketches.sizing import median_of_means, require_at_most
from pipeline.sketches.tally import TalliedSketch, Tally, power_sum

Counters = NDArray[np.signedinteger[Any]]


class LinearSketch(TalliedSketch):
    """Estimates F2 within 1 ± ε with probability 1 − δ, from rows of signed counters.

    The counters are linear in the items' counts. So the state is the same in any order of arrival, and
    subtracting two sketches gives the distance between their streams.
    """

    _max_counters: ClassVar[int]
    # The sum of a row's squared counters estimates this many times F2.
    _copies = 1

    def __init__(self, epsilon: float = 0.05, delta: float = 0.05, seed: int = 0) -> None:
        self._configure(epsilon, *median_of_means(epsilon, delta, 2), seed)

    def _configure(self, epsilon: float, rows: int, width: int, seed: int) -> None:
        require_at_most(self._max_counters, rows * width, "counters")
        self.epsilon = epsilon
        self._rows, self._width, self._seed = rows, width, seed
        self._exact_limit = rows * width // 4
        super().__init__(rows=rows, width=width, seed=seed)

    def estimate(self) -> Estimate:
        """Estimates F2, the sum of the squared counts."""
        if (tally := self._exact_counts()) is not None:
            return Estimate.exact(power_sum(tally.amounts, 2))
        rows = sorted(power_sum(row, 2) for row in self._array.reshape(self._rows, -1))
        return Estimate.within(rows[self._rows // 2] / self._copies, self.epsilon, self.total, self.total**2)

    def distance(self, other: Self) -> float:
        """Estimates the Euclidean distance between the two streams' counts. Its square is within 1 ± ε."""
        return sqrt(self._squared_distance(other, 1, 1))

    def drift(self, other: Self, weighted: bool = False) -> float | None:
        """Estimates how far the items' shares moved: 0 for the same mix, and near 1 for unrelated ones.

        It returns None if either stream is empty. The distance that chance alone would give is taken off,
        unless `weighted` says that the counts are sums of weights, and so not random draws.
        """
        if not (self.total and other.total):
            return None
        gap = self._squared_distance(other, self.total, other.total)
        return _drift(gap, [(side.total, side.estimate().value) for side in (self, other)], weighted)

    def _squared_distance(self, other: Self, own_unit: int, other_unit: int) -> float:
        """Estimates the squared distance between the counts, with each side's divided by its unit."""
        self._require_same(other.algorithm, list(other.shape.values()))
        mine, theirs = self._exact_counts(), other._exact_counts()
        if mine is not None and theirs is not None:
            keys = Tally.sum_of([mine, theirs]).keys
            gaps = mine.amounts_of(keys) / own_unit - theirs.amounts_of(keys) / other_unit
            return float(np.square(gaps).sum())
        gaps = self._counters() / own_unit - other._counters() / other_unit
        return float(np.median(np.square(gaps).reshape(self._rows, -1).sum(axis=1))) / self._copies

    def _counters(self) -> Counters:
        """Returns the counters, working them out if the sketch is still exact. They must not be changed."""
        if (tally := self._exact_counts()) is None:
            return self._array
        counters = np.zeros(self._rows * self._width, np.int64)
        self._project(counters, tally)
        return counters

    @abstractmethod
    def _project(self, counters: Counters, tally: Tally) -> None:
        """Adds the counts to `counters`, which holds the rows end to end."""

    @property
    def _array_bytes(self) -> int:
        return 8 * self._rows * self._width

    @property
    def _counter_type(self) -> type[np.signedinteger[Any]]:
        # No counter exceeds the total, so most sketches never need the second four bytes.
        return np.int32 if self.total < 2**31 else np.int64

    def _prepare_array(self) -> None:
        """Creates the counters, or makes them writable and wide enough to hold the total."""
        if len(self._array):
            self._array = self._array.astype(self._counter_type, copy=not self._array.flags.writeable)
        else:
            self._array = np.zeros(self._rows * self._width, self._counter_type)

    def _add_to_array(self, tally: Tally) -> None:
        self._prepare_array()
        self._project(self._array, tally)

    def _merge_arrays(self, others: Sequence[Self]) -> None:
        self._prepare_array()
        for other in others:
            self._array += other._array

    def _dump_array(self) -> list[Any]:
        return list(pack_integers(self._array))

    def _restore_array(self, fields: list[Any]) -> None:
        # Left as narrow as it was saved, and not copied: most loaded sketches are only merged into others.
        self._array = unpack_integers(*fields).reshape(self._rows * self._width)


def _drift(gap: float, windows: Sequence[tuple[int, float]], weighted: bool) -> float:
    """Returns the drift, given the squared distance between two windows' shares, and each one's F1 and F2."""
    chance = 0 if weighted else sum((1 - f2 / f1**2) / (f1 - 1) for f1, f2 in windows if f1 > 1)
    return min(1.0, sqrt(max(0, gap - chance)) / sum(sqrt(f2) / f1 for f1, f2 in windows))


def exact_drift(truth: Truth) -> float | None:
    """Returns what `LinearSketch.drift` estimates, or None if either window is empty."""
    if not (truth.counts and truth.previous):
        return None
    now, before = truth.counts, truth.previous
    m, n = sum(now.values()), sum(before.values())
    gap = sum((now.get(item, 0) * n - before.get(item, 0) * m) ** 2 for item in {*now, *before})
    windows = [(m, exact_moment(now, 2)), (n, exact_moment(before, 2))]
    return _drift(gap / (m * n) ** 2, windows, truth.weighted)


def _round_effective_items(estimate: Estimate) -> Estimate:
    """Rounds to whole numbers, or below ten to one decimal."""
    return Estimate(*(round(number, 1 if number < 10 else None) for number in estimate))


F2 = Metric("f2", "Sum of the squared counts of the items (F2).", bounded=True, display=Display(title="F2"))
COLLISION_RATIO = Metric(
    "f2_collision_ratio",
    "Chance that two random occurrences are one item (F2/F1²).",
    display=Display(title="collision ratio"),
)
DRIFT_RATIO = Metric(
    "f2_drift_ratio",
    "Distance of the items' shares from those of the window before.",
    display=Display(title="drift, from 0 to 1"),
)
EFFECTIVE_ITEMS = Metric(
    "f2_effective_items",
    "This many equally busy items would be as uneven (F1²/F2).",
    display=Display(
        title="effective items",
        rounding=_round_effective_items,
        inverse_of=F2.name,
        remark="That is as uneven as {value} equally busy item{s}.",
    ),
)

L = TypeVar("L", bound=LinearSketch)


class SecondMoment(Estimator[L]):
    """The `f2` type: F2 and the measures of unevenness that follow from it, and with `drift` the drift."""

    type = "f2"
    metrics = (F2, COLLISION_RATIO, DRIFT_RATIO, EFFECTIVE_ITEMS)

    epsilon: Share = 0.05
    delta: Share = 0.05
    drift: bool = False

    def check_placement(self, placement: Placement) -> None:
        if self.drift:
            require_window_before("drift", placement)

    def answer(self, sketch: L, context: Context[L]) -> Answer:
        f2 = without_overflow = sketch.estimate()
        if context.overflow is not None:
            f2 = with_overflow(
                without_overflow, context.overflow.estimate().upper, context.most_in_overflow, 2
            )
        readings = [Reading(F2, f2, degree=2)]
        if sketch.total:
            readings.append(
                Reading(COLLISION_RATIO, Estimate.exact(without_overflow.value / sketch.total**2))
            )
        if self.drift and context.previous is not None:
            drift = sketch.drift(context.previous, context.weighted)
            if drift is not None:
                readings.append(Reading(DRIFT_RATIO, Estimate.exact(drift)))
        if sketch.total:
            readings.append(
                Reading(EFFECTIVE_ITEMS, Estimate.exact(sketch.total**2 / without_overflow.value))
            )
        return Answer(readings)

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        f1, f2 = exact_moment(truth.counts, 1), exact_moment(truth.counts, 2)
        exact = {F2: f2, DRIFT_RATIO: exact_drift(truth)}
        if f1:
            exact |= {COLLISION_RATIO: f2 / f1**2, EFFECTIVE_ITEMS: f1**2 / f2}
        return answer.with_exact(lambda reading: exact.get(reading.metric))

    @property
    def windows_kept(self) -> int:
        return 2 if self.drift else 1

    @property
    def max_series(self) -> int:
        return 6 if self.drift else 5
