"""Restores a worker's tasks from the state store."""

import logging
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.writing import StoredCheckpoint
from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait, Outage
from pipeline.counting.counter import PartitionCounter
from pipeline.kafka.cluster import Cluster, Topics, partitions_of, same_topic
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan, plans_for
from pipeline.store.base import Restoration, StateStore
from pipeline.store.snapshot import Snapshot
from pipeline.worker.background import BackgroundJob
from pipeline.worker.resume import InputLog, resume
from pipeline.worker.stats import WorkerStats
from pipeline.worker.task import PartitionTask, Phase

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_RETRY_STOPPED_SECONDS = 60


class _Restored(NamedTuple):
    state: PartitionState
    stored: StoredCheckpoint
    state_partition: int


class _Refusal(NamedTuple):
    """Why a partition must not be counted until a person has acted."""

    message: str


_Outcomes = dict[Partition, _Restored | _Refusal]


class StateLoader:
    """Reads partitions' checkpoints, and makes of each the state to go on from. It runs in the background."""

    def __init__(
        self, config: Config, plans: list[SketchPlan], cluster: Cluster, store: StateStore, clock: Clock
    ) -> None:
        self._config = config
        self._plans = plans
        self._cluster = cluster
        self._store = store
        self._clock = clock

    def load(
        self, partitions: Collection[Partition], truncated: Collection[Partition], on_wait: OnWait
    ) -> _Outcomes:
        """Returns each partition's state, or a refusal. It leaves out partitions that no longer exist."""
        topics = self._cluster.describe({partition.topic for partition in partitions})
        existing = [partition for partition in partitions_of(topics) if partition in partitions]
        if not existing:
            return {}
        restoration = self._store.restore(existing, on_wait)
        outcomes: _Outcomes = {}
        for partition, input_log in self._input_logs(existing, topics, truncated).items():
            try:
                outcomes[partition] = self._outcome(partition, restoration, input_log)
            except UnusableCheckpointError as error:
                outcomes[partition] = _Refusal(f"{partition} is stopped: {error.explanation}")
        return outcomes

    def _input_logs(
        self, partitions: list[Partition], topics: Topics, truncated: Collection[Partition]
    ) -> dict[Partition, InputLog]:
        cluster = self._cluster
        earliest, ends = cluster.earliest_offsets(partitions), cluster.end_offsets(partitions)
        # Only a backfill needs these two. One request then serves all partitions.
        offsets_since = cache(partial(cluster.offsets_since, partitions))
        is_compacted = cache(cluster.is_compacted)

        def input_log(partition: Partition) -> InputLog:
            return InputLog(
                topics[partition.topic].id,
                earliest[partition],
                ends[partition],
                partition in truncated,
                offset_since=lambda time: offsets_since(time).get(partition),
                is_compacted=lambda: bool(is_compacted(partition.topic)),
            )

        return {partition: input_log(partition) for partition in partitions}

    def _outcome(
        self, partition: Partition, restoration: Restoration, input_log: InputLog
    ) -> _Restored | _Refusal:
        snapshot, group_offset = restoration.snapshot, restoration.group_offsets.get(partition)
        checkpoint = snapshot.checkpoints[partition]
        if isinstance(checkpoint, UnusableCheckpointError):
            raise checkpoint
        if checkpoint is not None:
            _warn_if_moved(partition, checkpoint, group_offset)
            state, stored = self._resume(partition, checkpoint, snapshot, input_log)
        elif group_offset is None:
            state, stored = (
                self._first_state(partition, snapshot, input_log),
                StoredCheckpoint(input_log.topic_id),
            )
        else:
            return _Refusal(
                f"{partition} is stopped: the group {self._config.name} has an offset for it, but "
                f"{self._store.name} has no checkpoint. If another application uses this group, change "
                "`name`. If the state is lost, start afresh with `sketchpipe reset`"
            )
        stored = replace(stored, pipeline=self._config.name)
        return _Restored(state, stored, snapshot.state_partition(partition))

    def _resume(
        self, partition: Partition, checkpoint: Checkpoint, snapshot: Snapshot, input_log: InputLog
    ) -> tuple[PartitionState, StoredCheckpoint]:
        plans = plans_for(partition.topic, self._plans)
        fail_on_loss = self._config.on_data_loss == "fail"
        record_names = snapshot.record_names(partition)
        return resume(checkpoint, record_names, plans, input_log, fail_on_loss, self._clock.now())

    def _first_state(self, partition: Partition, snapshot: Snapshot, input_log: InputLog) -> PartitionState:
        """Makes the state of a partition that was never counted, at its start or that of `start: latest`."""
        now = self._clock.now()
        offset, since = input_log.earliest, None
        start = snapshot.start_offsets().get(partition.topic)
        if start and same_topic(start.topic_id, input_log.topic_id) and partition.number < len(start.offsets):
            offset, since = max(offset, start.offsets[partition.number]), now
        return PartitionState.empty(partition, plans_for(partition.topic, self._plans), now, offset, since)


