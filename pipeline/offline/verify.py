"""`sketchpipe verify`: counts the log a second time, exactly, up to the checkpointed offsets."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from pipeline.answering.report import PartitionView
from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_state
from pipeline.checkpoint.format import Manifest
from pipeline.checkpoint.loading import stored_fingerprint
from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Messages, Partition, count_before
from pipeline.core.pacing import Timer
from pipeline.counting.counter import PartitionCounter, limit_buffers
from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import SourceDecoder, decoders_for
from pipeline.exporter.follower import caught_up_follower
from pipeline.formats.registry.lookup import until_answered
from pipeline.kafka.cluster import Cluster, connect, partitions_of, same_topic
from pipeline.kafka.offset_ranges import RangeReader
from pipeline.kafka.settings import Connection
from pipeline.offline.verdict import Verification
from pipeline.rendering.output import progress_bar
from pipeline.state.exact import exact_copy
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan, plan_sketches, plans_for
from pipeline.store.kafka_store import KafkaStore

log = logging.getLogger(__name__)

_PROGRESS_SECONDS = 10
# The wall-clock time that the second pass counts at. A watermark never passes the wall clock, so at time 0
# each stays where the checkpoint has it. How it moved in the first pass cannot be known.
_FROZEN_WALL = 0


class _SilentSkipLog(SkipLog):
    """Logs nothing, since the second pass finds all old events late. The report has the true skips."""

    def record(self, *_: object, **__: object) -> None:
        pass


class _Recount:
    """Counts one partition again, into an exact copy of each sketch, over just the offsets that it took."""

    def __init__(
        self,
        manifest: Manifest,
        plans: list[SketchPlan],
        decoders: Sequence[SourceDecoder],
        in_log: range,
        now: int,
        clock: Clock,
    ) -> None:
        partition, progress = Partition(manifest.topic, manifest.partition), manifest.progress
        start = max(in_log.start, progress.first_offset)
        self.offsets = range(start, min(progress.next_offset, in_log.stop))
        self._progress = progress
        # A sketch that backfills ends before the others, so there is a state for each end.
        ends = {progress.next_offset, *(entry.progress.next_offset for entry in manifest.sketches.values())}
        states = {end: PartitionState.empty(partition, [], now, start) for end in ends}
        for plan in plans_for(partition.topic, plans):
            if entry := manifest.sketches.get(stored_fingerprint(manifest, plan)):
                counted = entry.progress
                # Adding the real time keeps the limit on future events where it really is.
                exact = replace(exact_copy(plan), max_future=now - _FROZEN_WALL + plan.max_future)
                copy = states[counted.next_offset].add_sketch(
                    exact, now, offset=max(start, counted.first_offset)
                )
                copy.progress.record_watermark(counted.watermark, counted.watermark_offset)
        skip_log = _SilentSkipLog(clock)
        self.counters = {end: PartitionCounter(state, decoders, skip_log) for end, state in states.items()}

    @property
    def messages(self) -> int:
        """How many it has found."""
        return self.counters[self._progress.next_offset].state.progress.messages

    @property
    def covers_first_pass(self) -> bool:
        """Whether the log still reaches over all the offsets that the first pass read."""
        first_pass = self._progress.first_offset, self._progress.next_offset
        return (self.offsets.start, self.offsets.stop) == first_pass

    def feed(self, messages: Messages) -> None:
        for end, counter in self.counters.items():
            if stop := count_before(messages, end):
                until_answered(partial(counter.feed, messages.slice(0, stop), _FROZEN_WALL))

    def added_to(self, view: PartitionView) -> PartitionView:
        """Returns the partition's view with the exact copies beside its sketches."""
        sketches = dict(view.sketches)
        for counter in self.counters.values():
            sketches.update(view_of_state(counter.flushed_state()).sketches)
        return replace(view, sketches=sketches)


def verify(config: Config, clock: Clock) -> Verification:
    """Reads the checkpoints and then the log, and reports exact answers beside the estimates."""
    plans, decoders = plan_sketches(config), decoders_for(config, clock)
    cluster = connect(Connection.of(config), clock)
    reporter = Reporter(config.name, plans)
    with caught_up_follower(config, plans, cluster, KafkaStore(config, cluster, clock), clock) as follower:
        now = clock.now()
        views = follower.report(reporter, now).partitions
        manifests, topics = follower.manifests, follower.topics
    readable = [
        partition
        for partition in partitions_of(topics)
        if partition in manifests and same_topic(manifests[partition].topic_id, topics[partition.topic].id)
    ]
    earliest, ends = cluster.earliest_offsets(readable), cluster.end_offsets(readable)
    recounts = {
        partition: _Recount(
            manifests[partition], plans, decoders, range(earliest[partition], ends[partition]), now, clock
        )
        for partition in readable
    }
    try:
        _read_again(cluster, recounts, clock)
    except UnavailableError as error:
        raise SketchpipeError(f"the second pass was not finished: {error}. Try again later") from error
    gone = {}
    for partition, manifest in manifests.items():
        recount = recounts.get(partition)
        found = recount.messages if recount else 0
        if found < manifest.progress.messages and _can_have_lost(cluster, manifest, recount):
            gone[partition] = manifest.progress.messages - found
    views = [
        recounts[view.partition].added_to(view) if view.partition in recounts else view for view in views
    ]
    return Verification(reporter.report(views, now, exact=True), plans, gone)


def _can_have_lost(cluster: Cluster, manifest: Manifest, recount: _Recount | None) -> bool:
    """Whether the log may have lost messages that were counted. If not, finding fewer shows a miscount."""
    if recount is None or manifest.progress.data_losses or not recount.covers_first_pass:
        return True
    return cluster.is_compacted(manifest.topic) is not False


def _read_again(cluster: Cluster, recounts: Mapping[Partition, _Recount], clock: Clock) -> None:
    ranges = {partition: recount.offsets for partition, recount in recounts.items() if recount.offsets}
    reader = RangeReader(cluster, ranges, clock)
    log.info("reading %s offsets of %d partitions", f"{reader.size:,}", len(ranges))
    progress_timer = Timer(clock, _PROGRESS_SECONDS)
    with progress_bar("Verifying", reader.size) as show:
        for batches in reader.fetches():
            if reader.expired:
                raise SketchpipeError("messages expired while they were being verified; try again")
            for batch in batches:
                recounts[batch.partition].feed(batch)
            limit_buffers(counter for recount in recounts.values() for counter in recount.counters.values())
            done = reader.size - reader.unread
            show(done)
            if progress_timer.due:
                progress_timer.set(_PROGRESS_SECONDS)
                log.info("read %d%%", 100 * done // reader.size)
