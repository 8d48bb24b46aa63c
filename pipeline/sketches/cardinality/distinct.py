"""What the F0 algorithms share, and the `distinct` type."""

from abc import abstractmethod
from typing import NamedTuple, Self, TypeVar

from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.display import Display, round_to_whole
from pipeline.sketches.estimator import (
    Answer,
    Context,
    Estimator,
    Metric,
    Placement,
    Reading,
    Share,
    Truth,
    require_window_before,
)

EXACT_LIMIT = 1024


class Overlap(NamedTuple):
    """A stream's distinct items, split by whether an earlier stream had them too."""

    returning: Estimate
    new: Estimate


class DistinctSketch(Sketch):
    """Counts distinct items: exactly up to 1,024, then within 1 ± ε with probability 1 − δ."""

    epsilon: float

    @abstractmethod
    def estimate(self) -> Estimate: ...

    def overlap(self, earlier: Self) -> Overlap:
        """The values add up to `estimate()`. The bounds hold if those of both streams and their union do."""
        own, before = self.estimate(), earlier.estimate()
        # HyperLogLog reads a merged sketch by another formula. If it reads both sides of the subtraction
        # by that one, their errors mostly cancel.
        both = self.empty()
        both.merge(earlier, earlier)
        start = both.estimate().value
        both.merge(self)
        union = both.estimate()
        most = max(0, min(own.upper + before.upper - union.lower, own.upper, before.upper))
        least = min(max(0, own.lower + before.lower - union.upper), own.lower, most)
        returning = min(max(own.value - (union.value - start), least), most, own.value)
        new = own.value - returning
        least_new = max(0, union.lower - before.upper, own.lower - most)
        most_new = min(union.upper - before.lower, own.upper - least)
        return Overlap(
            Estimate(returning, least, most), Estimate(new, min(least_new, new), max(most_new, new))
        )

    def _bounded(self, value: float) -> Estimate:
        return Estimate.within(value, self.epsilon, EXACT_LIMIT + 1, self.total)


DISTINCT = Metric("distinct", "Distinct items (F0).", bounded=True, display=Display(rounding=round_to_whole))
RETURNING = Metric(
    "distinct_returning",
    "Distinct items that the window before had too.",
    bounded=True,
    display=Display(title="also in the window before", rounding=round_to_whole),
)
NEW = Metric(
    "distinct_new",
    "Distinct items that the window before did not have.",
    bounded=True,
    display=Display(title="new in this window", rounding=round_to_whole),
)

D = TypeVar("D", bound=DistinctSketch)


def _most_hidden(overflow: DistinctSketch | None, most_in_overflow: int) -> float:
    """The most distinct items that a group has in an overflow."""
    return 0 if overflow is None else min(overflow.estimate().upper, most_in_overflow)


class Distinct(Estimator[D]):
    type = "distinct"
    metrics = (DISTINCT, RETURNING, NEW)
    takes_weight = False

    epsilon: Share = 0.02
    delta: Share = 0.05
    returning: bool = False

    def check_placement(self, placement: Placement) -> None:
        if self.returning:
            require_window_before("returning", placement)

    def answer(self, sketch: D, context: Context[D]) -> Answer:
        hidden = _most_hidden(context.overflow, context.most_in_overflow)
        distinct = sketch.estimate().raised(hidden)
        readings = [Reading(DISTINCT, distinct)]
        if self.returning and context.previous is not None:
            returning, new = sketch.overlap(context.previous)
            # An item hidden now may be of either kind. One hidden before may make a new one a returning one.
            hidden_before = _most_hidden(context.previous_overflow, context.previous_most_in_overflow)
            most_before = context.previous.estimate().upper + hidden_before
            most = min(returning.upper + hidden + hidden_before, distinct.upper, most_before)
            readings += [
                Reading(RETURNING, returning._replace(upper=most)),
                Reading(NEW, Estimate(new.value, max(0, new.lower - hidden_before), new.upper + hidden)),
            ]
        return Answer(readings)

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        returning = len(truth.counts.keys() & (truth.previous or {}).keys())
        exact = {DISTINCT: len(truth.counts), RETURNING: returning, NEW: len(truth.counts) - returning}
        return answer.with_exact(lambda reading: exact[reading.metric])

    @property
    def windows_kept(self) -> int:
        return 2 if self.returning else 1

    @property
    def max_series(self) -> int:
        return 9 if self.returning else 3
