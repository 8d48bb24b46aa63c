"""Expires the state of deleted topics, which no worker owns."""

import logging
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial

from msgspec.structs import replace

from pipeline.checkpoint.format import (
    Manifest,
    SketchEntry,
)
from pipeline.checkpoint.loading import stored_fingerprint
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.writing import removed_sketches_to_keep
from pipeline.config.model import Config
from pipeline.core.clock import DAY, MINUTE, SECOND, Clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait, Timer
from pipeline.kafka.cluster import Cluster, Topics, partitions_of
from pipeline.kafka.transactions import Write
from pipeline.state.plan import MAX_MANIFEST_AGE, SketchPlan, plans_for
from pipeline.store.base import StateStore
from pipeline.store.snapshot import Snapshot
from pipeline.worker.background import BackgroundJob
from pipeline.worker.task import PartitionTask

log = logging.getLogger(__name__)

# A checkpoint of this age has no owner, who would have written another. It allows for clocks that differ.
_UNOWNED_AFTER = 2 * MAX_MANIFEST_AGE
# What was read is not written back later than this, in case the topic has come and gone again meanwhile.
_FRESH_SECONDS = 10


class Cleaner:
    """Sweeps the store now and then, in the background, for expired panes of deleted topics.

    Every worker has a cleaner, but only that of the worker that owns the first partition sweeps.
    """

    def __init__(
        self,
        config: Config,
        plans: list[SketchPlan],
        cluster: Cluster,
        store: StateStore,
        executor: Executor,
        clock: Clock,
    ) -> None:
        self._config = config
        self._plans = plans
        self._cluster = cluster
        self._store = store
        self._clock = clock
        self._topics: set[str] = set()
        self._timer = Timer(clock)
        # A named topic has to exist at the start, so only a pattern can have left state behind by then.
        if not any(topic.startswith("^") for _, topic in config.topic_keys()):
            self._timer.set(DAY / SECOND)
        self._job: BackgroundJob[int] = BackgroundJob(executor)

    def close(self) -> None:
        self._job.cancel()

    def tick(self, topics: Topics, tasks: Collection[PartitionTask]) -> None:
        """Starts a sweep if one is due. `topics` exist, and `tasks` are those with state. Never waits."""
        if finished := self._job.take_finished():
            try:
                self._timer.set(finished.result() / SECOND)
            except SketchpipeError as error:
                log.debug("could not clean the state of deleted topics: %s", error)
                self._timer.set(_UNOWNED_AFTER / SECOND)
        if not self._job.is_idle:
            return
        if not self._topics <= topics.keys():
            self._timer.reschedule_within(_UNOWNED_AFTER / SECOND)
        self._topics = set(topics)
        first = min(partitions_of(topics), default=None)
        if self._timer.due and any(task.partition == first for task in tasks):
            times = {plan.fingerprint: self._expiry_time(plan, tasks) for plan in self._plans}
            self._job.start(partial(self._sweep, self._topics, times))

    def _expiry_time(self, plan: SketchPlan, tasks: Collection[PartitionTask]) -> int:
        """Returns the time by which a sketch's panes may safely expire: no exporter's time is earlier."""
        wall = self._clock.now() - _UNOWNED_AFTER
        if not plan.by_stream_clock:
            return wall
        entries = (task.stored.sketches.get(plan.fingerprint) for task in tasks)
        return min(wall, max([0, *(entry.progress.watermark for entry in entries if entry)]))

    # The methods from here on run in the background.

    def _sweep(self, existing: Collection[str], times: Mapping[str, int], on_wait: OnWait) -> int:
        """Removes what has expired. Returns the milliseconds until another sweep may find more."""

        def is_deleted(partition: Partition) -> bool:
            return partition.topic not in existing and self._config.reads(partition.topic)

        snapshot = self._store.snapshot(is_deleted, on_wait)
        now, waits = self._clock.now(), [DAY]
        changes: dict[Partition, list[Write]] = {}
        for partition, checkpoint in snapshot.checkpoints.items():
            if not isinstance(checkpoint, Checkpoint):
                continue
            if now - checkpoint.manifest.written_at < _UNOWNED_AFTER:
                waits.append(MINUTE)
                continue
            plans = {plan.fingerprint: plan for plan in plans_for(partition.topic, self._plans)}
            living = living_sketches(checkpoint.manifest, plans, times, now)
            waits += _times_to_next_expiry(living, plans)
            if writes := _pruning_writes(living, partition, checkpoint.manifest, snapshot):
                changes[partition] = writes
        if changes:
            self._rewrite(changes, snapshot)
        return min(waits)

    def _rewrite(self, changes: Mapping[Partition, list[Write]], snapshot: Snapshot) -> None:
        topics = sorted({partition.topic for partition in changes})

        def check_still_deleted() -> None:
            if self._cluster.describe(topics) or self._clock.monotonic() - snapshot.taken_at > _FRESH_SECONDS:
                raise UnavailableError("a deleted topic may have been made again")

        self._store.rewrite([write for writes in changes.values() for write in writes], check_still_deleted)
        log.info("expired state of the deleted topic(s) %s", ", ".join(topics))


def _pruning_writes(
    living: dict[str, SketchEntry], partition: Partition, manifest: Manifest, snapshot: Snapshot
) -> list[Write]:
    """Returns the writes that leave only the `living` sketches and pieces in a partition's checkpoint."""
    if not living:
        return snapshot.deletion(partition)
    return [] if living == manifest.sketches else snapshot.pruning(partition, living)


def _times_to_next_expiry(
    living: Mapping[str, SketchEntry], plans: Mapping[str, SketchPlan]
) -> Iterator[int]:
    for fingerprint, entry in living.items():
        if entry.pieces and fingerprint in plans and (window := plans[fingerprint].config.window):
            yield max(MINUTE, window.size.milliseconds)


def living_sketches(
    manifest: Manifest, plans: Mapping[str, SketchPlan], times: Mapping[str, int], now: int
) -> dict[str, SketchEntry]:
    """Returns the manifest's sketches without their expired pieces, or none once no answer needs any.

    `plans` and `times` go by fingerprint. `times` has the time by which each sketch's panes may safely
    expire: its windows will never again end before that.
    """
    named = {stored_fingerprint(manifest, plan): plan for plan in plans.values()}
    sketches = removed_sketches_to_keep(manifest.sketches, named, now)
    is_needed = bool(sketches)
    for fingerprint, plan in named.items():
        if (entry := manifest.sketches.get(fingerprint)) is None:
            continue
        oldest = plan.oldest_kept(times[plan.fingerprint]) if plan.boundaries else 0
        pieces = [piece for piece in entry.pieces if piece.pane >= oldest]
        sketches[fingerprint] = replace(entry, pieces=pieces)
        # A gap keeps answers incomplete, so it is needed too. With no window, a late start does not.
        gaps = (entry.progress.data_loss, entry.progress.began_late if plan.boundaries else None)
        is_needed |= bool(pieces) or any(gap.end >= oldest for gap in gaps if gap)
    return sketches if is_needed else {}
