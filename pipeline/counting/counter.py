"""All that has been counted from one input partition."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import Self

from pipeline.core.clock import wall_clock
from pipeline.core.messages import Messages, Partition
from pipeline.counting.gaps import settle_gaps
from pipeline.counting.pre_aggregator import MAX_BUFFERED, Lane
from pipeline.counting.skips import SkipLog, follow_drought
from pipeline.decoding.source import SourceBatch
from pipeline.decoding.times import NO_TIME
from pipeline.formats.sub_batches import in_portions
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import Cursor, Gap, PartitionProgress, SketchProgress
from pipeline.state.sketch_state import Cells


class PartitionState:
    """The counters and every sketch each have a next offset, and take only messages at or past it."""

    def __init__(self, partition: Partition, progress: PartitionProgress) -> None:
        self.partition = partition
        self.progress = progress
        self.sketches: dict[str, Cells] = {}
        self.lanes: list[Lane] = []
        self._standing: list[tuple[Cells, bool]] = []

    @classmethod
    def empty(
        cls, partition: Partition, plans: Iterable[SketchPlan], offset: int = 0, since: int | None = None
    ) -> Self:
        state = cls(partition, PartitionProgress(offset, offset))
        for plan in plans:
            state.begin(plan, since)
        return state

    def begin(
        self,
        plan: SketchPlan,
        since: int | None = None,
        offset: int | None = None,
        missed_up_to: int = NO_TIME,
    ) -> Cells:
        """Starts a sketch, empty, at the counters' offset or an earlier one.

        `missed_up_to` is the newest event time that is known to lie before that offset.
        """
        offset = self.progress.next_offset if offset is None else offset
        progress = SketchProgress(plan.name, offset, offset, since)
        # After a loss, offset 0 may be that of a topic that was made again.
        if offset or self.progress.data_losses:
            progress.began_late = Gap(since or wall_clock(), newest=missed_up_to)
        cells = self.sketches[plan.fingerprint] = Cells(plan, progress)
        return cells

    @property
    def _cursors(self) -> list[Cursor]:
        return [self.progress, *(cells.progress for cells in self.sketches.values())]

    @property
    def read_offset(self) -> int:
        """The first that some sketch has yet to count. It is before the counters' while one catches up."""
        return min(cursor.next_offset for cursor in self._cursors)

    def advance(self, offset: int, read_from: int = 0) -> None:
        """Notes that the log holds no unread message from `read_from` up to `offset`."""
        for cursor in self._cursors:
            if read_from <= cursor.next_offset < offset:
                cursor.next_offset = offset

    def feed(self, messages: Messages, wall: int, skip_log: SkipLog, read_from: int = 0) -> None:
        """Counts what is new in `messages`. After an UnavailableError, feed the same messages again.

        They are the next in the log from `read_from` on, so a sketch that stands before that takes none.
        """
        offsets = {cursor.next_offset for cursor in self._cursors if cursor.next_offset >= read_from}
        runs = [messages]
        if max(offsets) > messages.offset(0):
            cuts = {bisect_left(range(len(messages)), offset, key=messages.offset) for offset in offsets}
            runs = [messages.slice(start, stop) for start, stop in pairwise(sorted({*cuts, len(messages)}))]
        for run in runs:
            in_portions(run, lambda portion: self._feed_evenly(portion, wall, skip_log, read_from))

    def _feed_evenly(self, messages: Messages, wall: int, skip_log: SkipLog, read_from: int) -> None:
        """No cursor stands inside `messages`."""
        first = messages.offset(0)
        self._open_lanes()
        lanes = [lane for lane in self.lanes if read_from <= lane.sketches[0].progress.next_offset <= first]
        # All that can fail comes before the first change.
        decoders = dict.fromkeys(lane.plan.decoder for lane in lanes)
        batches = {decoder: SourceBatch(decoder, messages, divisible=True) for decoder in decoders}
        selections = [batches[lane.plan.decoder].rows(lane.plan.config) for lane in lanes]

        for lane, rows in zip(lanes, selections, strict=True):
            for cells in lane.sketches:
                settle_gaps(cells, rows)
            lane.add(rows, wall)
            for cells in lane.sketches:
                follow_drought(cells, rows)
        # A sketch and its exact twin have one name, and may have a lane each.
        for name, rows in {
            lane.plan.name: rows for lane, rows in zip(lanes, selections, strict=True)
        }.items():
            skip_log.note(messages, rows.skips, name)
        progress = self.progress
        if progress.next_offset <= first:
            if progress.first_timestamp is None and (timestamp := messages.slice(0, 1).timestamps()[0]) >= 0:
                progress.first_timestamp = timestamp
            progress.messages += len(messages)
            # A message that two sources cannot read is still one message.
            skips = {(skip.message, skip.reason): skip for batch in batches.values() for skip in batch.skips}
            for skip in skips.values():
                progress.skipped[skip.reason] = progress.skipped.get(skip.reason, 0) + skip.amount
            skip_log.note(messages, skips.values())
        self.advance(messages.offset(-1) + 1, read_from)

    def _open_lanes(self) -> None:
        """Sketches share a lane only at the same offset, and so they do again when one has caught up."""
        standing = [
            (cells, cells.progress.next_offset == self.progress.next_offset)
            for cells in self.sketches.values()
        ]
        if standing == self._standing:
            return
        self.flush()
        alike: defaultdict[Hashable, list[Cells]] = defaultdict(list)
        for cells in self.sketches.values():
            alike[cells.plan.input_identity, cells.progress.clock, cells.progress.next_offset].append(cells)
        self._standing = standing
        self.lanes = [Lane(sketches) for sketches in alike.values()]

    def flush(self) -> None:
        """Brings the cells up to date. Call it before reading them."""
        for lane in self.lanes:
            lane.flush()


def limit_buffers(states: Iterable[PartitionState]) -> None:
    """Flushes the fullest lanes when together they hold too much."""
    lanes = [lane for state in states for lane in state.lanes]
    buffered = sum(lane.buffered for lane in lanes)
    if buffered > MAX_BUFFERED:
        lanes.sort(key=lambda lane: lane.buffered)
        while buffered > MAX_BUFFERED * 0.8:
            lane = lanes.pop()
            buffered -= lane.buffered
            lane.flush()
