"""Fetches the messages of a worker's partitions and feeds them to their tasks."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

from pipeline.core.clock import Clock
from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import Outage, Timer
from pipeline.counting.counter import PartitionCounter, limit_buffers
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.input_reader import KafkaMessages
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import PartitionTask, Phase

log = logging.getLogger(__name__)

# Kafka's default time-out for a transaction. One that is open for longer may well hide committed messages.
STALL_SECONDS = 60
_STALLED = "its next message has not been readable for over a minute; a producer's transaction may be open"
_RETRY_SECONDS = 1.0
# A retry that waits for a silent server takes time from the other partitions. So the next one waits this
# many times as long as the last took.
_BACK_OFF_FACTOR = 4
# While new messages are waiting, a backfill fetches on only one tick in this many.
_BACKFILL_TICKS = 8

# The tasks whose offset the log no longer holds, and for each whether that is because it was truncated.
OutOfRange = dict[PartitionTask, bool]


class _Status(Enum):
    FETCHING = auto()
    # Its next message cannot be decoded for now, as when a schema registry is down. It is not fetched.
    PAUSED = auto()
    # It was paused, and is fetched again to see whether that has passed.
    RETRYING = auto()


@dataclass
class _Position:
    """Where one fetcher is in one task's partition."""

    task: PartitionTask
    # The offset after the last that this fetcher has fed or skipped.
    read_from: int = 0
    status: _Status = _Status.FETCHING
    # The task's next offset while that stands still before the log's end, and since when it has.
    stalled: tuple[int, float] | None = None


class Fetcher:
    """One consumer that reads for some tasks. A partition that cannot be decoded pauses; the others go on.

    It reads each partition from the task's next offset, or with `backfill` from that of its furthest sketch
    behind.
    """

    def __init__(self, cluster: Cluster, stats: WorkerStats, clock: Clock, backfill: bool = False) -> None:
        # Whether the last fetch left more waiting.
        self.is_busy = False
        self.tasks: list[PartitionTask] = []
        self._counters: list[PartitionCounter] = []
        self._reader = cluster.open_reader()
        self._stats = stats
        self._clock = clock
        self._backfill = backfill
        # Paused partitions are retried in this order.
        self._positions: dict[Partition, _Position] = {}
        self._retry_timer, self._stall_timer = Timer(clock), Timer(clock)
        self._reading_outage, self._decoding_outage = Outage("reading", clock), Outage("decoding", clock)

    def close(self) -> None:
        self._reader.close()

    def assign(self, tasks: list[PartitionTask]) -> None:
        """Reads for just these tasks from now on. What was fetched for any other is discarded."""
        if tasks == self.tasks:
            return
        gone = [task.partition for task in set(self.tasks).difference(tasks)]
        self._reader.stop(gone)
        for partition in gone:
            del self._positions[partition]
        for task in tasks:
            if task.partition not in self._positions:
                self._positions[task.partition] = position = _Position(task)
                self._start(position, _Status.FETCHING)
        self.tasks, self._counters = tasks, [task.counter for task in tasks]

    def fetch(self, timeout: float) -> OutOfRange:
        """Fetches once, waiting up to `timeout` seconds, and feeds what came to the tasks."""
        if self._retry_timer.due:
            self._retry_one_paused()
        fetched = self._reader.fetch(timeout)
        self.is_busy = fetched.is_full
        if fetched.errors:
            self._reading_outage.failed(fetched.errors[0])
        elif fetched.batches:
            self._reading_outage.ended()
        # What was fetched of a partition is void if it was paused, even if feeding another now resumes it.
        mentioned = {batch.partition for batch in fetched.batches}.union(fetched.ends, fetched.out_of_range)
        valid = {partition: self._positions[partition] for partition in mentioned if self._reads(partition)}
        wall = self._clock.now()
        paused = set()
        for batch in fetched.batches:
            if batch.partition in valid and not self._feed(valid[batch.partition], batch, wall):
                paused.add(batch.partition)
        for partition, end in fetched.ends.items():
            if partition in valid and partition not in paused:
                position = valid[partition]
                position.task.skip_to(end, position.read_from)
                position.read_from = max(end, position.read_from)
        limit_buffers(self._counters)
        if self._stall_timer.due:
            self._stall_timer.set(STALL_SECONDS / 12)
            self._check_for_stalls()
        return {
            valid[partition].task: truncated
            for partition, truncated in fetched.out_of_range.items()
            if partition in valid
        }

    def _reads(self, partition: Partition) -> bool:
        position = self._positions.get(partition)
        return position is not None and position.status is not _Status.PAUSED

    def _start(self, position: _Position, status: _Status) -> None:
        """Has the consumer fetch a partition from the first offset that its task still needs."""
        state = position.task.state
        offset = state.read_offset if self._backfill else state.progress.next_offset
        epoch = state.progress.leader_epoch if offset == state.progress.next_offset else None
        position.read_from, position.status = offset, status
        self._reader.start(state.partition, offset, epoch)

    def _feed(self, position: _Position, batch: KafkaMessages, wall: int) -> bool:
        """Feeds a batch to its task. Returns False if the partition had to be paused instead."""
        started = self._clock.monotonic()
        try:
            self._stats.messages += position.task.feed(batch, wall, position.read_from)
        except UnavailableError as error:
            self._decoding_outage.failed(f"{batch.partition} is held, so that nothing is lost: {error}")
            self._pause(batch.partition, took=self._clock.monotonic() - started)
            return False
        position.read_from = batch.offset(-1) + 1
        if position.status is _Status.RETRYING:
            self._resume_all()
        return True

    def _pause(self, partition: Partition, took: float) -> None:
        self._reader.stop([partition])
        # It moves to the end, so that the other paused partitions are retried first.
        position = self._positions[partition] = self._positions.pop(partition)
        position.status = _Status.PAUSED
        back_off = _BACK_OFF_FACTOR * took
        if back_off > _RETRY_SECONDS or self._retry_timer.due:
            self._retry_timer.set(max(back_off, _RETRY_SECONDS))

    def _retry_one_paused(self) -> None:
        """Retries one partition at a time, since each retry fetches its messages again."""
        for position in self._positions.values():
            if position.status is _Status.PAUSED:
                self._retry_timer.set(_RETRY_SECONDS)
                self._start(position, _Status.RETRYING)
                return

    def _resume_all(self) -> None:
        """Resumes every partition after one retry has worked, since most likely one cause paused them all."""
        self._decoding_outage.ended()
        for position in self._positions.values():
            if position.status is _Status.PAUSED:
                self._start(position, _Status.FETCHING)
            position.status = _Status.FETCHING

    def _check_for_stalls(self) -> None:
        """Marks the partitions that have long stood still before their log's end, for answers to say so."""
        now = self._clock.monotonic()
        for partition, position in self._positions.items():
            offset = position.task.next_offset
            if self._reader.last_seen_end(partition) <= offset:
                position.stalled = None
            elif position.stalled is None or position.stalled[0] != offset:
                position.stalled = offset, now
            elif now - position.stalled[1] > STALL_SECONDS:
                position.task.record_stall(_STALLED)


