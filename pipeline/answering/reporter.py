"""Builds the report of a whole pipeline from views of its partitions."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from pipeline.answering.answers import SketchAnswers
from pipeline.answering.hints import hints_for
from pipeline.answering.report import Hint, PartitionView, Report, WindowAnswer
from pipeline.state.plan import SketchPlan

log = logging.getLogger(__name__)


class Reporter:
    """With `all_topics`, every sketch reads every partition, whatever its topic: that is how files count."""

    def __init__(self, pipeline: str, plans: Sequence[SketchPlan], all_topics: bool = False) -> None:
        self._pipeline = pipeline
        self._sketches = {plan: SketchAnswers(plan) for plan in plans}
        self._all_topics = all_topics
        self._too_heavy: set[str] = set()

    def keep_merges(self, keep: bool) -> None:
        """Without them, the next report drops those that it has, and later ones take longer."""
        for sketch in self._sketches.values():
            sketch.tree.keeps_merges = keep

    def report(self, views: Iterable[PartitionView], wall: int, exact: bool = False) -> Report:
        views = sorted(views, key=lambda view: view.partition)
        topics = {view.partition.topic for view in views}
        answers: list[WindowAnswer] = []
        hints: dict[str, list[Hint]] = {}
        skipped: Counter[tuple[str, str]] = Counter()
        for view in views:
            if view.progress:
                _add_skips(skipped, "", view.progress.skipped)
        for plan in self._sketches:
            read = topics if self._all_topics else set(filter(plan.source.reads, topics))
            own = [view for view in views if view.partition.topic in read]
            for view in own:
                if held := view.sketches.get(plan.fingerprint):
                    _add_skips(skipped, plan.name, held.progress.skipped)
            try:
                answers += (own_answers := self.answers_of(plan, own, wall, exact))
                hints[plan.name] = hints_for(plan, own, own_answers)
            except OverflowError as error:
                if plan.name not in self._too_heavy:
                    self._too_heavy.add(plan.name)
                    log.error("sketch %s has no answer: %s; lower its weight_scale", plan.name, error)
        return Report(self._pipeline, wall, answers, views, dict(sorted(skipped.items())), hints)

    def answers_of(
        self, plan: SketchPlan, views: Sequence[PartitionView], wall: int, exact: bool
    ) -> list[WindowAnswer]:
        """Merges one sketch from the partitions that it reads, and answers for each of its windows."""
        return self._sketches[plan](views, wall, exact)


def _add_skips(total: Counter[tuple[str, str]], sketch: str, skipped: Mapping[str, int]) -> None:
    for reason, amount in skipped.items():
        total[sketch, reason] += amount
