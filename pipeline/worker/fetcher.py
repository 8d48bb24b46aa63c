"""Fetches the messages of a worker's partitions and feeds them to their tasks."""

import logging
import time
from collections.abc import Callable, Collection
from operator import attrgetter

from pipeline.core.clock import SystemClock, wall_clock
from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import Outage, Timer
from pipeline.counting.counter import limit_buffers
from pipeline.kafka.batches import KafkaMessages
from pipeline.kafka.clients import Clients
from pipeline.kafka.input_reader import InputReader
from pipeline.state.partition import PartitionState
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import Holding

_RETRY_SECONDS = 1.0
# A try that waits for a silent server takes time from the other partitions, so the pause is this much longer.
_REST_FACTOR = 4
# Kafka's default time-out for a transaction. One that is open for longer may well hide committed messages.
STALL_SECONDS = 60
_STALLED = "its next message has not been readable for over a minute; a producer's transaction may be open"


class Fetcher:
    """A partition whose next message cannot be decoded for now is held where it is, and the others go on.

    `offset_of` tells where reading has to go on from: the counters' offset, or that of a sketch behind them.
    """

    def __init__(
        self, clients: Clients, stats: WorkerStats, offset_of: Callable[[PartitionState], int]
    ) -> None:
        # Whether the last fetch left more waiting.
        self.is_busy = False
        self._offset_of = offset_of
        # How far the reader has come in each partition.
        self._read_from: dict[Partition, int] = {}
        self.holdings: dict[Partition, Holding] = {}
        self._reader = InputReader(clients)
        self._stats = stats
        # In the order of their next tries. One is tried at a time, as each try fetches its messages again.
        self._held: list[Partition] = []
        self._on_trial: set[Partition] = set()
        self._retry_timer, self._stall_timer = Timer(SystemClock()), Timer(SystemClock())
        # The offset at which each partition stands before the log's end, and since when.
        self._standing: dict[Partition, tuple[int, float]] = {}
        self._reading_outage, self._decoding_outage = (
            Outage("reading", SystemClock()),
            Outage("decoding", SystemClock()),
        )

    def close(self) -> None:
        self._reader.close()

    def add(self, holding: Holding) -> None:
        self.holdings[holding.state.partition] = holding
        self._start(holding)

    def remove(self, partitions: Collection[Partition]) -> None:
        self._reader.stop(partitions)
        for partition in partitions:
            self.holdings.pop(partition, None)
            self._read_from.pop(partition, None)
        self._held = [partition for partition in self._held if partition in self.holdings]

    def consume(self, timeout: float) -> dict[Partition, bool]:
        """Returns the partitions whose log no longer holds their offset, and whether it was cut back."""
        if self._held and self._retry_timer.due:
            self._retry_timer.set(_RETRY_SECONDS)
            self._on_trial.add(partition := self._held.pop(0))
            self._start(self.holdings[partition])
        fetched = self._reader.fetch(timeout)
        self.is_busy = fetched.is_full
        if fetched.troubles:
            self._reading_outage.failed(fetched.troubles[0])
        elif fetched.batches:
            self._reading_outage.ended()
        # Taken first, since what was fetched of a partition is void once it has been held.
        reading = self.holdings.keys() - self._held if self._held else self.holdings.keys()
        wall = wall_clock()
        refused = {
            batch.partition
            for batch in fetched.batches
            if batch.partition in reading and not self._feed(batch, wall)
        }
        for partition, end in fetched.ends.items():
            if partition in reading and partition not in refused:
                self.holdings[partition].advance(end, self._read_from[partition])
                self._read_from[partition] = max(end, self._read_from[partition])
        limit_buffers(holding.counter for holding in self.holdings.values())
        if self._stall_timer.due:
            self._stall_timer.set(STALL_SECONDS / 12)
            self._note_stalls()
        return {partition: cut for partition, cut in fetched.out_of_range.items() if partition in reading}

    def _note_stalls(self) -> None:
        before, now = self._standing, time.monotonic()
        self._standing = {}
        for partition, holding in self.holdings.items():
            progress = holding.state.progress
            offset = progress.next_offset
            if self._reader.last_seen_end(partition) > offset:
                stood_at, since = before.get(partition, (offset, now))
                self._standing[partition] = offset, since if stood_at == offset else now
                if stood_at == offset and now - since > STALL_SECONDS:
                    progress.paused_by = progress.paused_by or _STALLED

    def _feed(self, batch: KafkaMessages, wall: int) -> bool:
        holding = self.holdings[batch.partition]
        started = time.monotonic()
        try:
            self._stats.messages += holding.feed(batch, wall, self._read_from[batch.partition])
        except UnavailableError as error:
            self._decoding_outage.failed(f"{batch.partition} is held, so that nothing is lost: {error}")
            self._reader.stop([batch.partition])
            self._held.append(batch.partition)
            if (
                pause := _REST_FACTOR * (time.monotonic() - started)
            ) > _RETRY_SECONDS or self._retry_timer.due:
                self._retry_timer.set(max(pause, _RETRY_SECONDS))
            return False
        self._read_from[batch.partition] = batch.offset(-1) + 1
        if batch.partition in self._on_trial:
            self._release_held()
        return True

    def _release_held(self) -> None:
        """What held one partition has passed, and most likely held the others too."""
        self._decoding_outage.ended()
        self._on_trial.clear()
        while self._held:
            self._start(self.holdings[self._held.pop()])

    def _start(self, holding: Holding) -> None:
        offset, progress = self._offset_of(holding.state), holding.state.progress
        self._read_from[holding.state.partition] = offset
        epoch = progress.leader_epoch if offset == progress.next_offset else None
        self._reader.start(holding.state.partition, offset, epoch)


log = logging.getLogger(__name__)
# While new messages are waiting, the past gets only one turn in this many.
_TURNS_WHILE_BUSY = 8


class CatchUp:
    """It has a consumer only while it has work."""

    def __init__(self, clients: Clients, stats: WorkerStats) -> None:
        self._clients = clients
        self._stats = stats
        self._intake: Fetcher | None = None
        self._turns = 0

    @property
    def has_work(self) -> bool:
        return self._intake is not None

    def close(self) -> None:
        if self._intake:
            self._intake.close()
            self._intake = None

    def add(self, holding: Holding) -> None:
        if self._intake is None:
            state = holding.state
            trailing = [
                one
                for one in state.sketches.values()
                if one.progress.next_offset < state.progress.next_offset
            ]
            log.info("reading earlier messages for %s", ", ".join(sketch.plan.name for sketch in trailing))
            self._intake = Fetcher(self._clients, self._stats, attrgetter("read_offset"))
        self._intake.add(holding)

    def remove(self, partitions: Collection[Partition]) -> None:
        if self._intake:
            self._intake.remove(partitions)
            if not self._intake.holdings:
                self.close()

    def consume(self, timeout: float, others_are_busy: bool) -> dict[Partition, bool]:
        """See `Fetcher.consume`."""
        self._turns += 1
        if self._intake is None or (others_are_busy and self._turns % _TURNS_WHILE_BUSY):
            return {}
        out_of_range = self._intake.consume(0 if others_are_busy else timeout)
        self.remove([one for one, holding in self._intake.holdings.items() if not holding.is_catching_up])
        if not self.has_work:
            log.info("every sketch has caught up")
        return out_of_range
