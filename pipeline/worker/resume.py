"""Decides where a partition and each of its sketches go on from."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from pipeline.checkpoint.loading import load_state, stored_fingerprint, stored_of
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.topic_ids import best_known_id, same_topic
from pipeline.checkpoint.writing import Stored
from pipeline.core.clock import DAY, MINUTE
from pipeline.core.errors import SketchpipeError
from pipeline.core.messages import Partition
from pipeline.decoding.times import NO_TIME
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import Cursor, Gap
from pipeline.state.sketch_state import SketchState

log = logging.getLogger(__name__)


class DataLossError(SketchpipeError):
    pass


@dataclass(frozen=True)
class InputLog:
    topic_id: str
    earliest: int
    end: int
    # The broker has said that messages which we read were cut from the log.
    truncated: bool = False
    # The first offset whose timestamp is no older than a time, if there is one.
    offset_since: Callable[[int], int | None] = lambda _: 0
    is_compacted: Callable[[], bool] = lambda: False


def resume(
    checkpoint: Checkpoint,
    record_names: set[str],
    plans: list[SketchPlan],
    input_log: InputLog,
    fail_on_loss: bool,
    now: int,
) -> tuple[PartitionState, Stored]:
    manifest = checkpoint.manifest
    partition = Partition(manifest.topic, manifest.partition)
    offset = manifest.progress.next_offset
    loss, restart = _find_loss(manifest.topic_id, offset, input_log)
    if loss and fail_on_loss:
        raise DataLossError(
            f"input of {partition} is lost: {loss}. Stopping, as on_data_loss is fail; "
            "set it to continue to keep the state and go on, or use `sketchpipe reset`"
        )
    # A sketch that is behind can catch up only if the log still holds all that it missed.
    reachable = offset if loss else input_log.earliest
    stranded = {key for key, entry in manifest.sketches.items() if entry.progress.next_offset < reachable}
    held_as = {plan: stored_fingerprint(manifest, plan) for plan in plans}
    dropping = stranded if loss else stranded.intersection(held_as.values())
    state = load_state(checkpoint, [plan for plan in plans if held_as[plan] not in dropping])
    # A sketch whose max_groups has changed is stored again under its new fingerprint.
    renamed = {
        one for plan, held in held_as.items() if held != plan.fingerprint for one in (held, plan.fingerprint)
    }
    stored = stored_of(checkpoint, record_names, dropping | renamed)
    stored = replace(stored, topic_id=best_known_id(manifest.topic_id, input_log.topic_id))
    if loss:
        log.error(
            "input of %s is lost: %s. Keeping the state and going on from offset %d", partition, loss, restart
        )
        state.progress.data_losses += 1
        state.progress.leader_epoch = state.progress.paused_by = None
        # Sketches that are only carried forward have to move too.
        sketches = [sketch.progress for sketch in state.sketches.values()]
        sketches += [entry.progress for entry in stored.sketches.values()]
        for progress in sketches:
            progress.data_loss = Gap(now)
        cursors: list[Cursor] = [state.progress, *sketches]
        for cursor in cursors:
            cursor.next_offset = restart
            if not same_topic(manifest.topic_id, input_log.topic_id):
                cursor.first_offset = restart
    for plan in plans:
        if plan.fingerprint in state.sketches:
            continue
        if plan.config.reads_back:
            progress = begin_with_history(
                state, plan, input_log.earliest, input_log.offset_since, now
            ).progress
            if progress.next_offset < state.progress.next_offset and input_log.is_compacted():
                # Any of the messages that the others have counted may be gone.
                progress.began_late = Gap(now, awaited=0)
        else:
            newest = max((entry.progress.watermark for entry in manifest.sketches.values()), default=NO_TIME)
            state.add_sketch(
                plan, now, now if state.progress.messages or loss else _since(state), missed_up_to=newest
            )
        if held_as[plan] in dropping:
            log.warning(
                "sketch %s starts again on %s: the log no longer holds what it missed", plan.name, partition
            )
    return state, stored


def _since(state: PartitionState) -> int | None:
    """A sketch added before any message was read has missed no more than the others."""
    return next((sketch.progress.since for sketch in state.sketches.values()), None)


def _find_loss(topic_id: str, offset: int, input_log: InputLog) -> tuple[str | None, int]:
    """What was lost, if anything, and the offset to go on from."""
    if not same_topic(topic_id, input_log.topic_id):
        return "the topic was deleted and made again", input_log.earliest
    if offset < input_log.earliest:
        return (
            f"offsets {offset} to {input_log.earliest - 1} expired before they were read",
            input_log.earliest,
        )
    if offset > input_log.end or input_log.truncated:
        # What is left of the log has been counted, so the earliest offset would count it twice.
        return f"the log was cut back to before offset {offset}", min(offset, input_log.end)
    return None, offset


# For exporters whose clocks are behind this worker's.
_MARGIN = MINUTE
# Kafka timestamps before this are in the wrong unit, or absent.
_PLAUSIBLE_FROM = 365 * DAY
_EARLIER_OFFSETS = 100


def begin_with_history(
    state: PartitionState,
    plan: SketchPlan,
    earliest: int,
    offset_since: Callable[[int], int | None],
    now: int,
) -> SketchState:
    """`offset_since` gives the first offset whose timestamp is no older than a time, if there is one."""
    progress = state.progress
    first = min(max(earliest, progress.first_offset), progress.next_offset)
    has_own_time = plan.source.time is not None
    has_timestamps = not has_own_time or (progress.first_timestamp or 0) >= _PLAUSIBLE_FROM
    if (
        plan.config.window is None
        or plan.by_stream_clock
        or not has_timestamps
        or first == progress.next_offset
    ):
        return state.add_sketch(plan, now, offset=first)
    oldest = plan.oldest_kept(now - _MARGIN)
    found = offset_since(oldest - plan.max_future * has_own_time)
    offset = progress.next_offset if found is None else min(found, progress.next_offset)
    if has_own_time:
        # Timestamps only suggest where such events begin. The messages before that point will tell.
        return state.add_sketch(plan, now, offset=max(first, offset - _EARLIER_OFFSETS))
    sketch = state.add_sketch(plan, now, offset=max(first, offset))
    if offset > first:
        # The log reaches further back, and what is passed over is known to be older.
        sketch.progress.began_late = Gap(oldest - 1, awaited=0)
    return sketch
