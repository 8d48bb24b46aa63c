"""The standing answers of a sketch: those for the window in its config, which every report has."""

from collections.abc import Iterable, Iterator, Sequence

from pipeline.answering.answers import AnswerCache, read_answer
from pipeline.answering.completeness import Completeness
from pipeline.answering.merge_tree import MergeTree
from pipeline.answering.report import PartitionView, WindowAnswer
from pipeline.answering.selection import Selection, leaves_of, merge_selection
from pipeline.state.exact import ExactCounts, exact_fingerprint
from pipeline.state.plan import SketchPlan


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
