"""Builds the report of a whole pipeline from views of its partitions."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pipeline.answering.answers import SketchAnswers
from pipeline.answering.completeness import Completeness
from pipeline.answering.hints import hints_for
from pipeline.answering.report import Hint, PartitionView, Report, WindowAnswer
from pipeline.core.pacing import Timer
from pipeline.state.plan import SketchPlan

log = logging.getLogger(__name__)
_REST_FACTOR = 50


class Reporter:
    """With `all_topics`, every sketch reads every partition, whatever its topic: that is how files count."""

    def __init__(self, pipeline: str, plans: Sequence[SketchPlan], all_topics: bool = False) -> None:
        self._pipeline = pipeline
        self._sketches = [SketchAnswers(plan) for plan in plans]
        self._all_topics = all_topics
        self._too_heavy: set[str] = set()
        # The last answers of each sketch that is reading back, and when to merge it again.
        self._resting: dict[str, tuple[list[WindowAnswer], Timer]] = {}
        # The CPU time of those merges, and of the one that ends the reading.
        self.read_back_seconds = 0.0

    def keep_merges(self, keep: bool) -> None:
        """Without them, the next report drops those that it has, and later ones take longer."""
        for sketch in self._sketches:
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
        for sketch in self._sketches:
            plan = sketch.plan
            read = topics if self._all_topics else set(filter(plan.decoder.source.reads, topics))
            own = [view for view in views if view.partition.topic in read]
            for view in own:
                if held := view.sketches.get(plan.fingerprint):
                    _add_skips(skipped, plan.name, held.progress.skipped)
            try:
                answers += (own_answers := self._answers_of(sketch, own, wall, exact))
                hints[plan.name] = hints_for(plan, own, own_answers)
            except OverflowError as error:
                if plan.name not in self._too_heavy:
                    self._too_heavy.add(plan.name)
                    log.error("sketch %s has no answer: %s; lower its weight_scale", plan.name, error)
        return Report(self._pipeline, wall, answers, views, dict(sorted(skipped.items())), hints)

    def _answers_of(
        self, sketch: SketchAnswers, views: list[PartitionView], wall: int, exact: bool
    ) -> list[WindowAnswer]:
        """Reading back changes every pane each time. Merging that often would keep the others waiting."""
        name = sketch.plan.name
        if name in self._resting and not exact:
            answers, rest = self._resting[name]
            if not rest.due and (backfill := Completeness(sketch.plan, views, wall).backfill):
                return [replace(answer, backfill=backfill) for answer in answers]
        started = time.thread_time()
        answers = sketch(views, wall, exact)
        took = time.thread_time() - started
        was_reading_back = self._resting.pop(name, None) is not None
        is_reading_back = any(answer.backfill for answer in answers)
        if was_reading_back or is_reading_back:
            self.read_back_seconds += took
        if is_reading_back:
            self._resting[name] = answers, (rest := Timer())
            rest.set(_REST_FACTOR * took)
        return answers


def _add_skips(total: Counter[tuple[str, str]], sketch: str, skipped: Mapping[str, int]) -> None:
    for reason, amount in skipped.items():
        total[sketch, reason] += amount
