"""The worker's loop. A partition's state lives exactly as long as its assignment."""

import logging
import threading
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from operator import attrgetter

from pipeline.core.clock import SystemClock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.memory import MemoryGauge
from pipeline.core.messages import Partition
from pipeline.core.pacing import Heartbeat, Outage, StoppedError, Timer
from pipeline.counting.counter import PartitionCounter
from pipeline.counting.eviction import Evictor
from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import decoders_for
from pipeline.kafka.cluster import Cluster, TopicInfo
from pipeline.kafka.membership import Membership
from pipeline.kafka.transactions import NotCommittedError, RebalancedError, UnknownOutcomeError
from pipeline.state.plan import SketchPlan
from pipeline.store.first_start import record_first_start
from pipeline.worker.checkpointer import Checkpointer, checkpoint_period
from pipeline.worker.cleaner import Cleaner
from pipeline.worker.fetcher import CatchUp, Fetcher
from pipeline.worker.restorer import Restorer
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import Holding

log = logging.getLogger(__name__)
_TICK_SECONDS = 0.2
_RETRY_SECONDS = 0.5
# After a takeover the numbers move again this soon, not a whole interval later.
_FIRST_PROGRESS_SECONDS = 0.5
_LAST_ATTEMPTS = 3
# A checkpoint that takes longer goes on answering the group.
_SLOW_SECONDS = 2
# After a signal, a slow checkpoint has this long.
_PARTING_SECONDS = 10


