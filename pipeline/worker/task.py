"""One partition's life in a worker, from its assignment until it is given up."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from pipeline.checkpoint.writing import Draft, StoredCheckpoint, draft_checkpoint
from pipeline.core.clock import Clock
from pipeline.core.errors import UnavailableError
from pipeline.core.labels import escape
from pipeline.core.messages import Partition
from pipeline.core.pacing import Timer
from pipeline.counting.counter import PartitionCounter
from pipeline.kafka.cluster import TopicInfo, best_known_id, same_topic
from pipeline.kafka.input_reader import KafkaMessages
from pipeline.state.partition import PartitionState


class Phase(Enum):
    """Where a task is in its life. docs/architecture.md has the diagram."""

    # Its checkpoint is being read from the store.
    RESTORING = auto()
    # Its checkpoint is unusable. Nothing is counted until a person has acted, and a later restore succeeds.
    STOPPED = auto()
    # It has its state, and reads no message until it has committed a checkpoint of its own. That makes
    # lasting what the restore decided: where a new partition or sketch begins, and any loss of input.
    CLAIMING = auto()
    # It counts new messages, and also reads old ones for the sketches that are behind the others.
    BACKFILLING = auto()
    # It counts new messages.
    COUNTING = auto()
    # It was revoked or lost, or its state is no longer trusted. If the partition goes on, a new task does.
    CLOSED = auto()


UNRESTORED = (Phase.RESTORING, Phase.STOPPED)
READING = (Phase.BACKFILLING, Phase.COUNTING)
WITH_STATE = (Phase.CLAIMING, *READING)


class _Marks(NamedTuple):
    """The parts of a task's progress whose change calls for a checkpoint."""

    read_offset: int
    next_offset: int
    blocked_by: str | None


@dataclass
class _Loaded:
    """What a task has once it is restored."""

    counter: PartitionCounter
    # What the store holds, which the next checkpoint builds on.
    stored: StoredCheckpoint
    state_partition: int
    # As of the task's last commit. None before its first.
    saved: _Marks | None = None


class PartitionTask:
    """One assignment of one input partition: its phase, its state, and what the store holds of it.

    State lives exactly as long as the task. When a partition is assigned again, or its state may differ from
    the store's, the worker closes the task and restores a new one. Only the worker's thread uses a task.

    `truncated` says that the broker has truncated the log below the offset that the last task had reached.
    """

    def __init__(self, partition: Partition, clock: Clock, truncated: bool = False) -> None:
        self.partition = partition
        self.phase = Phase.RESTORING
        self.truncated = truncated
        self.created_at = clock.monotonic()
        self.stopped_by: str | None = None
        self._next_restore = Timer(clock)
        self._loaded: _Loaded | None = None

    @property
    def counter(self) -> PartitionCounter:
        return self._require_loaded().counter

    @property
    def state(self) -> PartitionState:
        return self.counter.state

    @property
    def next_offset(self) -> int:
        return self.state.progress.next_offset

    @property
    def stored(self) -> StoredCheckpoint:
        return self._require_loaded().stored

    @property
    def state_partition(self) -> int:
        """The partition of the store that takes its checkpoints."""
        return self._require_loaded().state_partition

    def _require_loaded(self) -> _Loaded:
        assert self._loaded is not None, f"{self.partition} has no state while it is {self.phase.name}"
        return self._loaded

    def close(self) -> None:
        """Ends the task and drops its state. What it counted since its last commit will be read again."""
        self.phase, self._loaded = Phase.CLOSED, None

    # Restoring

    @property
    def is_due_for_restore(self) -> bool:
        return self.phase in UNRESTORED and self._next_restore.due

    def postpone_restore(self, seconds: float) -> None:
        self._next_restore.set(seconds)

    def stop(self, cause: str) -> None:
        """Records that the partition must not be counted from the checkpoint that it has."""
        assert self.phase in UNRESTORED
        self.phase, self.stopped_by = Phase.STOPPED, cause

    def load(self, counter: PartitionCounter, stored: StoredCheckpoint, state_partition: int) -> None:
        """Takes the restored state, and what the store holds of it."""
        assert self.phase in UNRESTORED
        self.phase, self.stopped_by = Phase.CLAIMING, None
        self._loaded = _Loaded(counter, stored, state_partition)

    # Counting

    def feed(self, batch: KafkaMessages, wall: int, read_from: int) -> int:
        """Counts a batch, as `PartitionCounter.feed` does. Returns how many messages were new to it.

        An UnavailableError means that part of the batch cannot be decoded for now. The next checkpoint then
        says why, and the batch must be fed again.
        """
        assert self.phase in READING
        progress = self.state.progress
        offset_before, messages_before = progress.next_offset, progress.messages
        try:
            self.counter.feed(batch, wall, read_from)
        except UnavailableError as error:
            if batch.offset(-1) >= offset_before:
                progress.record_blockage(escape(str(error)))
            raise
        finally:
            if progress.next_offset > offset_before:
                is_whole = progress.next_offset > batch.offset(-1)
                progress.record_leader_epoch(batch.last_leader_epoch if is_whole else None)
        if progress.next_offset > offset_before:
            progress.clear_blockage()
        self._end_backfill_if_level()
        return progress.messages - messages_before

    def skip_to(self, end: int, read_from: int) -> None:
        """Moves past the offsets from `read_from` to `end`, which hold only markers and aborted messages."""
        assert self.phase in READING
        progress = self.state.progress
        if end > progress.next_offset:
            # A later leader may have written them. Given the old epoch, the broker would report a truncation.
            progress.record_leader_epoch(None)
            progress.clear_blockage()
        self.state.advance(end, read_from)
        self._end_backfill_if_level()

    def record_stall(self, cause: str) -> None:
        """Has the next checkpoint say why no message is being counted, unless it already has a reason."""
        if not self.state.progress.blocked_by:
            self.state.progress.record_blockage(cause)

    def record_caught_up(self, time: int) -> None:
        """Has the next checkpoint say that at `time` the log held nothing unread."""
        self.state.progress.record_caught_up(time)

    def _end_backfill_if_level(self) -> None:
        if self.phase is Phase.BACKFILLING and self.state.read_offset == self.state.progress.next_offset:
            self.phase = Phase.COUNTING

    # Checkpointing

    def confirm_topic(self, topic: TopicInfo | None) -> bool:
        """Whether the task's offsets belong to the topic as it is now, and not to a deleted one of its name.

        If they do, it keeps the topic's id, which an upgrade of Kafka may only just have given it.
        """
        loaded = self._require_loaded()
        if topic is None or not same_topic(loaded.stored.topic_id, topic.id):
            return False
        loaded.stored = replace(loaded.stored, topic_id=best_known_id(loaded.stored.topic_id, topic.id))
        return True

    @property
    def has_unsaved_progress(self) -> bool:
        return self._require_loaded().saved != self._marks()

    def draft_checkpoint(self, now: int) -> Draft:
        """Encodes what has changed since the last commit."""
        return draft_checkpoint(self.counter.flushed_state(), self.stored, now)

    def mark_saved(self, draft: Draft) -> None:
        """Records that a draft has committed. Nothing may have been fed since it was made."""
        loaded = self._require_loaded()
        loaded.stored, loaded.saved = draft.stored, self._marks()
        self.state.mark_saved()
        if self.phase is Phase.CLAIMING:
            self.phase = Phase.BACKFILLING
            self._end_backfill_if_level()

    def _marks(self) -> _Marks:
        state = self.state
        return _Marks(state.read_offset, state.progress.next_offset, state.progress.blocked_by)
