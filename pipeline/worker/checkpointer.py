"""The steps of a checkpoint. docs/guarantees.md says what a failure at each one means."""

from collections.abc import Iterable, Iterator

from pipeline.checkpoint.writing import Draft
from pipeline.config.model import Config
from pipeline.core.clock import SECOND, Clock
from pipeline.core.pacing import OnWait
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.stable_offsets import StableOffsetHistory
from pipeline.state.plan import MAX_MANIFEST_AGE, allowed_age
from pipeline.store.base import Membership, StateStore
from pipeline.store.snapshot import writes_to
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import PartitionTask, Phase

_Transaction = list[tuple[PartitionTask, Draft]]


class Checkpointer:
    """Commits the state of a worker's tasks to the store, together with their offsets."""

    def __init__(
        self,
        config: Config,
        cluster: Cluster,
        store: StateStore,
        membership: Membership,
        stats: WorkerStats,
        clock: Clock,
    ) -> None:
        interval = config.checkpoint.interval.seconds
        # The seconds between two checkpoints.
        self.period = min(interval, MAX_MANIFEST_AGE / SECOND)
        self._cluster = cluster
        self._store = store
        self._membership = membership
        self._stats = stats
        self._clock = clock
        self._readable_ends = StableOffsetHistory(cluster, clock, interval, allowed_age(config))
        self._idle_limit = MAX_MANIFEST_AGE - self.period * SECOND
        self._started_at: float | None = None

    @property
    def is_saving(self) -> bool:
        """True inside `save`, where only its `on_wait` can see it."""
        return self._started_at is not None

    @property
    def seconds_saving(self) -> float:
        return 0 if self._started_at is None else self._clock.monotonic() - self._started_at

    def watch_ends(self, tasks: Iterable[PartitionTask]) -> None:
        """Samples the ends of the input, so that a checkpoint can say when its task had last caught up."""
        self._readable_ends.tick(task.partition for task in tasks)

    def due(self, tasks: Iterable[PartitionTask]) -> list[PartitionTask]:
        """Picks the tasks that have made progress, and the idle ones whose manifest is getting old."""
        now = self._clock.now()
        return [
            task
            for task in tasks
            if task.has_unsaved_progress or abs(now - task.stored.written_at) >= self._idle_limit
        ]

    def save(self, tasks: list[PartitionTask], on_wait: OnWait) -> list[PartitionTask]:
        """Checkpoints the tasks. Returns those that it left out, because their topic is no longer the same.

        `on_wait` may close tasks, but must neither feed nor save any. After an UnknownOutcomeError the tasks
        must be restored. After any other UnavailableError their state is good, and still marked as unsaved.
        """
        assert not self.is_saving
        self._started_at = self._clock.monotonic()
        try:
            # 1. Make sure that the store and the input topics are still those that the offsets belong to.
            self._store.check_identity()
            topics = self._cluster.describe({task.partition.topic for task in tasks})
            replaced = [task for task in tasks if not task.confirm_topic(topics.get(task.partition.topic))]
            self._commit([task for task in tasks if task not in replaced], on_wait)
            self._stats.checkpoints += 1
            self._stats.checkpoint_seconds += self.seconds_saving
        finally:
            self._started_at = None
        return replaced

    def _commit(self, tasks: list[PartitionTask], on_wait: OnWait) -> None:
        for task in tasks:
            if time := self._readable_ends.caught_up_at(task.partition, task.next_offset):
                task.record_caught_up(time)
        # 2. Take the group metadata while the tasks are known to be ours. It is taken once, so if the group
        # rebalances from here on, the store refuses every transaction that is still to come.
        group_metadata = self._membership.group_metadata([task.partition for task in tasks])
        # 3. Encode each transaction's tasks before it begins.
        for transaction in self._draft_transactions(tasks):
            writes = [
                write
                for task, draft in transaction
                for write in writes_to(task.state_partition, draft.records)
            ]
            offsets = {task.partition: task.next_offset for task, _ in transaction}
            # 4. Send the offsets, 5. write the records, and 6. commit: see `TransactionalWriter.commit`.
            self._store.commit(writes, offsets, group_metadata, on_wait)
            # 7. Only now does anything count as saved.
            for task, draft in transaction:
                self._stats.checkpoint_bytes += draft.size
                if task.phase is not Phase.CLOSED:
                    task.mark_saved(draft)

    def _draft_transactions(self, tasks: list[PartitionTask]) -> Iterator[_Transaction]:
        """Encodes the tasks, and yields them whenever they fill a transaction."""
        now, limit = self._clock.now(), self._store.transaction_bytes
        transaction: _Transaction = []
        size = 0
        for task in tasks:
            # A task may have been revoked while an earlier transaction was being written.
            if task.phase is Phase.CLOSED:
                continue
            draft = task.draft_checkpoint(now)
            transaction.append((task, draft))
            size += draft.size
            if size >= limit:
                yield transaction
                transaction, size = [], 0
        if transaction:
            yield transaction
