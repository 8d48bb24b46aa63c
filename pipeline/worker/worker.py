"""The worker's loop, and what it does when partitions are assigned, revoked and lost."""

import logging
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, suppress
from functools import partial

from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import (
    FencedError,
    NotCommittedError,
    SketchpipeError,
    UnavailableError,
    UnknownOutcomeError,
)
from pipeline.core.memory import MemoryGauge
from pipeline.core.messages import Partition
from pipeline.core.pacing import Heartbeat, Outage, StoppedError, Timer
from pipeline.counting.counter import PartitionCounter
from pipeline.counting.eviction import Evictor
from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import SourceDecoder
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.input_topics import find_input_topics
from pipeline.state.plan import SketchPlan
from pipeline.store.base import StateStore
from pipeline.store.first_start import record_first_start
from pipeline.worker.checkpointer import Checkpointer
from pipeline.worker.cleaner import Cleaner
from pipeline.worker.fetcher import BackfillFetcher, Fetcher
from pipeline.worker.restorer import Restorer, StateLoader
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import READING, UNRESTORED, WITH_STATE, PartitionTask, Phase

log = logging.getLogger(__name__)

# The longest that a tick waits for messages or for the group, and the same while it expects a restore.
_TICK_SECONDS, _RESTORING_TICK_SECONDS = 0.2, 0.05
_RETRY_SECONDS = 0.5
# After a takeover the second checkpoint comes this soon, so that answers do not wait a whole interval.
_FIRST_PROGRESS_SECONDS = 0.5
_LAST_ATTEMPTS = 3
# A checkpoint that takes longer than this polls the group while it writes, so as not to be put out of it.
_SLOW_SECONDS = 2
# After a signal, a slow checkpoint has this long to finish.
_GRACE_SECONDS = 10
_PARTITIONS_LOGGED = 12


