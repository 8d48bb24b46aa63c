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
    """The result of `verify`: a report with exact values in it, and what the log has lost since."""

    report: Report
    plans: Sequence[SketchPlan]
    # Messages that were counted but are no longer in the log, by partition.
    gone: Mapping[Partition, int]

    def conclusion(self) -> str:
        """Says in words how the answers compare with the log.

        Raises if the log disagrees with a count that should be exact, and nothing explains it.
        """
        report = self.report
        if silent := [view.partition for view in report.partitions if view.expected and not view.reporting]:
            partitions = ", ".join(map(str, silent))
            raise SketchpipeError(
                f"the answers are not verified: there is no usable checkpoint of {partitions}"
            )
        differing = [answer for answer in report.answers if any(_differences(answer))]
        if miscounted := [answer for answer in differing if not self._is_explained(answer)]:
            raise SketchpipeError(f"the items of {_names(miscounted)} differ from the log")
        sentences = []
        if self.gone:
            partitions = ", ".join(
                f"{amount:,} of {partition}" for partition, amount in sorted(self.gone.items())
            )
            sentences.append(
                f"The log no longer holds all that was counted. Messages gone: {partitions}. "
                "The exact answers cover only what is left, so they may differ from the estimates."
            )
        if early := [
            answer for answer in differing if self._early_events(answer) and min(_differences(answer)) < 0
        ]:
            sentences.append(
                f"The log has more items than {_names(early)}, by events that were skipped as `future` when "
                "they were read, and whose time has come since."
            )
        return " ".join(sentences) or self._agreement()

    def _agreement(self) -> str:
        answers = self.report.answers
        if overflowed := [answer for answer in answers if _has_other_items(answer)]:
            return f"Items match the log, except in answers of {_names(overflowed)} that are not complete."
        if missed := [answer for answer in answers if _has_missed_bounds(answer)]:
            return (
                f"Items match the log. The bounds of {_names(missed)} miss the exact answer, as delta allows."
            )
        return "Items match the log, and every exact answer lies within its bounds."

    def _is_explained(self, answer: WindowAnswer) -> bool:
        """Whether there is a known reason for the answer's items to differ from the log's.

        Messages that are gone from the log explain only more items, and events that came early only fewer.
        """
        plan = next(plan for plan in self.plans if plan.name == answer.sketch)
        shortened = [view for view in self.report.partitions if self._has_lost(view, plan, answer)]
        # A log that was cut back may have been written again with other messages.
        if any(view.progress and view.progress.data_losses for view in shortened):
            return True
        differences = _differences(answer)
        shortfall = -sum(difference for difference in differences if difference < 0)
        early = self._early_events(answer)
        return (bool(shortened) or max(differences) <= 0) and (
            shortfall <= early or bool(early and plan.config.weight)
        )

    def _has_lost(self, view: PartitionView, plan: SketchPlan, answer: WindowAnswer) -> bool:
        """Whether messages are gone from a partition that has a part in the answer."""
        sketch = view.sketches.get(plan.fingerprint)
        if sketch is None or view.partition not in self.gone:
            return False
        return (
            answer.start is None
            or answer.end is None
            or any(answer.start <= at < answer.end for at in sketch.panes)
        )

    def _early_events(self, answer: WindowAnswer) -> int:
        return self.report.skipped.get((answer.sketch, "future"), 0)


def _differences(answer: WindowAnswer) -> list[float]:
    """Returns each group's items less the log's, but for groups that have items in the overflow."""
    return [
        group.items - group.exact_items
        for group in answer.groups
        if group.exact_items is not None and OVERFLOW not in group.incomplete
    ]


def _has_other_items(answer: WindowAnswer) -> bool:
    return any(group.exact_items not in (None, group.items) for group in answer.groups)


def _has_missed_bounds(answer: WindowAnswer) -> bool:
    return any(_misses(reading) for group in answer.groups for reading in group.answer.readings)


def _misses(reading: Reading) -> bool:
    _, lower, upper = reading.estimate
    return reading.metric.bounded and reading.exact is not None and not lower <= reading.exact <= upper


def _names(answers: Sequence[WindowAnswer]) -> str:
    return ", ".join(sorted({answer.sketch for answer in answers}))
