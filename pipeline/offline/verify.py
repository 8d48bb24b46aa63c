"""`sketchpipe verify`: counts the log a second time, exactly, up to the checkpointed offsets."""

import logging
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from pipeline.answering.report import PartitionView
from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_state
from pipeline.checkpoint.format import Manifest
from pipeline.checkpoint.loading import stored_fingerprint
from pipeline.checkpoint.topic_ids import same_topic
from pipeline.config.model import Config
from pipeline.core.clock import SystemClock, wall_clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Messages, Partition
from pipeline.core.pacing import Timer
from pipeline.counting.counter import PartitionCounter, limit_buffers
from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import SourceDecoder, decoders_for
from pipeline.exporter.follower import read_checkpoints
from pipeline.formats.registry.lookup import until_answered
from pipeline.kafka.cluster import Cluster, connect, partitions_of
from pipeline.kafka.offset_ranges import RangeReader
from pipeline.offline.verdict import Verification
from pipeline.rendering.progress_bar import progress_bar
from pipeline.state.exact import exact_copy
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan, plan_sketches, plans_for

log = logging.getLogger(__name__)
_PROGRESS_SECONDS = 10
# The second pass cannot know at what time the first read each message. So its clocks stand where the first
# pass left them, and with the wall clock at this time, no event moves them.
_STILL_WALL = 0


class _SilentSkipLog(SkipLog):
    """To the second pass, all events before the window are late. The report has the true skips."""

    def note(self, *_: object, **__: object) -> None:
        pass


@dataclass
class _Recount:
    """One partition's exact twins, in a state for each offset at which some sketch ends."""

    start: int
    end: int
    states: dict[int, PartitionCounter]

    def feed(self, messages: Messages) -> None:
        for end, state in self.states.items():
            if stop := bisect_left(range(len(messages)), end, key=messages.offset):
                until_answered(partial(state.feed, messages.slice(0, stop), _STILL_WALL))


def verify(config: Config) -> Verification:
    plans = plan_sketches(config)
    decoders = decoders_for(config, SystemClock())
    cluster = connect(config)
    reporter = Reporter(config.name, plans)
    with read_checkpoints(cluster, plans) as follower:
        now = wall_clock()
        views = follower.report(reporter, now).partitions
        manifests = {partition: checkpoint.manifest for partition, checkpoint in follower.checkpoints.items()}
        readable = [
            partition
            for partition in partitions_of(follower.topics)
            if partition in manifests
            and same_topic(manifests[partition].topic_id, follower.topics[partition.topic].id)
        ]
    earliest, ends = cluster.earliest_offsets(readable), cluster.end_offsets(readable)
    recounts = {
        one: _plan_recount(manifests[one], plans, decoders, earliest[one], ends[one], now) for one in readable
    }
    try:
        _reread(cluster, recounts)
    except UnavailableError as error:
        raise SketchpipeError(f"the second pass was not finished: {error}. Try again later") from error
    gone = {}
    for partition, manifest in manifests.items():
        recount = recounts.get(partition)
        found = recount.states[manifest.progress.next_offset].state.progress.messages if recount else 0
        if found < manifest.progress.messages and _can_have_lost(cluster, manifest, recount):
            gone[partition] = manifest.progress.messages - found
    views = [_with_twins(view, recounts.get(view.partition)) for view in views]
    return Verification(reporter.report(views, now, exact=True), plans, gone)


def _can_have_lost(cluster: Cluster, manifest: Manifest, recount: _Recount | None) -> bool:
    """Otherwise a log with fewer messages than were counted shows a miscount."""
    progress = manifest.progress
    if recount is None or progress.data_losses:
        return True
    if (recount.start, recount.end) != (progress.first_offset, progress.next_offset):
        return True
    return cluster.is_compacted(manifest.topic) is not False


def _plan_recount(
    manifest: Manifest,
    plans: list[SketchPlan],
    decoders: list[SourceDecoder],
    earliest: int,
    log_end: int,
    now: int,
) -> _Recount:
    partition, progress = Partition(manifest.topic, manifest.partition), manifest.progress
    start = max(earliest, progress.first_offset)
    ends = {progress.next_offset, *(entry.progress.next_offset for entry in manifest.sketches.values())}
    states = {end: PartitionState.empty(partition, [], now, start) for end in ends}
    for plan in plans_for(partition.topic, plans):
        if entry := manifest.sketches.get(stored_fingerprint(manifest, plan)):
            exact = replace(exact_copy(plan), max_future=now - _STILL_WALL + plan.max_future)
            twin = states[entry.progress.next_offset].add_sketch(
                exact, now, offset=max(start, entry.progress.first_offset)
            )
            twin.progress.record_watermark(entry.progress.watermark, entry.progress.watermark_offset)
    counters = {
        end: PartitionCounter(state, decoders, _SilentSkipLog(SystemClock())) for end, state in states.items()
    }
    return _Recount(start, min(progress.next_offset, log_end), counters)


def _reread(cluster: Cluster, recounts: Mapping[Partition, _Recount]) -> None:
    ranges = {
        partition: range(one.start, one.end) for partition, one in recounts.items() if one.start < one.end
    }
    reader = RangeReader(cluster, ranges)
    log.info("reading %s offsets of %d partitions", f"{reader.size:,}", len(ranges))
    progress_timer = Timer(SystemClock())
    progress_timer.set(_PROGRESS_SECONDS)
    with progress_bar("Verifying", reader.size) as show:
        for batches in reader.fetches():
            if reader.expired:
                raise SketchpipeError("messages expired while they were being verified; try again")
            for batch in batches:
                recounts[batch.partition].feed(batch)
            limit_buffers(state for recount in recounts.values() for state in recount.states.values())
            show(done := reader.size - reader.unread)
            if progress_timer.due:
                progress_timer.set(_PROGRESS_SECONDS)
                log.info("read %d%%", 100 * done // reader.size)


def _with_twins(view: PartitionView, recount: _Recount | None) -> PartitionView:
    sketches = dict(view.sketches)
    for state in recount.states.values() if recount else ():
        sketches.update(view_of_state(state.flushed_state()).sketches)
    return replace(view, sketches=sketches)
