"""What `verify` concludes from answers that have exact counts beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pipeline.answering.completeness import OVERFLOW
from pipeline.answering.report import PartitionView, Report, WindowAnswer
from pipeline.core.errors import SketchpipeError
from pipeline.core.messages import Partition
from pipeline.sketches.estimator import Reading
from pipeline.state.plan import SketchPlan


@dataclass(frozen=True)
class Verification:
    report: Report
    plans: Sequence[SketchPlan]
    # Messages that were counted but are no longer in the log, by partition.
    gone: Mapping[Partition, int]

    def conclusion(self) -> str:
        """Raises if the log disagrees with a count that should be exact, and nothing explains it."""
        report = self.report
        if silent := [view.partition for view in report.partitions if view.expected and not view.reporting]:
            places = ", ".join(map(str, silent))
            raise SketchpipeError(f"the answers are not verified: there is no usable checkpoint of {places}")
        differing = [answer for answer in report.answers if any(_differences(answer))]
        if miscounted := [answer for answer in differing if not self._is_explained(answer)]:
            raise SketchpipeError(f"the items of {_names(miscounted)} differ from the log")
        sentences = []
        if self.gone:
            places = ", ".join(
                f"{amount:,} of {partition}" for partition, amount in sorted(self.gone.items())
            )
            sentences.append(
                f"The log no longer holds all that was counted. Messages gone: {places}. "
                "The exact answers cover only what is left, so they may differ from the estimates."
            )
        if early := [answer for answer in differing if self._early(answer) and min(_differences(answer)) < 0]:
            sentences.append(
                f"The log has more items than {_names(early)}, by events that were skipped as `future` when "
                "they were read, and whose time has come since."
            )
        return " ".join(sentences) or self._agreement()

    def _agreement(self) -> str:
        answers = self.report.answers
        if pooled := [
            one for one in answers if any(g.exact_items not in (None, g.items) for g in one.groups)
        ]:
            return f"Items match the log, except in answers of {_names(pooled)} that are not complete."
        if missed := [
            one for one in answers if any(_misses(r) for g in one.groups for r in g.answer.readings)
        ]:
            return (
                f"Items match the log. The bounds of {_names(missed)} miss the exact answer, as delta allows."
            )
        return "Items match the log, and every exact answer lies within its bounds."

    def _is_explained(self, answer: WindowAnswer) -> bool:
        """Messages that are gone explain only a surplus, and early events only a shortfall."""
        plan = next(plan for plan in self.plans if plan.name == answer.sketch)
        shortened = [view for view in self.report.partitions if self._has_lost(view, plan, answer)]
        # A log that was cut back may have been written again with other messages.
        if any(view.progress and view.progress.data_losses for view in shortened):
            return True
        differences = _differences(answer)
        shortfall = -sum(difference for difference in differences if difference < 0)
        early = self._early(answer)
        return (bool(shortened) or max(differences) <= 0) and (
            shortfall <= early or bool(early and plan.config.weight)
        )

    def _has_lost(self, view: PartitionView, plan: SketchPlan, answer: WindowAnswer) -> bool:
        own = view.sketches.get(plan.fingerprint)
        if own is None or view.partition not in self.gone:
            return False
        return (
            answer.start is None
            or answer.end is None
            or any(answer.start <= at < answer.end for at in own.panes)
        )

    def _early(self, answer: WindowAnswer) -> int:
        return self.report.skipped.get((answer.sketch, "future"), 0)


def _differences(answer: WindowAnswer) -> list[float]:
    """Each group's items less the log's. A group with items in the overflow has a good reason to differ."""
    return [
        group.items - group.exact_items
        for group in answer.groups
        if group.exact_items is not None and OVERFLOW not in group.incomplete
    ]


def _misses(reading: Reading) -> bool:
    _, lower, upper = reading.estimate
    return reading.metric.bounded and reading.exact is not None and not lower <= reading.exact <= upper


def _names(answers: Sequence[WindowAnswer]) -> str:
    return ", ".join(sorted({answer.sketch for answer in answers}))
