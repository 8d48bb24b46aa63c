"""Merges a sketch less often while it backfills, so that the answers of the others stay fresh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeline.answering.completeness import backfill_of
from pipeline.answering.report import PartitionView, WindowAnswer
from pipeline.answering.reporter import Reporter
from pipeline.core.clock import Clock
from pipeline.core.pacing import Timer
from pipeline.state.plan import SketchPlan

# After merging a sketch that backfills, it is left alone for this many times as long as the merge took.
_BACK_OFF_FACTOR = 50


class _BackOff(NamedTuple):
    """A sketch's last answers, which are repeated until the timer is due."""

    answers: list[WindowAnswer]
    timer: Timer


class PacedReporter(Reporter):
    """A reporter that backs off from the sketches that backfill.

    A backfill changes every pane with every checkpoint, so no cached merge helps, and each report would
    merge the whole sketch again.
    """

    def __init__(self, pipeline: str, plans: Sequence[SketchPlan], clock: Clock) -> None:
        super().__init__(pipeline, plans)
        # The processor time spent on merges during backfills, each backfill's last merge included.
        self.backfill_seconds = 0.0
        self._clock = clock
        self._back_offs: dict[str, _BackOff] = {}

    def answers_of(
        self, plan: SketchPlan, views: Sequence[PartitionView], wall: int, exact: bool
    ) -> list[WindowAnswer]:
        back_off = self._back_offs.get(plan.name)
        if back_off and not back_off.timer.due and (backfill := backfill_of(plan, views)):
            return [replace(answer, backfill=backfill) for answer in back_off.answers]
        started = self._clock.cpu_seconds()
        answers = super().answers_of(plan, views, wall, exact)
        took = self._clock.cpu_seconds() - started
        self._back_offs.pop(plan.name, None)
        if any(answer.backfill for answer in answers):
            self._back_offs[plan.name] = _BackOff(answers, Timer(self._clock, _BACK_OFF_FACTOR * took))
        if back_off or plan.name in self._back_offs:
            self.backfill_seconds += took
        return answers
