"""Builds the report of a whole pipeline: each sketch's standing answers, for the window in its config."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from pipeline.answering.answers import AnswerCache, read_answer
from pipeline.answering.completeness import Completeness
from pipeline.answering.hints import hints_for
from pipeline.answering.merge_tree import MergeTree
from pipeline.answering.report import Hint, PartitionView, Report, WindowAnswer
from pipeline.answering.selection import Selection, leaves_of, merge_selection
from pipeline.state.exact import ExactCounts, exact_fingerprint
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


class StandingAnswers:
    """Answers for one sketch's windows, and keeps the merges and answers of one report for the next."""

    def __init__(self, plan: SketchPlan) -> None:
        self._plan = plan
        self._tree = MergeTree(plan.prototype)
        self._exact_tree = MergeTree(ExactCounts(), keep_merges=False)
        self._cache = AnswerCache()

    def keep_merges(self, keep: bool) -> None:
        """See `MergeTree.keep_merges`."""
        self._tree.keep_merges(keep)

    def answers(self, views: Sequence[PartitionView], wall: int, exact: bool) -> list[WindowAnswer]:
        """Returns an answer for each standing selection.

        `views` are the partitions that the sketch reads. With `exact`, they hold its exact copy too.
        """
        plan = self._plan
        leaves = leaves_of(views, plan.fingerprint)
        exact_leaves = leaves_of(views, exact_fingerprint(plan)) if exact else {}
        completeness = Completeness(plan, views, wall)
        answers = []
        try:
            for selection in standing_selections(plan, leaves.keys(), _window_time(plan, views, wall)):
                merged = merge_selection(selection, leaves, self._tree)
                exact_merged = merge_selection(selection, exact_leaves, self._exact_tree) if exact else None
                answers.append(read_answer(plan, merged, completeness, exact_merged, self._cache))
                if plan.keeps_expired:
                    # There may be very many windows, and each shares merges only with its neighbours.
                    self._forget_unused_merges()
        finally:
            self._cache.forget_unused()
        if not plan.keeps_expired:
            self._forget_unused_merges()
        return answers

    def _forget_unused_merges(self) -> None:
        self._tree.forget_unused()
        self._exact_tree.forget_unused()


def standing_selections(plan: SketchPlan, filled_panes: Iterable[int], now: int) -> list[Selection]:
    """Selects the window that holds `now`, and the one before it if it tumbles.

    If the plan keeps expired panes, it selects every window up to `now` that holds one of `filled_panes`.
    """
    if plan.config.window is None:
        return [Selection()]
    if plan.keeps_expired:
        return list(_every_window(plan, filled_panes, now))
    if plan.config.window.tumbles:
        current = _window_at(plan, now, "current")
        return [current, _window_at(plan, current.start - 1, "previous")]
    return [_window_at(plan, now)]


def _window_time(plan: SketchPlan, views: Sequence[PartitionView], wall: int) -> int:
    """Returns the time that windows end at: the wall clock, or under `clock: stream` the newest watermark."""
    if not plan.by_stream_clock:
        return wall
    sketches = [view.sketches[plan.fingerprint] for view in views if plan.fingerprint in view.sketches]
    newest = max((sketch.progress.watermark for sketch in sketches), default=-1)
    return min(wall, newest) if newest >= 0 else wall


def _window_at(plan: SketchPlan, time: int, period: str | None = None) -> Selection:
    """Selects the window whose last pane holds `time`."""
    assert plan.boundaries is not None
    assert plan.config.window is not None
    panes = plan.config.window.panes
    # The panes before the previous period are not kept, so it has nothing to compare with.
    compares = plan.config.estimator.windows_kept > 1 and period != "previous"
    return Selection(
        start=plan.boundaries.start(time, 1 - panes),
        end=plan.boundaries.start(time, 1),
        previous_start=plan.boundaries.start(time, 1 - 2 * panes) if compares else None,
        period=period,
    )


def _every_window(plan: SketchPlan, filled_panes: Iterable[int], now: int) -> Iterator[Selection]:
    """Selects each window up to `now` that holds one of the panes, oldest first."""
    time = 0
    for pane in sorted(filled_panes):
        time = max(time, pane)
        while time <= now and (window := _window_at(plan, time)).start <= pane:
            yield window
            time = window.end
