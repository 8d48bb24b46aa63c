"""The one rule for whether an answer is complete. docs/metrics.md gives it in the manual's words.

An answer is complete only if it holds every event of its window that was in the log about one checkpoint ago.
This module finds the reasons that hold for a whole selection. answers.py adds `overflow`, group by group.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline.answering.report import PartitionView, SketchView
from pipeline.answering.selection import Selection
from pipeline.core.clock import iso_time
from pipeline.core.labels import OVERFLOW_LABEL, as_label
from pipeline.core.messages import Partition
from pipeline.state.plan import SketchPlan

REASONS = NOT_REPORTING, BEHIND, BEGAN_LATE, DATA_LOSS, OVERFLOW = (
    "not_reporting",
    "behind",
    "began_late",
    "data_loss",
    "overflow",
)
OVERFLOW_CAUSE = f"there are more groups than max_groups, so some of their items are in {OVERFLOW_LABEL}"


class _IncompleteReason(NamedTuple):
    """Why one partition makes answers incomplete. With `until`, it concerns only events up to that time."""

    # One of REASONS.
    name: str
    # In words that follow the partition's name.
    cause: str
    until: int | None = None


def _offsets_behind(view: PartitionView, sketch: SketchView | None) -> int:
    """Returns how far the sketch is behind its partition."""
    return view.progress.next_offset - sketch.progress.next_offset if view.progress and sketch else 0


def backfill_of(plan: SketchPlan, views: Sequence[PartitionView]) -> int:
    """Returns how many offsets the sketch has yet to read to be level with the other sketches."""
    return sum(_offsets_behind(view, view.sketches.get(plan.fingerprint)) for view in views if view.expected)


def _counted_since(plan: SketchPlan, views: Sequence[PartitionView]) -> int | None:
    """Returns the time from which nothing is left out: the latest late start, or else the first message."""
    late_starts, first_messages = [], []
    for view in views:
        if sketch := view.sketches.get(plan.fingerprint):
            gap = sketch.progress.began_late
            late_starts.append(sketch.progress.since or (gap.likely_end if gap else None))
            first_messages.append(view.progress.first_timestamp if view.progress else None)
    return max(filter(None, late_starts), default=None) or min(filter(None, first_messages), default=None)


class Completeness:
    """Says what one sketch's answers are missing at one moment. `views` are the partitions that it reads."""

    def __init__(self, plan: SketchPlan, views: Sequence[PartitionView], wall: int) -> None:
        self._plan = plan
        self._wall = wall
        self._has_partitions = bool(views)
        self.backfill = backfill_of(plan, views)
        self.since = _counted_since(plan, views)
        self._reasons = [(view.partition, reason) for view in views for reason in self._reasons_of(view)]

    def incomplete_reasons(self, selection: Selection) -> dict[str, str]:
        """Returns the reasons that hold for every group of the selection, each with its cause in words."""
        if not self._has_partitions:
            return {NOT_REPORTING: "no topic matches"}
        found = defaultdict(list)
        for partition, reason in self._reasons:
            if self._concerns(reason, selection):
                found[reason.name].append((partition, reason))
        return {name: _summary(found[name]) for name in REASONS if name in found}

    def _concerns(self, reason: _IncompleteReason, selection: Selection) -> bool:
        if self._plan.boundaries is None:
            # A sketch with no window covers the time from its `since`, so it cannot have begun late.
            return reason.name != BEGAN_LATE
        earliest = selection.start if selection.previous_start is None else selection.previous_start
        return reason.until is None or reason.until >= earliest

    def _reasons_of(self, view: PartitionView) -> Iterator[_IncompleteReason]:
        sketch = view.sketches.get(self._plan.fingerprint)
        if sketch and (gap := sketch.progress.began_late):
            yield _IncompleteReason(BEGAN_LATE, f"was not counted before {iso_time(gap.end)}", gap.end)
        if sketch and (gap := sketch.progress.data_loss):
            yield _IncompleteReason(DATA_LOSS, f"lost unread input from before {iso_time(gap.end)}", gap.end)
        if view.expected:
            yield from self._reasons_of_live(view, sketch)
        else:
            yield from self._reasons_of_deleted(view, sketch)

    def _reasons_of_live(self, view: PartitionView, sketch: SketchView | None) -> Iterator[_IncompleteReason]:
        if view.problem or view.progress is None:
            cause = f"is stopped: {view.problem}" if view.problem else "has no checkpoint yet"
            yield _IncompleteReason(NOT_REPORTING, cause)
            return
        behind = _offsets_behind(view, sketch)
        if sketch is None or (behind and sketch.removed):
            yield _IncompleteReason(
                NOT_REPORTING, "is not counted for this sketch; run the workers with this config"
            )
        elif behind:
            yield _IncompleteReason(
                BEHIND, f"is being read back for this sketch, with {self.backfill:,} offsets to go in all"
            )
        if (freshness := view.freshness) is None:
            return
        if freshness.replaced:
            yield _IncompleteReason(DATA_LOSS, "was deleted and made again")
        if not freshness.has_workers and (freshness.has_unread or view.lag):
            yield _IncompleteReason(BEHIND, "has unread messages, and no worker is running")
        elif view.progress.blocked_by:
            yield _IncompleteReason(BEHIND, f"is held up: {view.progress.blocked_by}")
        elif freshness.as_of is None or self._wall - freshness.as_of > self._plan.allowed_age:
            if freshness.has_unread:
                yield _IncompleteReason(BEHIND, "has unread messages, and its worker has not caught up")
            else:
                yield _IncompleteReason(BEHIND, "may have unread messages: the brokers do not tell its end")

    def _reasons_of_deleted(
        self, view: PartitionView, sketch: SketchView | None
    ) -> Iterator[_IncompleteReason]:
        """Yields the reasons of a partition that is gone from the cluster.

        No worker will make these good, so they last only as long as its events would have counted.
        """
        watermark = max((other.progress.watermark for other in view.sketches.values()), default=-1)
        until = watermark if watermark >= 0 and self._plan.by_stream_clock else view.checkpoint_time
        if view.progress is None:
            yield _IncompleteReason(DATA_LOSS, f"was deleted, and {view.problem}", until)
        elif sketch is None:
            if view.progress.messages:
                yield _IncompleteReason(BEGAN_LATE, "was deleted before this sketch began", until)
        elif view.problem or _offsets_behind(view, sketch):
            yield _IncompleteReason(DATA_LOSS, "was deleted before this sketch had all of it", until)


def _summary(found: Sequence[tuple[Partition, _IncompleteReason]]) -> str:
    """Words one reason of many partitions: names the one for which it lasts longest, and counts the rest."""
    (topic, number), reason = max(found, key=lambda pair: pair[1].until or 0)
    text = f"{as_label(topic)}[{number}] {reason.cause}"
    others = len({partition for partition, _ in found}) - 1
    if not others:
        return text
    return f"{text} (and {others:,} more {'partition' if others == 1 else 'partitions'})"
