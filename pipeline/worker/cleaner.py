"""Expires the state of deleted topics, which no worker owns."""

import logging
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from pipeline.checkpoint.expiry import living_sketches
from pipeline.checkpoint.format import Record, SketchEntry
from pipeline.checkpoint.loading import stored_of
from pipeline.checkpoint.reading import Checkpoint, StateRecords
from pipeline.checkpoint.writing import deletion_of, draft_revision
from pipeline.core.clock import DAY, MINUTE, SECOND, SystemClock, wall_clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import StoppedError, Timer
from pipeline.kafka.cluster import Cluster, TopicInfo, Topics, partitions_of
from pipeline.kafka.transactions import StateWriter
from pipeline.state.plan import SketchPlan, plans_for
from pipeline.store.reader import StateReader
from pipeline.store.state_topic import describe_state_topic
from pipeline.worker.task import Holding

log = logging.getLogger(__name__)

# An owner writes every minute, so a checkpoint of this age has none. It also allows for clocks that differ.
_UNOWNED_AFTER = 2 * MINUTE
# What was read is not written back later than this, in case the topic has come and gone again meanwhile.
_FRESH_SECONDS = 10


class Cleaner:
    """Of all workers, the one that holds the first partition does this, beside its loop."""

    def __init__(self, cluster: Cluster, state_topic: TopicInfo, plans: list[SketchPlan]) -> None:
        self._cluster = cluster
        self._state_topic = state_topic
        self._plans = plans
        self._topics: set[str] = set()
        self._timer = Timer(SystemClock())
        # A named topic has to exist at the start, so only a pattern can have left any behind.
        if not any(topic.startswith("^") for _, topic in cluster.config.topic_keys()):
            self._timer.set(DAY / SECOND)
        self._future: Future[int] | None = None
        self._executor = ThreadPoolExecutor(1, "tidy")
        self._closing = threading.Event()

    def close(self) -> None:
        self._closing.set()
        self._executor.shutdown(wait=False)

    def tick(self, topics: Topics, holdings: Mapping[Partition, Holding]) -> None:
        """Never waits."""
        if self._future and not self._future.done():
            return
        if self._future:
            future, self._future = self._future, None
            try:
                self._timer.set(future.result() / SECOND)
            except SketchpipeError as error:
                log.debug("could not tidy the state of deleted topics: %s", error)
                self._timer.set(_UNOWNED_AFTER / SECOND)
        if not self._topics <= topics.keys():
            self._timer.reschedule_within(_UNOWNED_AFTER / SECOND)
        self._topics = set(topics)
        if self._timer.due and min(partitions_of(topics), default=None) in holdings:
            times = {plan.fingerprint: _time_of(plan, holdings.values()) for plan in self._plans}
            sweep = _Sweep(self._cluster, self._plans, times, self._topics)
            self._future = self._executor.submit(sweep.run, self._state_topic, self._closing)


def _time_of(plan: SketchPlan, holdings: Collection[Holding]) -> int:
    """No exporter's clock is earlier."""
    wall = wall_clock() - _UNOWNED_AFTER
    if not plan.by_stream_clock:
        return wall
    stored = (holding.stored.sketches.get(plan.fingerprint) for holding in holdings)
    return min(wall, max([0, *(entry.progress.watermark for entry in stored if entry)]))


class _Sweep:
    def __init__(
        self, cluster: Cluster, plans: list[SketchPlan], times: Mapping[str, int], existing: Collection[str]
    ) -> None:
        self._cluster = cluster
        self._plans = plans
        self._times = times
        self._records = StateRecords(
            wanted=lambda partition: (
                partition.topic not in existing and cluster.config.reads(partition.topic)
            ),
            pipeline=cluster.config.name,
        )
        self._wait = DAY

    def run(self, state_topic: TopicInfo, closing_down: threading.Event) -> int:
        """Returns the milliseconds after which another sweep may find something to do."""

        def check_open() -> None:
            if closing_down.is_set():
                raise StoppedError

        with closing(StateReader(self._cluster, self._records, check_open)) as reader:
            reader.follow(range(describe_state_topic(self._cluster, state_topic).partitions))
            reader.read_to_fresh_end()
            read_at = time.monotonic()
            outcomes = reader.checkpoints(self._records.partitions)
        changes = {
            partition: records
            for partition, outcome in outcomes.items()
            if isinstance(outcome, Checkpoint) and (records := self._tidied(partition, outcome))
        }
        if changes:
            self._commit(changes, read_at)
        return self._wait

    def _tidied(self, partition: Partition, checkpoint: Checkpoint) -> list[Record]:
        manifest, now = checkpoint.manifest, wall_clock()
        if now - manifest.written_at < _UNOWNED_AFTER:
            self._wait = min(self._wait, MINUTE)
            return []
        plans = {plan.fingerprint: plan for plan in plans_for(partition.topic, self._plans)}
        sketches = living_sketches(manifest, plans, self._times, now)
        self._wait = min([self._wait, *_next_expiries(sketches, plans)])
        names = self._records.live(partition).names
        if not sketches:
            return deletion_of(partition, names)
        if sketches == manifest.sketches:
            return []
        return draft_revision(manifest, stored_of(checkpoint, names), sketches).records

    def _commit(self, changes: Mapping[Partition, list[Record]], read_at: float) -> None:
        topics = sorted({partition.topic for partition in changes})

        def check_still_deleted() -> None:
            # The owner of a topic that is made after this check waits for the transaction before it restores.
            if self._cluster.describe(topics) or time.monotonic() - read_at > _FRESH_SECONDS:
                raise UnavailableError("a deleted topic may have been made again")

        writes = [
            (self._records.live(one).state_partition, record) for one in changes for record in changes[one]
        ]
        with closing(StateWriter(self._cluster.clients)) as writer:
            writer.commit(writes, {}, None, last_check=check_still_deleted)
        log.info("expired state of the deleted topic(s) %s", ", ".join(topics))


def _next_expiries(sketches: Mapping[str, SketchEntry], plans: Mapping[str, SketchPlan]) -> Iterator[int]:
    for fingerprint, entry in sketches.items():
        if entry.pieces and fingerprint in plans and (window := plans[fingerprint].config.window):
            yield max(MINUTE, window.size.milliseconds)
