"""The `moment` type, and what the sketches of the frequency moments (Fk) share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, TypeVar

from pydantic import Field

from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.estimator import Answer, Context, Display, Estimator, Metric, Reading, Share, Truth

MIN_K, MAX_K = 2, 8


def require_order(k: int) -> None:
    """Raises ValueError unless k is a moment that the sketches can estimate."""
    if not MIN_K <= k <= MAX_K:
        raise ValueError(f"k must lie between {MIN_K} and {MAX_K}, not {k}")


def exact_moment(counts: Mapping[str, int], k: int) -> int:
    return sum(count**k for count in counts.values())


def with_overflow(estimate: Estimate, overflow: float, most_in_overflow: int, k: int) -> Estimate:
    """Raises the upper bound of a group's Fk to allow for its items in the overflow.

    The overflow's own Fk is at most `overflow`, and at most `most_in_overflow` of its items are the group's.
    The new bound follows from Minkowski's inequality.
    """
    if not (root := min(overflow ** (1 / k), most_in_overflow)):
        return estimate
    # The last factor outweighs the roots' rounding, which matters when both streams are one item.
    return estimate._replace(upper=(estimate.upper ** (1 / k) + root) ** k * (1 + 1e-13))


MOMENT = Metric(
    "moment",
    "Sum of the k-th powers of the counts of the items (Fk).",
    bounded=True,
    display=Display(title=lambda labels: f"F{labels['k']}"),
)

S = TypeVar("S", bound=Sketch)


class Moment(Estimator[S]):
    """The `moment` type: Fk, the sum of the k-th powers of the items' counts."""

    type = "moment"
    metrics = (MOMENT,)

    k: Annotated[int, Field(ge=MIN_K, le=MAX_K)]
    delta: Share = 0.05

    @abstractmethod
    def estimate(self, sketch: S) -> Estimate:
        """Reads Fk from the sketch, for the config's k."""

    def _overflow_upper_bound(self, overflow: S) -> float:
        return self.estimate(overflow).upper

    def answer(self, sketch: S, context: Context[S]) -> Answer:
        estimate = self.estimate(sketch)
        if context.overflow is not None:
            estimate = with_overflow(
                estimate, self._overflow_upper_bound(context.overflow), context.most_in_overflow, self.k
            )
        return Answer([Reading(MOMENT, estimate, {"k": str(self.k)}, degree=self.k)])

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        return answer.with_exact(lambda _: exact_moment(truth.counts, self.k))
