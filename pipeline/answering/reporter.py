"""Builds the report of a whole pipeline from views of its partitions."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from pipeline.answering.hints import hints_for
from pipeline.answering.report import Hint, PartitionView, Report, WindowAnswer
from pipeline.answering.standing import StandingAnswers
from pipeline.state.plan import SketchPlan

log = logging.getLogger(__name__)


class Reporter:
    """Makes reports, and keeps what it has merged for the next one.

    With `all_topics`, every sketch reads every partition, whatever its topic: that is how files are counted.
    """

    def __init__(self, pipeline: str, plans: Sequence[SketchPlan], all_topics: bool = False) -> None:
        self._pipeline = pipeline
        self._sketches = {plan: StandingAnswers(plan) for plan in plans}
        self._all_topics = all_topics
        # The sketches whose merged total has been too large, which is logged once.
        self._too_heavy: set[str] = set()

    def keep_merges(self, keep: bool) -> None:
        """Turns the caching of merges on or off. Off, the next report frees them, and reports take longer."""
        for sketch in self._sketches.values():
            sketch.keep_merges(keep)

    def report(self, views: Iterable[PartitionView], wall: int, exact: bool = False) -> Report:
        """Returns every sketch's answers at the time `wall`. With `exact`, the views hold exact copies."""
        views = sorted(views, key=lambda view: view.partition)
        topics = {view.partition.topic for view in views}
        answers: list[WindowAnswer] = []
        hints: dict[str, list[Hint]] = {}
        skipped: Counter[tuple[str, str]] = Counter()
        for view in views:
            if view.progress:
                _add_skips(skipped, "", view.progress.skipped)
        for plan in self._sketches:
            topics_read = topics if self._all_topics else set(filter(plan.source.reads, topics))
            views_read = [view for view in views if view.partition.topic in topics_read]
            for view in views_read:
                if sketch := view.sketches.get(plan.fingerprint):
                    _add_skips(skipped, plan.name, sketch.progress.skipped)
            try:
                sketch_answers = self.answers_of(plan, views_read, wall, exact)
                answers += sketch_answers
                hints[plan.name] = hints_for(plan, views_read, sketch_answers)
            except OverflowError as error:
                if plan.name not in self._too_heavy:
                    self._too_heavy.add(plan.name)
                    log.error("sketch %s has no answer: %s; lower its weight_scale", plan.name, error)
        return Report(self._pipeline, wall, answers, views, dict(sorted(skipped.items())), hints)

    def answers_of(
        self, plan: SketchPlan, views: Sequence[PartitionView], wall: int, exact: bool
    ) -> list[WindowAnswer]:
        """Merges one sketch from the partitions that it reads, and answers for each of its windows."""
        return self._sketches[plan].answers(views, wall, exact)


def _add_skips(total: Counter[tuple[str, str]], sketch: str, skipped: Mapping[str, int]) -> None:
    for reason, amount in skipped.items():
        total[sketch, reason] += amount
