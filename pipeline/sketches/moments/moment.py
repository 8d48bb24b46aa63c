"""What the Fk algorithms share, and the `moment` type."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, TypeVar

from pydantic import Field

from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.display import Display
from pipeline.sketches.estimator import Answer, Context, Estimator, Metric, Reading, Share, Truth

MIN_K, MAX_K = 2, 8


def require_order(k: int) -> None:
    if not MIN_K <= k <= MAX_K:
        raise ValueError(f"k must lie between {MIN_K} and {MAX_K}, not {k}")


def exact_moment(counts: Mapping[str, int], k: int) -> int:
    return sum(count**k for count in counts.values())


def with_overflow(own: Estimate, overflow: float, most_in_overflow: int, k: int) -> Estimate:
    """Raises the upper bound as far as a part of another stream could: Minkowski's inequality.

    That stream's moment is at most `overflow`, and the part has at most `most_in_overflow` items.
    """
    if not (root := min(overflow ** (1 / k), most_in_overflow)):
        return own
    # The last factor outweighs the roots' rounding, which matters when both streams are one item.
    return own._replace(upper=(own.upper ** (1 / k) + root) ** k * (1 + 1e-13))


MOMENT = Metric(
    "moment",
    "Sum of the k-th powers of the counts of the items (Fk).",
    bounded=True,
    display=Display(title=lambda labels: f"F{labels['k']}"),
)

S = TypeVar("S", bound=Sketch)


class Moment(Estimator[S]):
    type = "moment"
    metrics = (MOMENT,)

    k: Annotated[int, Field(ge=MIN_K, le=MAX_K)]
    delta: Share = 0.05

    @abstractmethod
    def estimate(self, sketch: S) -> Estimate: ...

    def _most_of(self, overflow: S) -> float:
        return self.estimate(overflow).upper

    def answer(self, sketch: S, context: Context[S]) -> Answer:
        estimate = self.estimate(sketch)
        if context.overflow is not None:
            estimate = with_overflow(
                estimate, self._most_of(context.overflow), context.most_in_overflow, self.k
            )
        return Answer([Reading(MOMENT, estimate, {"k": str(self.k)}, degree=self.k)])

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        return answer.with_exact(lambda _: exact_moment(truth.counts, self.k))
