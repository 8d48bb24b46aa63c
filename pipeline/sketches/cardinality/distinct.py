"""The base of the sketches that count distinct items (F0), and the `distinct` type."""

from abc import abstractmethod
from typing import NamedTuple, Self, TypeVar

from pipeline.sketches.base import Estimate, Sketch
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
    round_to_whole,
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
    def estimate(self) -> Estimate:
        """Estimates the number of distinct items."""

    def overlap(self, earlier: Self) -> Overlap:
        """Splits this stream's distinct items into those that `earlier` had too, and new ones.

        The two values add up to `estimate()`. The bounds hold if those of both streams and of their union do.
        """
        now, before = self.estimate(), earlier.estimate()
        # The new items are the union less the earlier stream. HyperLogLog estimates a merged sketch by
        # another formula, so `earlier` is merged with itself: by one formula, the two errors mostly cancel.
        both = self.empty()
        both.merge(earlier, earlier)
        start = both.estimate().value
        both.merge(self)
        union = both.estimate()
        most = max(0, min(now.upper + before.upper - union.lower, now.upper, before.upper))
        least = min(max(0, now.lower + before.lower - union.upper), now.lower, most)
        returning = min(max(now.value - (union.value - start), least), most, now.value)
        new = now.value - returning
        least_new = max(0, union.lower - before.upper, now.lower - most)
        most_new = min(union.upper - before.lower, now.upper - least)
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
    """Returns an upper bound on the distinct items that a group has in an overflow."""
    return 0 if overflow is None else min(overflow.estimate().upper, most_in_overflow)


class Distinct(Estimator[D]):
    """The `distinct` type. With `returning`, it also tells returning items from new ones."""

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
            # An item in this window's overflow may be returning or new. One in the earlier overflow may
            # mean that an item that looks new is returning.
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
