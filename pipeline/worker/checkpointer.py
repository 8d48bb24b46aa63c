"""The steps of a checkpoint. docs/guarantees.md says what a failure at each one means."""

import time
from collections.abc import Callable, Iterable, Iterator

from pipeline.checkpoint.writing import Draft, draft_checkpoint
from pipeline.core.clock import SECOND, wall_clock
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import Cluster, TopicInfo
from pipeline.kafka.end_offsets import EndOffsets
from pipeline.kafka.membership import Membership
from pipeline.kafka.transactions import StateWriter
from pipeline.store.state_topic import describe_state_topic
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import Holding

# An idle partition's manifest is never older than this.
IDLE_MANIFEST_SECONDS = 60
# Partitions are independent, so large states go in several transactions, each well inside its time-out.
_TRANSACTION_BYTES, _THROTTLED_TRANSACTION_BYTES = 16 * 2**20, 2**19


def checkpoint_period(interval: float) -> float:
    return min(interval, IDLE_MANIFEST_SECONDS)


class Checkpointer:
    def __init__(
        self, cluster: Cluster, state_topic: TopicInfo, stats: WorkerStats, waiting: Callable[[], None]
    ) -> None:
        self.writer = StateWriter(cluster.clients, waiting)
        self.ends = EndOffsets(cluster)
        self._cluster = cluster
        self._state_topic = state_topic
        self._stats = stats
        self._idle_limit = (
            IDLE_MANIFEST_SECONDS - checkpoint_period(cluster.config.checkpoint.interval.seconds)
        ) * SECOND

    def save(self, holdings: Iterable[Holding], membership: Membership) -> list[Partition]:
        """Checkpoints what needs it. Returns the partitions, left unsaved, whose topic is not the same.

        The caller must count nothing meanwhile. After an UnknownOutcomeError it must restore; after
        any other UnavailableError its state is good, and all that changed is still marked so.
        """
        now = wall_clock()
        due = [holding for holding in holdings if self._is_due(holding, now)]
        if not due:
            return []
        started = time.monotonic()
        # 1. Make sure that what was read came from the topics that the offsets belong to.
        describe_state_topic(self._cluster, self._state_topic)
        topics = self._cluster.describe({holding.state.partition.topic for holding in due})
        sound = [holding for holding in due if holding.belongs_to(topics.get(holding.state.partition.topic))]
        for holding in sound:
            progress = holding.state.progress
            seen = self.ends.caught_up_at(holding.state.partition, progress.next_offset)
            progress.caught_up_at = seen or progress.caught_up_at
        # 2. Take the proof of membership together with the snapshot.
        proof = membership.proof([holding.state.partition for holding in sound])
        # 3. Encode before the transaction begins, then 4. to 6. write offsets and records, and commit.
        limit = _THROTTLED_TRANSACTION_BYTES if self.writer.throttling.is_recent else _TRANSACTION_BYTES
        for drafts in _drafts(sound, now, limit):
            records = [
                (holding.state_partition, record) for holding, draft in drafts for record in draft.records
            ]
            offsets = {holding.state.partition: holding.state.progress.next_offset for holding, _ in drafts}
            self.writer.commit(records, offsets, proof)
            # 7. Only now does anything count as saved.
            for holding, draft in drafts:
                holding.note_saved(draft.stored)
                self._stats.checkpoint_bytes += draft.size
        self._stats.checkpoints += 1
        self._stats.checkpoint_seconds += time.monotonic() - started
        saved = {holding.state.partition for holding in sound}
        return [holding.state.partition for holding in due if holding.state.partition not in saved]

    def _is_due(self, holding: Holding, now: int) -> bool:
        idle_for = abs(now - holding.stored.written_at)
        return holding.has_news or idle_for >= self._idle_limit


def _drafts(holdings: list[Holding], now: int, limit: int) -> Iterator[list[tuple[Holding, Draft]]]:
    drafts: list[tuple[Holding, Draft]] = []
    size = 0
    for holding in holdings:
        draft = draft_checkpoint(holding.counter.flushed_state(), holding.stored, now)
        drafts.append((holding, draft))
        size += draft.size
        if size >= limit:
            yield drafts
            drafts, size = [], 0
    if drafts:
        yield drafts
