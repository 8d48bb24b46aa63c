"""The one rule for whether an answer is complete. docs/metrics.md gives it in the manual's words.

An answer is complete only if it holds every event of its window that was in the log about one checkpoint ago.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline.answering.report import PartitionView, SketchView
from pipeline.answering.spans import Span
from pipeline.core.clock import iso_time
from pipeline.core.labels import OVERFLOW_LABEL, as_label
from pipeline.state.plan import SketchPlan

REASONS = NOT_REPORTING, BEHIND, BEGAN_LATE, DATA_LOSS, OVERFLOW = (
    "not_reporting",
    "behind",
    "began_late",
    "data_loss",
    "overflow",
)
OVERFLOW_CAUSE = f"there are more groups than max_groups, so some of their items are in {OVERFLOW_LABEL}"


class _Lack(NamedTuple):
    """Something that one partition lacks. With `until`, it concerns only events up to that time."""

    reason: str
    cause: str
    until: int | None = None


def _trails_by(view: PartitionView, own: SketchView | None) -> int:
    return view.progress.next_offset - own.progress.next_offset if view.progress and own else 0


def backfill_of(plan: SketchPlan, views: Sequence[PartitionView]) -> int:
    """How many offsets the sketch has yet to read to be level with the others."""
    return sum(_trails_by(view, view.sketches.get(plan.fingerprint)) for view in views if view.expected)


class Completeness:
    """Of one sketch at one moment. `views` are the partitions that it reads."""

    def __init__(self, plan: SketchPlan, views: Sequence[PartitionView], wall: int) -> None:
        self._plan = plan
        self._wall = wall
        self._has_partitions = bool(views)
        self.backfill = backfill_of(plan, views)
        self._lacks = [(view.partition, lack) for view in views for lack in self._lacks_of(view)]

    def incomplete_reasons(self, span: Span) -> dict[str, str]:
        """The reasons that hold for every group of the span, each with its cause in words."""
        if not self._has_partitions:
            return {NOT_REPORTING: "no topic matches"}
        found = defaultdict(list)
        for partition, lack in self._lacks:
            if self._concerns(lack, span):
                found[lack.reason].append((partition, lack))
        incomplete_reasons = {}
        for reason in filter(found.__contains__, REASONS):
            (topic, number), lack = max(found[reason], key=lambda one: one[1].until or 0)
            others = len({partition for partition, _ in found[reason]}) - 1
            more = f" (and {others:,} more partition{'s' * (others > 1)})" if others else ""
            incomplete_reasons[reason] = f"{as_label(topic)}[{number}] {lack.cause}{more}"
        return incomplete_reasons

    def _concerns(self, lack: _Lack, span: Span) -> bool:
        if self._plan.panes is None:
            # It covers the time from its `since`, so it cannot have begun late.
            return lack.reason != BEGAN_LATE
        return lack.until is None or lack.until >= (span.start if span.earlier is None else span.earlier)

    def _lacks_of(self, view: PartitionView) -> Iterator[_Lack]:
        own = view.sketches.get(self._plan.fingerprint)
        if own and (gap := own.progress.began_late):
            yield _Lack(BEGAN_LATE, f"was not counted before {iso_time(gap.end)}", gap.end)
        if own and (gap := own.progress.data_loss):
            yield _Lack(DATA_LOSS, f"lost unread input from before {iso_time(gap.end)}", gap.end)
        yield from self._lacks_of_live(view, own) if view.expected else self._lacks_of_deleted(view, own)

    def _lacks_of_live(self, view: PartitionView, own: SketchView | None) -> Iterator[_Lack]:
        if view.problem or view.progress is None:
            yield _Lack(
                NOT_REPORTING, f"is stopped: {view.problem}" if view.problem else "has no checkpoint yet"
            )
            return
        trails = _trails_by(view, own)
        if own is None or (trails and own.removed):
            yield _Lack(NOT_REPORTING, "is not counted for this sketch; run the workers with this config")
        elif trails:
            yield _Lack(
                BEHIND, f"is being read back for this sketch, with {self.backfill:,} offsets to go in all"
            )
        if (freshness := view.freshness) is None:
            return
        if freshness.replaced:
            yield _Lack(DATA_LOSS, "was deleted and made again")
        if not freshness.has_workers and (freshness.has_unread or view.lag):
            yield _Lack(BEHIND, "has unread messages, and no worker is running")
        elif view.progress.paused_by:
            yield _Lack(BEHIND, f"is held up: {view.progress.paused_by}")
        elif freshness.as_of is None or self._wall - freshness.as_of > self._plan.allowed_age:
            if freshness.has_unread:
                yield _Lack(BEHIND, "has unread messages, and its worker has not caught up")
            else:
                yield _Lack(BEHIND, "may have unread messages: the brokers do not tell its end")

    def _lacks_of_deleted(self, view: PartitionView, own: SketchView | None) -> Iterator[_Lack]:
        """No worker will make these good, so they last only as long as its events would have counted."""
        clocks = [one.progress.watermark for one in view.sketches.values() if one.progress.watermark >= 0]
        until = max(clocks) if clocks and self._plan.by_stream_clock else view.checkpoint_time
        if view.progress is None:
            yield _Lack(DATA_LOSS, f"was deleted, and {view.problem}", until)
        elif own is None:
            if view.progress.messages:
                yield _Lack(BEGAN_LATE, "was deleted before this sketch began", until)
        elif view.problem or _trails_by(view, own):
            yield _Lack(DATA_LOSS, "was deleted before this sketch had all of it", until)
