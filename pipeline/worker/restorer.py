"""Restores partitions from the state store, beside the worker's loop."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, partial

from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.checkpoint.reading import Checkpoint, StateRecords
from pipeline.checkpoint.topic_ids import same_topic
from pipeline.checkpoint.writing import Stored
from pipeline.core.clock import SystemClock, wall_clock
from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import Outage, StoppedError, Timer
from pipeline.kafka.cluster import Cluster, TopicInfo, partitions_of
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan, plans_for
from pipeline.store.reader import StateReader
from pipeline.store.state_topic import default_state_partition, describe_state_topic
from pipeline.worker.resume import InputLog, resume
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import Holding

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Refusal:
    """A partition that must not be counted until a person has acted."""

    message: str


def _offset_of(
    partition: Partition, offsets_since: Callable[[int], Mapping[Partition, int]], time: int
) -> int | None:
    return offsets_since(time).get(partition)


class Restore:
    """One attempt, for some partitions. `truncated` are those that the broker reported as cut back."""

    def __init__(
        self,
        cluster: Cluster,
        state_topic: TopicInfo,
        plans: list[SketchPlan],
        partitions: Collection[Partition],
        truncated: Collection[Partition],
    ) -> None:
        self._cluster = cluster
        self._config = cluster.config
        self._state_topic = state_topic
        self._plans = plans
        self._partitions = partitions
        self._truncated = truncated
        self._records = StateRecords(set(partitions).__contains__, cluster.config.name)

    def run(self, waiting: Callable[[], None]) -> dict[Partition, Holding | Refusal]:
        """Leaves out partitions that no longer exist."""
        topics = self._cluster.describe({partition.topic for partition in self._partitions})
        partitions = [one for one in partitions_of(topics) if one in self._partitions]
        if not partitions:
            return {}
        with closing(StateReader(self._cluster, self._records, waiting)) as reader:
            # 1. Wait out any transaction of the last owner that could still commit.
            group_offsets = reader.group_offsets(partitions)
            # 2. Only then take the state topic's end, and 3. read up to it.
            state_partitions = describe_state_topic(self._cluster, self._state_topic).partitions
            reader.follow({default_state_partition(partition, state_partitions) for partition in partitions})
            reader.read_to_end()
            # State stays where it was first written, so after the topic has grown it may be anywhere.
            if not self._records.checkpointed.issuperset(partitions) and reader.follow(
                range(state_partitions)
            ):
                reader.read_to_end()
            checkpoints = reader.checkpoints(partitions)
        earliest, ends = self._cluster.earliest_offsets(partitions), self._cluster.end_offsets(partitions)
        offsets_since = cache(partial(self._cluster.offsets_since, partitions))
        compacted = cache(lambda topic: bool(self._cluster.is_compacted(topic)))
        outcomes: dict[Partition, Holding | Refusal] = {}
        for partition, checkpoint in checkpoints.items():
            truncated = partition in self._truncated
            offset_since = partial(_offset_of, partition, offsets_since)
            is_compacted = partial(compacted, partition.topic)
            topic_id = topics[partition.topic].id
            input_log = InputLog(
                topic_id, earliest[partition], ends[partition], truncated, offset_since, is_compacted
            )
            try:
                if isinstance(checkpoint, UnusableCheckpointError):
                    raise checkpoint
                if checkpoint is not None:
                    outcomes[partition] = self._resume(partition, checkpoint, input_log, group_offsets)
                elif partition in group_offsets:
                    outcomes[partition] = self._refuse_without_checkpoint(partition)
                else:
                    outcomes[partition] = self._begin(partition, input_log, state_partitions)
            except UnusableCheckpointError as error:
                outcomes[partition] = Refusal(f"{partition} is stopped: {error.explanation}")
        return outcomes

    def _begin(self, partition: Partition, input_log: InputLog, state_partitions: int) -> Holding:
        offset, since = input_log.earliest, None
        start = (self._records.start_offsets() or {}).get(partition.topic)
        if start and same_topic(start.topic_id, input_log.topic_id) and partition.number < len(start.offsets):
            offset, since = max(offset, start.offsets[partition.number]), wall_clock()
        state = PartitionState.empty(
            partition, plans_for(partition.topic, self._plans), wall_clock(), offset, since
        )
        return Holding(
            state,
            Stored(input_log.topic_id, pipeline=self._config.name),
            default_state_partition(partition, state_partitions),
        )

    def _resume(
        self,
        partition: Partition,
        checkpoint: Checkpoint,
        input_log: InputLog,
        group_offsets: Mapping[Partition, int],
    ) -> Holding:
        offset = checkpoint.manifest.progress.next_offset
        if group_offsets.get(partition, offset) != offset:
            log.warning(
                "the group's offset for %s was moved to %d; going on from the checkpoint's, %d, so that each "
                "message counts once. To count afresh, use `sketchpipe reset`",
                partition,
                group_offsets[partition],
                offset,
            )
        records = self._records.live(partition)
        plans = plans_for(partition.topic, self._plans)
        fail_on_loss = self._config.on_data_loss == "fail"
        state, stored = resume(checkpoint, records.names, plans, input_log, fail_on_loss, wall_clock())
        return Holding(state, replace(stored, pipeline=self._config.name), records.state_partition)

    def _refuse_without_checkpoint(self, partition: Partition) -> Refusal:
        return Refusal(
            f"{partition} is stopped: the group {self._config.name} has an offset for it, but "
            f"{self._config.state_topic} has no checkpoint. If another application uses this group, change "
            "`name`. If the state is lost, start afresh with `sketchpipe reset`"
        )


_RETRY_SECONDS = 0.5
_RETRY_REFUSED_SECONDS = 60


@dataclass(eq=False)
class _Request:
    """Stands for one assignment. A restore counts only for the request that it was started for."""

    truncated: bool
    made_at: float = field(default_factory=time.monotonic)
    timer: Timer = field(default_factory=lambda: Timer(SystemClock()))
    refusal: Refusal | None = None


class Restorer:
    """Its methods belong to the worker's thread, and none but `close` blocks."""

    def __init__(
        self, cluster: Cluster, state_topic: TopicInfo, plans: list[SketchPlan], stats: WorkerStats
    ) -> None:
        self._cluster = cluster
        self._state_topic = state_topic
        self._plans = plans
        self._stats = stats
        self._requests: dict[Partition, _Request] = {}
        self._running: dict[Partition, _Request] = {}
        self._future: Future[dict[Partition, Holding | Refusal]] | None = None
        self._executor = ThreadPoolExecutor(1, "restore")
        self._closing = threading.Event()
        self._outage = Outage("restoring", SystemClock())

    @property
    def stopped(self) -> int:
        return sum(request.refusal is not None for request in self._requests.values())

    @property
    def restoring(self) -> int:
        return len(self._requests) - self.stopped

    def request(self, partitions: Iterable[Partition], truncated: bool = False) -> None:
        self._requests.update((partition, _Request(truncated)) for partition in partitions)

    def cancel(self, partitions: Iterable[Partition]) -> None:
        for partition in partitions:
            self._requests.pop(partition, None)

    def close(self) -> None:
        self._closing.set()
        self._executor.shutdown()

    def collect(self) -> dict[Partition, Holding]:
        """The partitions restored since the last call. Also starts the next restore."""
        restored = {}
        if self._future and self._future.done():
            future, self._future = self._future, None
            try:
                outcomes = future.result()
                self._outage.ended()
            except UnavailableError as error:
                outcomes = {}
                self._outage.failed(error)
            for partition, request in self._running.items():
                if self._requests.get(partition) is request:
                    if isinstance(outcome := outcomes.get(partition), Holding):
                        restored[partition] = outcome
                        del self._requests[partition]
                        self._stats.restores += 1
                        self._stats.restore_seconds += time.monotonic() - request.made_at
                    else:
                        self._postpone(request, outcome)
        if self._future is None:
            self._start()
        return restored

    def _postpone(self, request: _Request, refusal: Refusal | None) -> None:
        if refusal and refusal != request.refusal:
            log.error("%s", refusal.message)
            request.refusal = refusal
        request.timer.set(_RETRY_REFUSED_SECONDS if refusal else _RETRY_SECONDS)

    def _start(self) -> None:
        self._running = {
            partition: request for partition, request in self._requests.items() if request.timer.due
        }
        if self._running:
            truncated = [partition for partition, request in self._running.items() if request.truncated]
            restore = Restore(self._cluster, self._state_topic, self._plans, set(self._running), truncated)
            self._future = self._executor.submit(restore.run, self._check_open)

    def _check_open(self) -> None:
        if self._closing.is_set():
            raise StoppedError
