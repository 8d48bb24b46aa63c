"""The `majority` type, which finds the item that makes up more than half of the stream, if any does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from pipeline.sketches.base import Estimate
from pipeline.sketches.estimator import (
    Answer,
    Context,
    Display,
    Estimator,
    FactWording,
    Metric,
    Reading,
    Truth,
)
from pipeline.sketches.misra_gries import MisraGries

MAJORITY_RATIO = Metric(
    "majority_ratio",
    "Share of the only item that may have a majority.",
    bounded=True,
    display=Display(share="itself"),
)

# Boyer–Moore voting is the case of one counter, which leaves the verdict open unless the lead is large.
# With this many it is open only within 3% of one half.
_COUNTERS = 32


class Majority(Estimator[MisraGries]):
    """The `majority` type: names the likeliest item in a small Misra–Gries sketch, and bounds its share.

    The fact `verdict` says whether an item has a majority: "certain", "impossible" or "open". `exact_verdict`
    is never open.
    """

    type = "majority"
    algorithm = "misra_gries"
    metrics = (MAJORITY_RATIO,)
    shrink_advice = "lower max_groups"
    fact_wording: ClassVar[Mapping[str, FactWording]] = {
        # The table of items shows it.
        "candidate": FactWording(),
        "verdict": FactWording(
            by_value={
                "certain": "It has a majority.",
                "impossible": "No item has a majority.",
                "open": "Too close to tell whether any item has a majority.",
            }
        ),
        "exact_verdict": FactWording(by_value={"impossible": "By the exact counts, no item has a majority."}),
        "exact_majority": FactWording("By the exact counts, {} has a majority."),
    }

    def build(self, seed: int) -> MisraGries:
        return MisraGries(counters=_COUNTERS)

    def answer(self, sketch: MisraGries, context: Context[MisraGries]) -> Answer:
        overflow = context.overflow or sketch.empty()
        total, hidden = sketch.total, min(overflow.largest_count, context.most_in_overflow)
        # An item's best case is that its occurrences in the overflow are this group's, and no others are.
        possible = 2 * sketch.largest_count + hidden > total
        items, lower, upper = sketch.bounds()
        if not items:
            return Answer([], {"candidate": None, "verdict": "open" if possible else "impossible"})
        first = min(range(len(items)), key=lambda i: (-upper[i], items[i]))
        item, least, most = items[first], int(lower[first]), int(upper[first])
        in_overflow = overflow.count(item)
        rivals = min(overflow.total - in_overflow.lower, context.most_in_overflow)
        gain = min(in_overflow.upper, context.most_in_overflow)
        share = Estimate(
            (least + most) / (2 * total),
            least / (total + rivals),
            (most + gain) / (total + gain),
        )
        if 2 * least > total + rivals:
            verdict = "certain"
        elif possible:
            verdict = "open"
        else:
            verdict = "impossible"
        # Where no majority is possible the candidate is arbitrary, and each new one would make a series.
        reading = Reading(MAJORITY_RATIO, share, {"item": item}, exported=possible and least > 1)
        return Answer([reading], {"candidate": item, "verdict": verdict})

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        counts, total = truth.counts, sum(truth.counts.values())
        winner = next((item for item, count in counts.items() if 2 * count > total), None)
        with_exact = answer.with_exact(lambda reading: counts.get(reading.labels["item"], 0) / max(total, 1))
        verdict = "impossible" if winner is None else "certain"
        return replace(with_exact, facts={**answer.facts, "exact_verdict": verdict, "exact_majority": winner})
