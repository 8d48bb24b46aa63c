"""Reads the answer from a merged selection: each group's estimates and bounds, and what is incomplete."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

from pipeline.answering.completeness import OVERFLOW, OVERFLOW_CAUSE, Completeness
from pipeline.answering.merge_tree import Node, OverflowBounds, merge_sketches
from pipeline.answering.report import GroupAnswer, WindowAnswer
from pipeline.answering.selection import MergedSelection
from pipeline.config.sketch import SketchConfig
from pipeline.core.labels import OVERFLOW_LABEL
from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.estimator import Answer, Context, Truth
from pipeline.state.exact import ExactCounts
from pipeline.state.group_tally import Labels
from pipeline.state.plan import SketchPlan


class AnswerCache:
    """Keeps the answers for one sketch's groups, so that a selection is not merged again until it changes."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, list[GroupAnswer]] = {}
        self._used: set[Hashable] = set()

    def get(self, version: Hashable, read: Callable[[], Iterable[GroupAnswer]]) -> list[GroupAnswer]:
        """Returns the answers for this version of the cells, and calls `read` only if it has none."""
        if version not in self._answers:
            self._answers[version] = list(read())
        self._used.add(version)
        return self._answers[version]

    def forget_unused(self) -> None:
        """Drops the answers that have not been asked for since the last call."""
        self._answers = {version: self._answers[version] for version in self._used}
        self._used = set()


def read_answer(
    plan: SketchPlan,
    merged: MergedSelection,
    completeness: Completeness,
    exact: MergedSelection | None = None,
    cache: AnswerCache | None = None,
) -> WindowAnswer:
    """Returns the answer for the selection's `max_groups` largest groups, and for `__overflow__`.

    `__overflow__` merges the other selected groups, and the panes' overflow if a selected group may have
    items there. That cannot be split, so it may hold items of groups that were not selected.

    `exact` is the same selection of the sketch's exact copy, whose values are put beside the estimates.
    """
    config, selection = plan.config, merged.selection
    version = merged.version, exact.version if exact else None
    groups = (cache or AnswerCache()).get(version, lambda: _group_answers(plan, merged, exact))
    has_overflowed = any(group.incomplete for group in groups)
    overflow_items = sum(group.items for group in groups if OVERFLOW_LABEL in group.labels.values())
    # These reasons change with time even when no cell does, so they are not cached.
    reasons = completeness.incomplete_reasons(selection)
    if reasons:
        groups = [replace(group, incomplete=[*reasons, *group.incomplete]) for group in groups]
    return WindowAnswer(
        sketch=config.name,
        type=config.estimator.type,
        window=config.window.label if config.window else "all",
        period=selection.period,
        start=selection.start if config.window else None,
        end=selection.end if config.window else None,
        since=completeness.since,
        overflow_items=overflow_items if config.group_by else None,
        groups=groups,
        incomplete=reasons | ({OVERFLOW: OVERFLOW_CAUSE} if has_overflowed else {}),
        backfill=completeness.backfill,
        covers=config.window.covers if config.window else None,
        config=config,
    )


def _group_answers(
    plan: SketchPlan, merged: MergedSelection, exact: MergedSelection | None
) -> Iterator[GroupAnswer]:
    """Merges and answers one group at a time, largest first, and last of all `__overflow__`."""
    config, window, previous = plan.config, merged.window, merged.previous
    weighted = config.weight is not None
    # A sketch with no `group_by` has an answer even if it has no items.
    ranked = merged.groups_by_size() if config.group_by else [()]
    shown, others = ranked[: plan.max_groups], ranked[plan.max_groups :]
    reaches_overflow = merged.reaches_overflow()
    overflow = window.overflow() if reaches_overflow else None
    previous_overflow = previous.overflow() if previous and previous.has_overflow else None
    bounds = window.overflow_bounds
    previous_bounds = previous.overflow_bounds if previous else OverflowBounds()

    def sketch_of(node: Node, group: Labels) -> Sketch:
        return node.sketch(group) if node.has_group(group) else plan.prototype

    for group in shown:
        # A group that may have items in the overflow is incomplete, and its bounds allow for them.
        most, previous_most = bounds.of(group), previous_bounds.of(group)
        context = Context(
            overflow=overflow if most else None,
            most_in_overflow=most,
            previous=sketch_of(previous, group) if previous else None,
            previous_overflow=previous_overflow if previous_most else None,
            previous_most_in_overflow=previous_most,
            weighted=weighted,
        )
        is_complete = not most and not previous_most
        yield _group_answer(config, group, sketch_of(window, group), context, is_complete, exact)
    if reaches_overflow or others:
        parts = chain([window.overflow()] if reaches_overflow else [], map(window.sketch, others))
        labels = (OVERFLOW_LABEL,) * len(config.group_by)
        context = Context(weighted=weighted)
        yield _group_answer(config, labels, merge_sketches(parts), context, is_complete=False, exact=None)


def _group_answer(
    config: SketchConfig,
    group: Labels,
    sketch: Sketch,
    context: Context[Sketch],
    is_complete: bool,
    exact: MergedSelection | None,
) -> GroupAnswer:
    answer = config.estimator.answer(sketch, context)
    exact_items = None
    if exact is not None:
        previous = _exact_counts(exact.previous, group) if exact.previous else None
        truth = Truth(_exact_counts(exact.window, group), previous, context.weighted)
        answer = config.estimator.with_exact_values(answer, truth)
        exact_items = _unscaled(sum(truth.counts.values()), config.weight_scale)
    return GroupAnswer(
        labels={field.label: value for field, value in zip(config.group_by, group, strict=True)},
        items=_unscaled(sketch.total, config.weight_scale),
        incomplete=[] if is_complete else [OVERFLOW],
        answer=_unscaled_answer(answer, config.weight_scale),
        exact_items=exact_items,
    )


def _exact_counts(node: Node, group: Labels) -> Mapping[str, int]:
    sketch = node.sketch(group) if node.has_group(group) else None
    return sketch.counts if isinstance(sketch, ExactCounts) else {}


def _unscaled(number: float, weight_scale: int, degree: int = 1) -> float:
    """Returns the number in the weight's own unit. `degree` is the power of the weights in it: 2 for F2."""
    scale: int = weight_scale**degree
    return number if scale == 1 else number / scale


def _unscaled_answer(answer: Answer, weight_scale: int) -> Answer:
    if weight_scale == 1:
        return answer
    readings = []
    for reading in answer.readings:
        estimate = Estimate(*(_unscaled(number, weight_scale, reading.degree) for number in reading.estimate))
        exact = None if reading.exact is None else _unscaled(reading.exact, weight_scale, reading.degree)
        readings.append(replace(reading, estimate=estimate, exact=exact))
    return replace(answer, readings=readings)