class BackfillFetcher:
    """Reads old messages for the tasks that backfill. It has a consumer only while there are any."""

    def __init__(self, cluster: Cluster, stats: WorkerStats, clock: Clock) -> None:
        self._cluster = cluster
        self._stats = stats
        self._clock = clock
        self._fetcher: Fetcher | None = None
        self._ticks = 0

    @property
    def has_work(self) -> bool:
        return self._fetcher is not None

    def close(self) -> None:
        if self._fetcher:
            self._fetcher.close()
            self._fetcher = None

    def assign(self, tasks: list[PartitionTask]) -> None:
        """Reads for just these tasks from now on."""
        if tasks:
            self._fetcher = self._fetcher or self._open(tasks)
            self._fetcher.assign(tasks)
        elif self._fetcher:
            if any(task.phase is Phase.COUNTING for task in self._fetcher.tasks):
                log.info("every sketch has caught up")
            self.close()

    def fetch(self, timeout: float, others_are_busy: bool) -> OutOfRange:
        """Fetches as `Fetcher.fetch` does, but seldom and without waiting while new messages keep coming."""
        self._ticks += 1
        if self._fetcher is None or (others_are_busy and self._ticks % _BACKFILL_TICKS):
            return {}
        return self._fetcher.fetch(0 if others_are_busy else timeout)

    def _open(self, tasks: Collection[PartitionTask]) -> Fetcher:
        behind = (
            sketch.plan.name
            for task in tasks
            for sketch in task.state.sketches.values()
            if sketch.progress.next_offset < task.state.progress.next_offset
        )
        log.info("reading earlier messages for %s", ", ".join(dict.fromkeys(behind)))
        return Fetcher(self._cluster, self._stats, self._clock, backfill=True)
