"""Follows a store's checkpoints as they are committed."""

from dataclasses import dataclass

from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.checkpoint.reading import Checkpoint, Outcome
from pipeline.core.messages import Partition
from pipeline.store.reader import StateReader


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