class Worker:
    """Counts the partitions that it is assigned, with a `PartitionTask` for each.

    One thread calls `tick` again and again, and only that thread touches the tasks. Reading the store is
    slow, so restores and the cleaner run on `executor`, which needs a thread for each of the two.
    """

    def __init__(
        self,
        config: Config,
        plans: list[SketchPlan],
        decoders: Sequence[SourceDecoder],
        cluster: Cluster,
        store: StateStore,
        memory: MemoryGauge,
        executor: Executor,
        clock: Clock,
    ) -> None:
        self._config = config
        self._cluster = cluster
        self._store = store
        self._clock = clock
        self._tasks: dict[Partition, PartitionTask] = {}
        self._stats = stats = WorkerStats()
        self._heartbeat = Heartbeat(clock)
        self._has_counted = False
        self._must_record_start = config.start == "latest"
        self._stop = threading.Event()
        self._grace: Timer | None = None
        self._checkpoint_timer, self._discovery_timer = Timer(clock), Timer(clock)
        self._checkpoint_outage = Outage("checkpointing", clock)
        self._discovery_outage = Outage("finding topics", clock)

        self._membership = store.join(self)
        loader = StateLoader(config, plans, cluster, store, clock)
        make_counter = partial(PartitionCounter, decoders=decoders, skip_log=SkipLog(clock))
        self._restorer = Restorer(loader, make_counter, executor, stats, clock)
        self._fetcher = Fetcher(cluster, stats, clock)
        self._backfill = BackfillFetcher(cluster, stats, clock)
        self._checkpointer = Checkpointer(config, cluster, store, self._membership, stats, clock)
        self._evictor = Evictor(memory, clock)
        self._cleaner = Cleaner(config, plans, cluster, store, executor, clock)

    @property
    def phases(self) -> dict[Partition, Phase]:
        """The phase of each partition that the worker owns."""
        return {partition: task.phase for partition, task in self._tasks.items()}

    def stats(self) -> WorkerStats:
        """Returns the worker's health as of its last tick. Any thread may call this."""
        self._stats.healthy = self._heartbeat.alive
        return self._stats

    def run(self, stop: threading.Event) -> None:
        """Ticks until `stop` is set, then writes a last checkpoint and closes."""
        self._stop = stop
        with closing(self):
            try:
                with suppress(StoppedError):
                    while not stop.is_set():
                        self.tick()
            except SketchpipeError:
                # After a foreseen failure the state is sound, and worth saving. After a bug it may not be.
                self._checkpoint(self._tasks_in(WITH_STATE))
                raise
            self._write_last_checkpoint()

    def tick(self) -> None:
        """Does whatever is due, and counts one fetch of messages."""
        self._heartbeat.beat()
        if self._discovery_timer.due:
            self._discover_topics()
        self._membership.poll(self._time_to_wait_for_group())
        for task in self._restorer.tick(self._tasks_in(UNRESTORED)):
            self._evictor.apply_limits(task.state)
            self._checkpoint_timer.reschedule_within(0)
        self._checkpointer.watch_ends(task for task in self._tasks.values() if task.phase in READING)
        if self._checkpoint_timer.due:
            self._write_periodic_checkpoint()
        self._fetch_and_count()
        self._evictor.tick(task.counter for task in self._tasks.values() if task.phase in WITH_STATE)
        self._update_stats()

    def close(self) -> None:
        """Leaves the group and closes the clients. It writes no checkpoint."""
        self._close_tasks(list(self._tasks))
        with ExitStack() as stack:
            # They run in reverse, so the group hears first, and each runs even if another fails.
            for part in (self._restorer, self._cleaner, self._fetcher, self._backfill, self._store):
                stack.callback(part.close)
            self._membership.close()

    # Rebalances. The membership calls these from inside its `poll`.

    def on_assigned(self, partitions: list[Partition]) -> None:
        """Starts a task for each partition. It is restored before it counts anything."""
        log.info("assigned %s", _listing(partitions))
        for partition in partitions:
            self._start_task(partition)

    def on_revoked(self, partitions: list[Partition]) -> None:
        """Checkpoints the partitions while they are still ours, and then drops their state.

        If that checkpoint fails, nothing is lost: the next owner reads on from the one before.
        """
        try:
            # A slow checkpoint polls the group, so one may be under way. Then no second one is begun. The
            # next owner waits for that one's outcome before it restores.
            if not self._checkpointer.is_saving:
                revoked = set(partitions)
                self._checkpoint([task for task in self._tasks_in(WITH_STATE) if task.partition in revoked])
        finally:
            self._close_tasks(partitions)
        log.info("gave up %s", _listing(partitions))

    def on_lost(self, partitions: list[Partition]) -> None:
        """Drops the partitions' state without a checkpoint, since another worker may own them by now."""
        self._close_tasks(partitions)
        log.warning(
            "lost %s, as the group stopped hearing from this worker or a topic went; rejoining",
            _listing(partitions),
        )

    # Tasks

    def _tasks_in(self, phases: Sequence[Phase]) -> list[PartitionTask]:
        return [task for task in self._tasks.values() if task.phase in phases]

    def _start_task(self, partition: Partition, truncated: bool = False) -> None:
        self._close_tasks([partition])
        self._tasks[partition] = PartitionTask(partition, self._clock, truncated)

    def _restart(self, task: PartitionTask, truncated: bool = False) -> None:
        """Replaces a task by one that restores afresh, unless its partition has been given up meanwhile."""
        if task.phase is not Phase.CLOSED:
            self._start_task(task.partition, truncated)

    def _close_tasks(self, partitions: Iterable[Partition]) -> None:
        for partition in partitions:
            if task := self._tasks.pop(partition, None):
                task.close()

    # The steps of a tick

    def _discover_topics(self) -> None:
        """Subscribes to the topics that the config matches now, and notices any that was made again."""
        self._discovery_timer.set(self._cluster.refresh_seconds)
        try:
            topics = find_input_topics(self._cluster, self._config)
            if self._must_record_start:
                record_first_start(self._store, self._cluster, topics, self._raise_if_stopping)
                self._must_record_start = False
        except UnavailableError as error:
            if self._must_record_start:
                self._discovery_timer.set(_RETRY_SECONDS)
            self._discovery_outage.failed(error)
            return
        self._discovery_outage.ended()
        self._membership.subscribe(topics)
        tasks = self._tasks_in(WITH_STATE)
        self._cleaner.tick(topics, tasks)
        for task in tasks:
            topic = topics.get(task.partition.topic)
            if topic and not task.confirm_topic(topic):
                self._restart(task)

    def _raise_if_stopping(self) -> None:
        self._heartbeat.beat()
        if self._stop.is_set():
            raise StoppedError

    def _time_to_wait_for_group(self) -> float:
        """A tick waits only once: for messages if it has any task that reads, and else for the group."""
        if any(task.phase in READING for task in self._tasks.values()):
            return 0
        return _RESTORING_TICK_SECONDS if self._tasks_in([Phase.RESTORING]) else _TICK_SECONDS

    def _fetch_and_count(self) -> None:
        reading = self._tasks_in(READING)
        self._fetcher.assign(reading)
        self._backfill.assign(self._tasks_in([Phase.BACKFILLING]))
        if not reading:
            return
        out_of_range = self._fetcher.fetch(0 if self._backfill.has_work else _TICK_SECONDS)
        out_of_range = self._backfill.fetch(_TICK_SECONDS, self._fetcher.is_busy) | out_of_range
        if out_of_range:
            # Save what was counted, since the log may no longer hold it. The restore decides where to go on.
            self._checkpoint(list(out_of_range))
            for task, truncated in out_of_range.items():
                self._restart(task, truncated)

    def _update_stats(self) -> None:
        stats = self._stats
        stats.memory_pressure, stats.evicted_cells = self._evictor.is_active, self._evictor.evicted
        phases = [task.phase for task in self._tasks.values()]
        stats.partitions_counting = sum(map(phases.count, READING))
        stats.partitions_stopped = phases.count(Phase.STOPPED)
        stats.partitions_restoring = len(self._tasks) - stats.partitions_counting - stats.partitions_stopped
        # A worker that has begun to count stays ready, so that a rebalance takes no process out of service.
        if not self._has_counted:
            stats.ready = self._membership.joined and not stats.partitions_restoring
            self._has_counted = stats.ready and stats.partitions_counting > 0

    # Checkpoints

    def _write_periodic_checkpoint(self) -> None:
        period, started = self._checkpointer.period, self._clock.monotonic()
        claiming = self._tasks_in([Phase.CLAIMING])
        saved = self._checkpoint(self._tasks_in(WITH_STATE))
        # However slow checkpoints are, there is time to count between them.
        took = self._clock.monotonic() - started
        self._checkpoint_timer.set(max(period - took, min(period, took)) if saved else _RETRY_SECONDS)
        if any(task.phase in READING for task in claiming):
            self._checkpoint_timer.reschedule_within(_FIRST_PROGRESS_SECONDS)

    def _write_last_checkpoint(self) -> None:
        if not self._tasks_in(WITH_STATE):
            return
        for _ in range(_LAST_ATTEMPTS):
            # A rebalance is soon over, and worth another try. Waiting out an outage would end in SIGKILL.
            if self._checkpoint_outage.ongoing:
                break
            if self._checkpoint(self._tasks_in(WITH_STATE)):
                return
            self._membership.poll(_RETRY_SECONDS)
        log.warning("stopping without a last checkpoint; the next worker reads those messages again")

    def _checkpoint(self, tasks: list[PartitionTask]) -> bool:
        """Saves those of the tasks that need it. Returns False if that failed and is to be tried again."""
        due = self._checkpointer.due(tasks)
        if not due:
            return True
        try:
            left_out = self._checkpointer.save(due, self._on_checkpoint_wait)
        except UnavailableError as error:
            self._stats.checkpoint_failures += 1
            # Being fenced is an ordinary part of a rebalance. The group then says what is still ours.
            if not isinstance(error, FencedError):
                self._checkpoint_outage.failed(error)
            # A checkpoint holds only what changed since the stored one, and which that is, is now unknown.
            if isinstance(error, UnknownOutcomeError):
                for task in tasks:
                    self._restart(task)
            return False
        self._checkpoint_outage.ended()
        # Their topics were deleted or made again.
        for task in left_out:
            self._restart(task)
        return True

    def _on_checkpoint_wait(self) -> None:
        """Polls the group while a commit waits for its records to be written, or gives up at shutdown."""
        self._heartbeat.beat()
        if self._stop.is_set():
            self._grace = self._grace or Timer(self._clock, _GRACE_SECONDS)
            if self._grace.due:
                raise NotCommittedError("the service is stopping")
        if self._checkpointer.seconds_saving > _SLOW_SECONDS:
            self._membership.poll(0)


def _listing(partitions: list[Partition]) -> str:
    shown = ", ".join(map(str, sorted(partitions)[:_PARTITIONS_LOGGED]))
    more = len(partitions) - _PARTITIONS_LOGGED
    return f"{shown} and {more} more" if more > 0 else shown