def _warn_if_moved(partition: Partition, checkpoint: Checkpoint, group_offset: int | None) -> None:
    offset = checkpoint.manifest.progress.next_offset
    if group_offset not in (None, offset):
        log.warning(
            "the group's offset for %s was moved to %d; going on from the checkpoint's, %d, so that each "
            "message counts once. To count afresh, use `sketchpipe reset`",
            partition,
            group_offset,
            offset,
        )


class Restorer:
    """Has the tasks that need it restored in the background, and hands each its state when that has come."""

    def __init__(
        self,
        loader: StateLoader,
        make_counter: Callable[[PartitionState], PartitionCounter],
        executor: Executor,
        stats: WorkerStats,
        clock: Clock,
    ) -> None:
        self._loader = loader
        self._make_counter = make_counter
        self._stats = stats
        self._clock = clock
        self._job: BackgroundJob[_Outcomes] = BackgroundJob(executor)
        # The tasks that the job was started for. Its result is for these very tasks, and not for a later one
        # of the same partition: another worker may have committed between the two assignments.
        self._waiting: list[PartitionTask] = []
        self._outage = Outage("restoring", clock)

    def tick(self, unrestored: Collection[PartitionTask]) -> list[PartitionTask]:
        """Returns the tasks that have just been restored, and starts on any that are due. Never waits."""
        restored = []
        if finished := self._job.take_finished():
            try:
                outcomes = finished.result()
                self._outage.ended()
            except UnavailableError as error:
                outcomes = {}
                self._outage.failed(error)
            restored = self._apply(outcomes)
        if self._job.is_idle:
            self._start([task for task in unrestored if task.is_due_for_restore])
        return restored

    def close(self) -> None:
        self._job.cancel()
        self._job.join()

    def _start(self, tasks: list[PartitionTask]) -> None:
        self._waiting = tasks
        if tasks:
            partitions = {task.partition for task in tasks}
            truncated = {task.partition for task in tasks if task.truncated}
            self._job.start(partial(self._loader.load, partitions, truncated))

    def _apply(self, outcomes: Mapping[Partition, _Restored | _Refusal]) -> list[PartitionTask]:
        restored = []
        for task in self._waiting:
            if task.phase is Phase.CLOSED:
                continue
            outcome = outcomes.get(task.partition)
            if isinstance(outcome, _Restored):
                task.load(self._make_counter(outcome.state), outcome.stored, outcome.state_partition)
                restored.append(task)
                self._stats.restores += 1
                self._stats.restore_seconds += self._clock.monotonic() - task.created_at
            elif isinstance(outcome, _Refusal):
                if outcome.message != task.stopped_by:
                    log.error("%s", outcome.message)
                task.stop(outcome.message)
                task.postpone_restore(_RETRY_STOPPED_SECONDS)
            else:
                task.postpone_restore(_RETRY_SECONDS)
        return restored
