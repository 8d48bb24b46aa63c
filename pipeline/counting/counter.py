"""Counts the messages of one partition into its state."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise

from pipeline.core.messages import Messages, count_before
from pipeline.counting.empty_streaks import track_empty_streak
from pipeline.counting.pre_aggregator import MAX_BUFFERED, PreAggregator
from pipeline.counting.skips import SkipLog
from pipeline.decoding.rows import Rows
from pipeline.decoding.source import SourceBatch, SourceDecoder
from pipeline.decoding.times import NO_TIME
from pipeline.formats.sub_batches import in_sub_batches
from pipeline.state.partition import PartitionState
from pipeline.state.progress import Gap
from pipeline.state.sketch_state import SketchState


class PartitionCounter:
    """Decodes one partition's messages and counts each once for every sketch.

    The offsets in `state` are always up to date, but counts wait in pre-aggregators before they reach its
    cells. So whatever reads the cells takes the state from `flushed_state`.
    """

    def __init__(self, state: PartitionState, decoders: Sequence[SourceDecoder], skip_log: SkipLog) -> None:
        self.state = state
        self.pre_aggregators: list[PreAggregator] = []
        self._decoders = decoders
        self._skip_log = skip_log
        # Each sketch, and whether it had caught up, when the pre-aggregators were made.
        self._assigned_for: list[tuple[SketchState, bool]] = []

    def feed(self, messages: Messages, wall: int, read_from: int = 0) -> None:
        """Counts what is new in `messages`. After an UnavailableError, feed the same messages again.

        Two fetchers may feed one state: one with new messages, and one with old ones for a backfill. So the
        caller says that `messages` follow on from the offset `read_from`, with none left out between. A
        sketch whose next offset is before that takes none of them, since it would miss those in between.
        `wall` is the wall-clock time.
        """
        offsets = {cursor.next_offset for cursor in self.state.cursors if cursor.next_offset >= read_from}
        runs = [messages]
        if max(offsets) > messages.offset(0):
            # Cut at each sketch's next offset, so that it takes each run either whole or not at all.
            cuts = {count_before(messages, offset) for offset in offsets}
            runs = [messages.slice(start, stop) for start, stop in pairwise(sorted({*cuts, len(messages)}))]
        for run in runs:
            in_sub_batches(run, lambda sub_batch: self._count_batch(sub_batch, wall, read_from))

    def flushed_state(self) -> PartitionState:
        """Returns the state, with all that has been fed in its cells."""
        self.flush()
        return self.state

    def flush(self) -> None:
        """Adds the counts that wait in the pre-aggregators to the cells."""
        for aggregator in self.pre_aggregators:
            aggregator.flush()

    def _count_batch(self, messages: Messages, wall: int, read_from: int) -> None:
        """Counts a batch that each sketch takes either whole or not at all."""
        first = messages.offset(0)
        self._assign_pre_aggregators()
        aggregators = [
            aggregator
            for aggregator in self.pre_aggregators
            if read_from <= aggregator.sketches[0].progress.next_offset <= first
        ]
        # Decode first. Only decoding can fail, and it must do so before anything has changed.
        sources = dict.fromkeys(aggregator.plan.source_index for aggregator in aggregators)
        batches = {index: SourceBatch(self._decoders[index], messages, divisible=True) for index in sources}
        decoded = [
            (aggregator, batches[aggregator.plan.source_index].rows(aggregator.plan.config))
            for aggregator in aggregators
        ]
        for aggregator, rows in decoded:
            for sketch in aggregator.sketches:
                date_gaps(sketch, rows)
            aggregator.add(rows, wall)
            for sketch in aggregator.sketches:
                track_empty_streak(sketch, rows, self._decoders[sketch.plan.source_index].missing_fields)
        # A sketch and its exact copy have one name, and their skips are to be logged once.
        for name, rows in {aggregator.plan.name: rows for aggregator, rows in decoded}.items():
            self._skip_log.record(messages, rows.skips, name)
        if self.state.progress.next_offset <= first:
            self._record_new_messages(messages, batches.values())
        self.state.advance(messages.offset(-1) + 1, read_from)

    def _record_new_messages(self, messages: Messages, batches: Iterable[SourceBatch]) -> None:
        """Counts messages, and those that could not be decoded, for the partition as a whole."""
        progress = self.state.progress
        if progress.first_timestamp is None:
            progress.record_first_timestamp(messages.slice(0, 1).timestamps()[0])
        progress.record_messages(len(messages))
        # A message that two sources cannot read is still one message.
        skips = {(skip.message, skip.reason): skip for batch in batches for skip in batch.skips}
        for skip in skips.values():
            progress.record_skips(skip.reason, skip.amount)
        self._skip_log.record(messages, skips.values())

    def _assign_pre_aggregators(self) -> None:
        """Gives one pre-aggregator to each set of sketches that take the same rows from the same offset.

        The sets change when a sketch is added, and when one finishes its backfill.
        """
        sketches, offset = self.state.sketches.values(), self.state.progress.next_offset
        current = [(sketch, sketch.progress.next_offset == offset) for sketch in sketches]
        if current == self._assigned_for:
            return
        self.flush()
        alike: defaultdict[Hashable, list[SketchState]] = defaultdict(list)
        for sketch in sketches:
            progress = sketch.progress
            alike[sketch.plan.input_identity, progress.watermark, progress.next_offset].append(sketch)
        self._assigned_for = current
        self.pre_aggregators = [PreAggregator(sharing) for sharing in alike.values()]


def limit_buffers(counters: Iterable[PartitionCounter]) -> None:
    """Flushes the fullest pre-aggregators when together they hold too much."""
    aggregators = [aggregator for counter in counters for aggregator in counter.pre_aggregators]
    buffered = sum(aggregator.buffered for aggregator in aggregators)
    if buffered > MAX_BUFFERED:
        aggregators.sort(key=lambda aggregator: aggregator.buffered)
        while buffered > MAX_BUFFERED * 0.8:
            fullest = aggregators.pop()
            buffered -= fullest.buffered
            fullest.flush()


def date_gaps(sketch: SketchState, rows: Rows) -> None:
    """Updates each gap of the sketch that still awaits messages. Call it before `rows` move the watermark."""
    progress = sketch.progress
    if progress.began_late and progress.began_late.awaited:
        progress.record_late_start(_dated(progress.began_late, sketch, rows))
    if progress.data_loss and progress.data_loss.awaited:
        progress.record_loss_gap(_dated(progress.data_loss, sketch, rows))


def _dated(gap: Gap, sketch: SketchState, rows: Rows) -> Gap:
    """Returns the gap as it is known after the first messages of `rows`, or unchanged if none has a time."""
    messages = rows.events.messages.slice(0, gap.awaited)
    times = [] if rows.times is None else rows.times[rows.events.origins() < len(messages)].tolist()
    # An event can be much older than its message, so a missed event may be as new as these messages are.
    if rows.times is None or not sketch.plan.by_stream_clock:
        times += messages.timestamps()
    if max(times, default=NO_TIME) < 0:
        return gap
    return gap.followed_by(len(messages), max(*times, sketch.progress.watermark))