class Worker:
    def __init__(
        self, cluster: Cluster, state_topic: TopicInfo, plans: list[SketchPlan], memory_limit: int
    ) -> None:
        self._cluster = cluster
        self._state_topic = state_topic
        self._stats = WorkerStats()
        self._heartbeat = Heartbeat(SystemClock())
        self._holdings: dict[Partition, Holding] = {}
        self._has_counted = False
        self._knows_start = cluster.config.start != "latest"
        self._stop = threading.Event()
        self._give_up: Timer | None = None
        # When the checkpoint that is being written began.
        self._saving_since: float | None = None
        self._restorer = Restorer(cluster, state_topic, plans, self._stats)
        self._checkpointer = Checkpointer(cluster, state_topic, self._stats, self._while_saving)
        self._intake = Fetcher(cluster.clients, self._stats, attrgetter("progress.next_offset"))
        self._catch_up = CatchUp(cluster.clients, self._stats)
        self._evictor = Evictor(MemoryGauge(memory_limit), SystemClock())
        self._decoders, self._skip_log = decoders_for(cluster.config, SystemClock()), SkipLog(SystemClock())
        self._cleaner = Cleaner(cluster, state_topic, plans)
        self._membership = Membership(cluster.clients, self)
        self._period = checkpoint_period(cluster.config.checkpoint.interval.seconds)
        self._checkpoint_timer, self._discovery_timer = Timer(SystemClock()), Timer(SystemClock())
        self._outages = {task: Outage(task, SystemClock()) for task in ("checkpointing", "finding topics")}

    def stats(self) -> WorkerStats:
        """Any thread may call this."""
        self._stats.healthy = self._heartbeat.alive
        return self._stats

    def run(self, stop: threading.Event) -> None:
        self._stop = stop
        with ExitStack() as stack:
            for close in (
                self._restorer.close,
                self._cleaner.close,
                self._intake.close,
                self._catch_up.close,
                self._checkpointer.writer.close,
                self._leave,
            ):
                stack.callback(close)
            try:
                with suppress(StoppedError):
                    while not stop.is_set():
                        self._turn()
            except SketchpipeError:
                # The state is sound after a failure that was foreseen, and only then.
                self._checkpoint(self._holdings)
                raise
            self._last_checkpoint()

    def _turn(self) -> None:
        self._heartbeat.beat()
        if self._discovery_timer.due:
            self._discover()
        counting = self._intake.holdings
        self._membership.poll(0 if counting else _TICK_SECONDS / (4 if self._restorer.restoring else 1))
        if restored := self._restorer.collect():
            self._holdings |= restored
            for holding in restored.values():
                holding.counter = PartitionCounter(holding.state, self._decoders, self._skip_log)
                self._evictor.adopt(holding.state)
            self._checkpoint_timer.reschedule_within(0)
        self._checkpointer.ends.tick(counting)
        if self._checkpoint_timer.due:
            started = time.monotonic()
            saved = self._checkpoint(self._holdings)
            # However slow checkpoints are, there is time to count between them.
            took = time.monotonic() - started
            self._checkpoint_timer.set(
                max(self._period - took, min(self._period, took)) if saved else _RETRY_SECONDS
            )
            self._start_reading()
        if counting:
            self._consume()
        self._evictor.tick([holding.counter for holding in self._holdings.values()])
        stats = self._stats
        stats.memory_pressure, stats.evicted_groups = self._evictor.is_under_pressure, self._evictor.evicted
        stats.partitions_counting = len(counting)
        stats.partitions_restoring = self._restorer.restoring + len(self._holdings) - len(counting)
        stats.partitions_stopped = self._restorer.stopped
        # A worker that has begun to count stays ready, so that a rebalance takes no process out of service.
        if not self._has_counted:
            stats.ready = self._membership.joined and not stats.partitions_restoring
            self._has_counted = stats.ready and bool(counting)

    def _waiting(self) -> None:
        self._heartbeat.beat()
        if self._stop.is_set():
            raise StoppedError

    def _while_saving(self) -> None:
        self._heartbeat.beat()
        if self._stop.is_set():
            if self._give_up is None:
                self._give_up = Timer(SystemClock())
                self._give_up.set(_PARTING_SECONDS)
            if self._give_up.due:
                raise NotCommittedError("the service is stopping")
        if self._saving_since and time.monotonic() - self._saving_since > _SLOW_SECONDS:
            self._membership.poll(0)

    def _discover(self) -> None:
        self._discovery_timer.set(self._cluster.clients.refresh_seconds)
        try:
            topics = self._cluster.input_topics()
            if not self._knows_start:
                writer = self._checkpointer.writer
                record_first_start(self._cluster, self._state_topic, topics, writer, self._waiting)
                self._knows_start = True
        except UnavailableError as error:
            if not self._knows_start:
                self._discovery_timer.set(_RETRY_SECONDS)
            self._outages["finding topics"].failed(error)
            return
        self._outages["finding topics"].ended()
        self._membership.subscribe(topics)
        self._cleaner.tick(topics, self._holdings)
        self._restore_again(
            partition
            for partition, holding in self._holdings.items()
            if partition.topic in topics and not holding.belongs_to(topics[partition.topic])
        )

    def _start_reading(self) -> None:
        for partition, holding in self._holdings.items():
            if partition not in self._intake.holdings and holding.was_saved:
                self._intake.add(holding)
                if holding.is_catching_up:
                    self._catch_up.add(holding)
                self._checkpoint_timer.reschedule_within(_FIRST_PROGRESS_SECONDS)

    def _consume(self) -> None:
        out_of_range = self._intake.consume(0 if self._catch_up.has_work else _TICK_SECONDS)
        out_of_range = self._catch_up.consume(_TICK_SECONDS, self._intake.is_busy) | out_of_range
        if out_of_range:
            # Keep what was counted, which may be gone from the log by now; the restore decides the rest.
            before = dict(self._holdings)
            self._checkpoint(out_of_range)
            for partition, truncated in out_of_range.items():
                self._restore_again(self._still_held([partition], before), truncated)

    def _still_held(
        self, partitions: Iterable[Partition], before: Mapping[Partition, Holding]
    ) -> list[Partition]:
        """The group may take partitions away during a slow checkpoint."""
        return [one for one in partitions if one in before and self._holdings.get(one) is before[one]]

    def _checkpoint(self, partitions: Collection[Partition]) -> bool:
        if self._saving_since:
            # A rebalance in the middle of a slow checkpoint. The next owner waits for that one.
            return False
        holdings = {
            partition: self._holdings[partition] for partition in partitions if partition in self._holdings
        }
        checkpoints, self._saving_since = self._stats.checkpoints, time.monotonic()
        try:
            unsaved = self._checkpointer.save(holdings.values(), self._membership)
            self._restore_again(self._still_held(unsaved, holdings))
        except UnavailableError as error:
            self._stats.checkpoint_failures += 1
            if isinstance(error, UnknownOutcomeError):
                self._restore_again(self._still_held(holdings, holdings))
            if not isinstance(error, RebalancedError):
                self._outages["checkpointing"].failed(error)
            return False
        finally:
            self._saving_since = None
        if self._stats.checkpoints > checkpoints:
            self._outages["checkpointing"].ended()
        return True

    def _last_checkpoint(self) -> None:
        if not self._holdings:
            return
        for _ in range(_LAST_ATTEMPTS):
            # A rebalance is soon over. Waiting out an outage would only end in SIGKILL.
            if self._outages["checkpointing"].ongoing:
                break
            if self._checkpoint(self._holdings):
                return
            self._membership.poll(_RETRY_SECONDS)
        log.warning("stopping without a last checkpoint; the next worker reads those messages again")

    def _leave(self) -> None:
        self._drop(list(self._holdings))
        self._membership.close()

    def _restore_again(self, partitions: Iterable[Partition], truncated: bool = False) -> None:
        partitions = list(partitions)
        self._drop(partitions)
        self._restorer.request(partitions, truncated)

    def _drop(self, partitions: list[Partition]) -> None:
        self._intake.remove(partitions)
        self._catch_up.remove(partitions)
        self._restorer.cancel(partitions)
        for partition in partitions:
            self._holdings.pop(partition, None)

    def assigned(self, partitions: list[Partition]) -> None:
        log.info("assigned %s", _listing(partitions))
        self._restore_again(partitions)

    def revoked(self, partitions: list[Partition]) -> None:
        try:
            self._checkpoint(partitions)
        finally:
            self._drop(partitions)
        log.info("gave up %s", _listing(partitions))

    def lost(self, partitions: list[Partition]) -> None:
        self._drop(partitions)
        log.warning(
            "lost %s, as the group stopped hearing from this worker or a topic went; rejoining",
            _listing(partitions),
        )


def _listing(partitions: list[Partition]) -> str:
    shown = ", ".join(map(str, sorted(partitions)[:12]))
    return shown if len(partitions) <= 12 else f"{shown} and {len(partitions) - 12} more"
