"""What one reading of a state store found."""

from collections.abc import Mapping

from xxhash import xxh3_64_intdigest

from pipeline.checkpoint.format import START_KEY, OtherPipelineError, Record, SketchEntry, StartOffsets
from pipeline.checkpoint.loading import stored_of
from pipeline.checkpoint.reading import Checkpoint, Outcome, StateRecords
from pipeline.checkpoint.writing import deletion_of, draft_pruned, start_record
from pipeline.core.messages import Partition
from pipeline.kafka.transactions import Write


def default_state_partition(partition: Partition, state_partitions: int) -> int:
    """Chooses the state partition for an input partition's first checkpoint. Later ones go to the same."""
    return (xxh3_64_intdigest(partition.topic.encode()) + partition.number) % state_partitions


def writes_to(state_partition: int, records: list[Record]) -> list[Write]:
    return [(state_partition, key, value) for key, value in records]


def start_writes(offsets: StartOffsets | None) -> list[Write]:
    """Returns the writes that record where `start: latest` began, or with None that delete that record."""
    return writes_to(0, [(START_KEY, None) if offsets is None else start_record(offsets)])


class Snapshot:
    """The newest checkpoints of some partitions. It also makes the writes that change or delete them."""

    def __init__(
        self,
        records: StateRecords,
        checkpoints: Mapping[Partition, Outcome],
        taken_at: float,
        state_partitions: int,
    ) -> None:
        # For each partition: its checkpoint, the reason why that is unusable, or None if it has none.
        self.checkpoints = checkpoints
        # By the monotonic clock.
        self.taken_at = taken_at
        self._records = records
        self._state_partitions = state_partitions

    @property
    def has_start(self) -> bool:
        """Whether the store records where `start: latest` began."""
        return self._records.has_start

    @property
    def has_manifests(self) -> bool:
        """Whether any partition has a manifest, be it among the wanted ones or not."""
        return bool(self._records.checkpointed)

    @property
    def own_checkpoints(self) -> dict[Partition, Outcome]:
        """All but those of another pipeline, which was given the same store by mistake."""
        return {
            partition: outcome
            for partition, outcome in self.checkpoints.items()
            if not isinstance(outcome, OtherPipelineError)
        }

    @property
    def is_shared(self) -> bool:
        """Whether it holds checkpoints of another pipeline."""
        return len(self.own_checkpoints) < len(self.checkpoints)

    def start_offsets(self) -> StartOffsets:
        """Returns where `start: latest` began in each topic. Raises if the record of that is unusable."""
        return self._records.start_offsets() or {}

    def state_partition(self, partition: Partition) -> int:
        """Returns the state partition that holds the partition's checkpoint, or is to hold its first."""
        if self.checkpoints.get(partition) is None:
            return default_state_partition(partition, self._state_partitions)
        return self._records.live(partition).state_partition

    def record_names(self, partition: Partition) -> set[str]:
        """Names every record of a partition that has a checkpoint, with any that its manifest lacks."""
        return self._records.live(partition).names

    def pruning(self, partition: Partition, sketches: dict[str, SketchEntry]) -> list[Write]:
        """Returns the writes that cut a partition's checkpoint down to these sketches and their pieces."""
        checkpoint = self.checkpoints[partition]
        assert isinstance(checkpoint, Checkpoint)
        stored = stored_of(checkpoint, self.record_names(partition))
        draft = draft_pruned(checkpoint.manifest, stored, sketches)
        return writes_to(self.state_partition(partition), draft.records)

    def deletion(self, partition: Partition) -> list[Write]:
        """Returns the writes that delete every record of a partition."""
        writes = []
        for records in self._records.copies_of(partition):
            if names := records.names:
                writes += writes_to(records.state_partition, deletion_of(partition, names))
        return writes
