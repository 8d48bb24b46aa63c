"""Turns one sketch's state in every partition into its answers."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeline.answering.completeness import OVERFLOW, OVERFLOW_CAUSE, Completeness
from pipeline.answering.merge import Leaf, MergeTree, Node, OverflowBounds, merge_sketches
from pipeline.answering.report import GroupAnswer, PartitionView, WindowAnswer
from pipeline.answering.spans import Span, every_span, spans_at
from pipeline.core.labels import OVERFLOW_LABEL
from pipeline.core.messages import Partition
from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.estimator import Answer, Context, Truth
from pipeline.state.exact import ExactCounts, exact_fingerprint
from pipeline.state.group_tally import Labels
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import ALL_TIME, Group, kept_groups

_Panes = dict[int, dict[Partition, Leaf]]
_EVERYTHING = Span(ALL_TIME, ALL_TIME + 1)


class _Windows(NamedTuple):
    """A span's window, and the one before if it asks for that."""

    own: Node
    earlier: Node | None

    @property
    def version(self) -> Hashable:
        return self.own.version, self.earlier.version if self.earlier else None


class SketchAnswers:
    """Keeps the merges and answers of one call for the next."""

    def __init__(self, plan: SketchPlan) -> None:
        self.plan = plan
        self.tree = MergeTree(plan.prototype)
        self._exact_tree = MergeTree(ExactCounts())
        self._exact_tree.keeps_merges = False
        self._groups: dict[Hashable, list[GroupAnswer]] = {}

    def __call__(self, views: Sequence[PartitionView], wall: int, exact: bool) -> list[WindowAnswer]:
        """`views` are the partitions that this sketch reads. With `exact`, they hold its exact twin too."""
        fingerprint = self.plan.fingerprint
        panes = _panes(views, fingerprint)
        exact_panes = _panes(views, exact_fingerprint(self.plan)) if exact else None
        clocks = [
            view.sketches[fingerprint].progress.watermark for view in views if fingerprint in view.sketches
        ]
        now = min(wall, max(clocks)) if self.plan.by_stream_clock and max(clocks, default=-1) >= 0 else wall
        if self.plan.panes is None:
            spans = [_EVERYTHING]
        elif self.plan.keeps_expired:
            spans = list(every_span(self.plan, panes, now))
        else:
            spans = spans_at(self.plan, now)
        completeness, since = Completeness(self.plan, views, wall), self._since(views)
        known, self._groups = self._groups, {}
        answers = []
        for index, span in enumerate(spans, start=1):
            windows = _windows(self.tree, panes, span)
            truths = None if exact_panes is None else _windows(self._exact_tree, exact_panes, span)
            version = windows.version, truths and truths.version
            groups = known[version] if version in known else list(self._group_answers(windows, truths))
            self._groups[version] = groups
            answers.append(self._answer(span, groups, completeness, since))
            if self.plan.keeps_expired or index == len(spans):
                self.tree.forget_unused()
                self._exact_tree.forget_unused()
        return answers

    def _since(self, views: Sequence[PartitionView]) -> int | None:
        """From when on nothing is left out: the latest start in mid-stream, or else the first message."""
        holders = [view for view in views if self.plan.fingerprint in view.sketches]
        own = [view.sketches[self.plan.fingerprint].progress for view in holders]
        starts = [one.since or (one.began_late.likely_end if one.began_late else None) for one in own]
        firsts = [view.progress.first_timestamp for view in holders if view.progress]
        return max(filter(None, starts), default=None) or min(filter(None, firsts), default=None)

    def _answer(
        self, span: Span, groups: list[GroupAnswer], completeness: Completeness, since: int | None
    ) -> WindowAnswer:
        config, incomplete_reasons = self.plan.config, completeness.incomplete_reasons(span)
        overflowed = any(group.incomplete for group in groups)
        pooled = sum(group.items for group in groups if OVERFLOW_LABEL in group.labels.values())
        if incomplete_reasons:
            groups = [replace(group, incomplete=[*incomplete_reasons, *group.incomplete]) for group in groups]
        return WindowAnswer(
            sketch=config.name,
            type=config.estimator.type,
            window=config.window.label if config.window else "all",
            period=span.period,
            start=span.start if config.window else None,
            end=span.end if config.window else None,
            since=since,
            overflow_items=pooled if config.group_by else None,
            groups=groups,
            incomplete=incomplete_reasons | ({OVERFLOW: OVERFLOW_CAUSE} if overflowed else {}),
            backfill=completeness.backfill,
            covers=config.window.covers if config.window else None,
            config=config,
        )

    def _group_answers(self, windows: _Windows, truths: _Windows | None) -> Iterator[GroupAnswer]:
        """The `max_groups` largest groups, then the overflow with all the others in it."""
        window, config = windows.own, self.plan.config
        totals = window.totals
        ranked = (
            sorted(kept_groups(totals), key=lambda group: (-totals[group], group))
            if config.group_by
            else [()]
        )
        overflow, overflow_earlier = _overflow(window), _overflow(windows.earlier)
        pooled, pooled_earlier = (
            window.pooled,
            windows.earlier.pooled if windows.earlier else OverflowBounds(),
        )
        for group in ranked[: self.plan.max_groups]:
            most, most_earlier = pooled.of(group), pooled_earlier.of(group)
            context = Context(
                overflow=overflow if most else None,
                most_in_overflow=most,
                previous=self._sketch(windows.earlier, group) if windows.earlier else None,
                previous_overflow=overflow_earlier if most_earlier else None,
                previous_most_in_overflow=most_earlier,
                weighted=config.weight is not None,
            )
            whole = not most and not most_earlier
            yield self._group_answer(group, self._sketch(window, group), context, whole, truths)
        if rest := [*([None] if overflow else []), *ranked[self.plan.max_groups :]]:
            labels = (OVERFLOW_LABEL,) * len(config.group_by)
            context = Context(weighted=config.weight is not None)
            yield self._group_answer(labels, merge_sketches(map(window.sketch, rest)), context, False, None)

    def _sketch(self, window: Node, group: Group) -> Sketch:
        return window.sketch(group) if window.holds(group) else self.plan.prototype

    def _group_answer(
        self, group: Labels, sketch: Sketch, context: Context[Sketch], whole: bool, truths: _Windows | None
    ) -> GroupAnswer:
        config = self.plan.config
        answer = config.estimator.answer(sketch, context)
        exact_items = None
        if truths is not None:
            before = _counts(truths.earlier, group) if truths.earlier else None
            truth = Truth(_counts(truths.own, group), before, context.weighted)
            answer = config.estimator.with_exact_values(answer, truth)
            exact_items = self._unscale(sum(truth.counts.values()))
        labels = {field.label: value for field, value in zip(config.group_by, group, strict=True)}
        reasons = [] if whole else [OVERFLOW]
        return GroupAnswer(labels, self._unscale(sketch.total), reasons, self._unscaled(answer), exact_items)

    def _unscale(self, number: float, degree: int = 1) -> float:
        scale = self.plan.config.weight_scale**degree
        return number if scale == 1 else number / scale

    def _unscaled(self, answer: Answer) -> Answer:
        if self.plan.config.weight_scale == 1:
            return answer
        readings = [
            replace(
                reading,
                estimate=Estimate(*(self._unscale(number, reading.degree) for number in reading.estimate)),
                exact=None if reading.exact is None else self._unscale(reading.exact, reading.degree),
            )
            for reading in answer.readings
        ]
        return replace(answer, readings=readings)


def _panes(views: Sequence[PartitionView], fingerprint: str) -> _Panes:
    panes: _Panes = defaultdict(dict)
    for view in views:
        if own := view.sketches.get(fingerprint):
            for start, leaf in own.panes.items():
                panes[start][view.partition] = leaf
    return panes


def _windows(tree: MergeTree, panes: _Panes, span: Span) -> _Windows:
    def between(start: int, end: int) -> Node:
        return tree.window({pane: leaves for pane, leaves in panes.items() if start <= pane < end})

    earlier = None if span.earlier is None else between(span.earlier, span.start)
    return _Windows(between(span.start, span.end), earlier)


def _overflow(window: Node | None) -> Sketch | None:
    return window.sketch(None) if window and window.holds(None) else None


def _counts(window: Node, group: Group) -> Mapping[str, int]:
    sketch = window.sketch(group) if window.holds(group) else None
    return sketch.counts if isinstance(sketch, ExactCounts) else {}
