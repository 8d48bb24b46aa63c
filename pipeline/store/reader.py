"""Reads a store's log of records, and gives the checkpoints that they add up to: once, or as they change."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from pipeline.checkpoint.format import START_KEY, UnusableCheckpointError, split_key
from pipeline.checkpoint.reading import Checkpoint, Outcome, StateRecords
from pipeline.core.clock import Clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait, Timer
from pipeline.kafka.topic_reader import LogRecord
from pipeline.store.snapshot import Snapshot

_POLL_SECONDS = 0.2
# Longer than a dead worker's open transaction can hold readers up.
_STALL_SECONDS = 60
_BRIEF_PASS_SECONDS = 1.0
_MAX_PASSES = 4


class ForeignRecordError(SketchpipeError):
    """The store holds a record that Sketchpipe did not write."""


class RecordLog(Protocol):
    """A store's committed records in the order of their writing, in one or more numbered state partitions.

    The log is compacted: a record may vanish once a newer one with the same key has been written.
    """

    # How far it has been read, by state partition.
    positions: dict[int, int]
    # What to tell a user if it cannot be read to its end.
    why_stalled: str

    def include_all(self) -> None:
        """Reads every state partition that there is now. Raises if the store has been replaced."""

    def poll(self, timeout: float) -> list[LogRecord]:
        """Returns the next records, waiting up to `timeout` seconds for the first."""

    def ends(self) -> dict[int, int]:
        """Returns the positions past all that has been written so far, committed or not."""

    def close(self) -> None: ...


class StateReader:
    """Moves records from a `RecordLog` into `StateRecords`, and knows when it has read enough."""

    def __init__(
        self, log: RecordLog, records: StateRecords, clock: Clock, on_wait: OnWait, strict: bool = False
    ) -> None:
        self.log = log
        self.records = records
        self._clock = clock
        self._on_wait = on_wait
        self._strict = strict

    def close(self) -> None:
        self.log.close()

    def poll(self, timeout: float) -> bool:
        """Reads what has come. Returns whether any position moved."""
        before = dict(self.log.positions)
        for state_partition, key, value, timestamp in self.log.poll(timeout):
            # A topic that format 1 wrote to can hold a day's tombstones, of keys that are long gone.
            if value is None and not self.records.may_hold(state_partition, key):
                continue
            if self._strict and key != START_KEY and split_key(key or b"") is None:
                raise ForeignRecordError("the store holds messages that Sketchpipe did not write")
            self.records.add(state_partition, key, value, timestamp)
        return self.log.positions != before

    def has_reached(self, ends: Mapping[int, int]) -> bool:
        return all(self.log.positions[state_partition] >= end for state_partition, end in ends.items())

    def read_to_end(self) -> None:
        """Reads all that is in the log now, waiting for open transactions to end."""
        ends, stalled = self.log.ends(), Timer(self._clock, _STALL_SECONDS)
        while not self.has_reached(ends):
            self._on_wait()
            if self.poll(_POLL_SECONDS):
                stalled.set(_STALL_SECONDS)
            elif stalled.due:
                raise UnavailableError(self.log.why_stalled)

    def read_to_fresh_end(self) -> None:
        """Reads to the end again and again until a pass is brief, as a reader beside running workers must.

        During a long pass, compaction may remove a manifest that lies before the pass's end, in favour of
        one that lies past it. The reader would then be left with an older manifest than either.
        """
        self.read_to_end()
        for _ in range(_MAX_PASSES):
            brief = Timer(self._clock, _BRIEF_PASS_SECONDS)
            self.read_to_end()
            if not brief.due:
                return

    def checkpoints(self, partitions: Iterable[Partition]) -> dict[Partition, Outcome]:
        """Returns the newest checkpoint of each partition, or why it is unusable.

        A manifest may lack its pieces only because a newer one is further on in the log, and compaction has
        removed them. So before it calls a checkpoint unusable, it reads on to see whether another follows.
        `Changelog` applies the same rule without waiting.
        """
        outcomes: dict[Partition, Outcome] = {}
        undecided = list(partitions)
        while undecided:
            outcomes |= {partition: self.records.outcome(partition) for partition in undecided}
            suspects = {
                partition: self.records.revision(partition)
                for partition in undecided
                if isinstance(outcomes[partition], UnusableCheckpointError)
            }
            if suspects:
                self.read_to_end()
            undecided = [
                partition
                for partition, revision in suspects.items()
                if self.records.revision(partition) != revision
            ]
        return outcomes

    def snapshot(self, partitions: Iterable[Partition], state_partitions: int = 1) -> Snapshot:
        """Returns what has been read of these partitions. The store has that many `state_partitions`."""
        taken_at = self._clock.monotonic()
        return Snapshot(self.records, self.checkpoints(partitions), taken_at, state_partitions)


@dataclass
class _Suspect:
    """A checkpoint that looks unusable, perhaps only because compaction has removed an old one's pieces.

    It is truly unusable if it is still the newest at `end`, an end of the log that is taken afterwards.
    `StateReader.checkpoints` applies the same rule, and waits for the outcome.
    """

    error: UnusableCheckpointError
    end: int | None = None


class Changelog:
    """A reader that tells of each partition's newest checkpoint whenever that changes.

    Call `catch_up` once, and then `poll`, `take_changes` and `check_suspects` in a loop.
    """

    def __init__(self, reader: StateReader) -> None:
        self._reader = reader
        self._records = reader.records
        self._revisions: dict[Partition, int] = {}
        # The last usable checkpoints, whose unchanged panes need not be verified again.
        self._verified: dict[Partition, Checkpoint] = {}
        self._suspects: dict[Partition, _Suspect] = {}
        self._changes: dict[Partition, Outcome] = {}

    def close(self) -> None:
        self._reader.close()

    def refresh(self) -> None:
        """Begins to read any state partition that is new. Raises if the store has been replaced."""
        self._reader.log.include_all()

    def catch_up(self) -> None:
        """Reads the state partitions that `refresh` has found to their end, and leaves no suspect open."""
        self._reader.read_to_fresh_end()
        self._examine_new_manifests()
        for partition, outcome in self._reader.checkpoints(self._suspects).items():
            self._record_change(partition, outcome)

    def poll(self, timeout: float) -> bool:
        """Reads what has come, waiting up to `timeout` seconds for it. Returns whether anything came."""
        return self._reader.poll(timeout)

    def take_changes(self) -> dict[Partition, Outcome]:
        """Returns the checkpoints that are new since the last call. Never waits.

        In the place of a checkpoint it gives None for one that was deleted, and an error for an unusable one.
        """
        self._examine_new_manifests()
        for partition, suspect in list(self._suspects.items()):
            end = suspect.end
            if end is not None and self._reader.has_reached({self._state_partition(partition): end}):
                self._record_change(partition, suspect.error)
        changes, self._changes = self._changes, {}
        return changes

    def check_suspects(self) -> None:
        """Asks the store how far to read before `take_changes` may call a checkpoint unusable."""
        new = [partition for partition, suspect in self._suspects.items() if suspect.end is None]
        if new:
            ends = self._reader.log.ends()
            for partition in new:
                self._suspects[partition].end = ends[self._state_partition(partition)]

    def written_at(self, partition: Partition) -> int | None:
        """Returns the store's own timestamp of a partition's newest manifest, usable or not."""
        return self._records.live(partition).timestamp

    def _state_partition(self, partition: Partition) -> int:
        return self._records.live(partition).state_partition

    def _examine_new_manifests(self) -> None:
        for partition in self._records.partitions:
            revision = self._records.revision(partition)
            if self._revisions.get(partition) == revision:
                continue
            self._revisions[partition] = revision
            outcome = self._records.outcome(partition, self._verified.get(partition))
            if isinstance(outcome, UnusableCheckpointError):
                self._suspects[partition] = _Suspect(outcome)
            else:
                self._record_change(partition, outcome)

    def _record_change(self, partition: Partition, outcome: Outcome) -> None:
        self._suspects.pop(partition, None)
        if isinstance(outcome, Checkpoint):
            outcome = self._verified[partition] = outcome.for_reading()
        elif outcome is None:
            self._verified.pop(partition, None)
        self._changes[partition] = outcome
