"""Decides where a partition and each of its sketches go on from, given a checkpoint and the input log."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from pipeline.checkpoint.format import Manifest
from pipeline.checkpoint.loading import load_state, stored_fingerprint, stored_of
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.writing import StoredCheckpoint
from pipeline.core.clock import END_OF_1970, MINUTE
from pipeline.core.errors import SketchpipeError
from pipeline.core.messages import Partition
from pipeline.decoding.times import NO_TIME
from pipeline.kafka.cluster import best_known_id, same_topic
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import Gap
from pipeline.state.sketch_state import SketchState

log = logging.getLogger(__name__)

# A backfill begins this much earlier than its window needs, for exporters whose clocks are behind ours.
_CLOCK_MARGIN = MINUTE
# Timestamps only suggest where the events of a `time` field begin. So a backfill also reads this many
# offsets before that point, whose events show whether it has missed any.
_EARLIER_OFFSETS = 100


class DataLossError(SketchpipeError):
    """Unread input is gone, and the config says to stop then."""


@dataclass(frozen=True)
class InputLog:
    """What the broker holds of one input partition."""

    topic_id: str
    earliest: int
    end: int
    # The broker has truncated the log below an offset that we had reached.
    truncated: bool = False
    # Gives the first offset whose timestamp is no older than a time, if there is one.
    offset_since: Callable[[int], int | None] = lambda _: 0
    is_compacted: Callable[[], bool] = lambda: False


class _Loss(NamedTuple):
    """Input that is gone: what happened, and the offset to go on from."""

    cause: str
    offset: int
    is_new_topic: bool = False


def resume(
    checkpoint: Checkpoint,
    record_names: set[str],
    plans: list[SketchPlan],
    input_log: InputLog,
    fail_on_loss: bool,
    now: int,
) -> tuple[PartitionState, StoredCheckpoint]:
    """Returns the state to count into, and what the store holds for its next checkpoint to build on.

    Sketches that the checkpoint lacks are started, and lost input is recorded.
    """
    manifest = checkpoint.manifest
    partition = Partition(manifest.topic, manifest.partition)
    loss = _find_loss(manifest, input_log)
    if loss and fail_on_loss:
        raise DataLossError(
            f"input of {partition} is lost: {loss.cause}. Stopping, as on_data_loss is fail; "
            "set it to continue to keep the state and go on, or use `sketchpipe reset`"
        )
    stored_as = {plan: stored_fingerprint(manifest, plan) for plan in plans}
    # A sketch that is behind can catch up only if the log still holds all that it missed. Otherwise its
    # state is dropped: when the config names it, or at a loss, which moves every sketch that is kept.
    reachable = manifest.progress.next_offset if loss else input_log.earliest
    stranded = {key for key, entry in manifest.sketches.items() if entry.progress.next_offset < reachable}
    dropped = stranded if loss else stranded.intersection(stored_as.values())
    state = load_state(checkpoint, [plan for plan in plans if stored_as[plan] not in dropped])
    # A sketch whose max_groups has changed is written afresh, under its new fingerprint.
    rewritten = set()
    for plan, fingerprint in stored_as.items():
        if fingerprint != plan.fingerprint:
            rewritten |= {fingerprint, plan.fingerprint}
    stored = stored_of(checkpoint, record_names, dropped | rewritten)
    stored = replace(stored, topic_id=best_known_id(manifest.topic_id, input_log.topic_id))
    if loss:
        _record_loss(state, stored, loss, now)
    for plan in plans:
        if plan.fingerprint in state.sketches:
            continue
        if plan.config.backfills:
            start_backfill(state, plan, input_log, now)
        else:
            _start_from_here(state, plan, manifest, after_loss=loss is not None, now=now)
        if stored_as[plan] in dropped:
            log.warning(
                "sketch %s starts again on %s: the log no longer holds what it missed", plan.name, partition
            )
    return state, stored


def _find_loss(manifest: Manifest, input_log: InputLog) -> _Loss | None:
    offset, earliest = manifest.progress.next_offset, input_log.earliest
    if not same_topic(manifest.topic_id, input_log.topic_id):
        return _Loss("the topic was deleted and made again", earliest, is_new_topic=True)
    if offset < earliest:
        return _Loss(f"offsets {offset} to {earliest - 1} expired before they were read", earliest)
    if offset > input_log.end or input_log.truncated:
        # What is left of the log has been counted, so going back to its start would count that twice.
        return _Loss(f"the log was cut back to before offset {offset}", min(offset, input_log.end))
    return None


def _record_loss(state: PartitionState, stored: StoredCheckpoint, loss: _Loss, now: int) -> None:
    log.error(
        "input of %s is lost: %s. Keeping the state and going on from offset %d",
        state.partition,
        loss.cause,
        loss.offset,
    )
    state.progress.record_data_loss(loss.offset, loss.is_new_topic)
    # The sketches that the config no longer names are in `stored` alone, and have to move too.
    live = [sketch.progress for sketch in state.sketches.values()]
    for progress in (*live, *(entry.progress for entry in stored.sketches.values())):
        progress.record_data_loss(loss.offset, loss.is_new_topic, now)


def _start_from_here(
    state: PartitionState, plan: SketchPlan, manifest: Manifest, after_loss: bool, now: int
) -> None:
    """Starts a new sketch at the partition's next offset."""
    since: int | None = now
    if not state.progress.messages and not after_loss:
        # Nothing has been read yet, so it has missed no more than the others.
        since = next((sketch.progress.since for sketch in state.sketches.values()), None)
    newest = max((entry.progress.watermark for entry in manifest.sketches.values()), default=NO_TIME)
    state.add_sketch(plan, now, since, missed_up_to=newest)


def start_backfill(state: PartitionState, plan: SketchPlan, input_log: InputLog, now: int) -> None:
    """Starts a new sketch as far back as its window needs, and as the log and the first offset allow."""
    sketch = _add_with_backfill(state, plan, input_log, now)
    if sketch.progress.next_offset < state.progress.next_offset and input_log.is_compacted():
        # Any of the messages that the other sketches have counted may be gone.
        sketch.progress.record_late_start(Gap(now, awaited=0))


def _add_with_backfill(state: PartitionState, plan: SketchPlan, input_log: InputLog, now: int) -> SketchState:
    progress = state.progress
    first = min(max(input_log.earliest, progress.first_offset), progress.next_offset)
    has_time_field = plan.source.time is not None
    has_timestamps = not has_time_field or (progress.first_timestamp or 0) >= END_OF_1970
    can_seek = plan.config.window is not None and not plan.by_stream_clock and has_timestamps
    if not can_seek or first == progress.next_offset:
        return state.add_sketch(plan, now, offset=first)
    oldest = plan.oldest_kept(now - _CLOCK_MARGIN)
    # An event's own time may be up to max_future ahead of its message's timestamp.
    found = input_log.offset_since(oldest - plan.max_future if has_time_field else oldest)
    offset = progress.next_offset if found is None else min(found, progress.next_offset)
    if has_time_field:
        return state.add_sketch(plan, now, offset=max(first, offset - _EARLIER_OFFSETS))
    sketch = state.add_sketch(plan, now, offset=max(first, offset))
    if offset > first:
        # The log reaches further back, so all that is passed over is known to be older than the window.
        sketch.progress.record_late_start(Gap(oldest - 1, awaited=0))
    return sketch
