"""Keeps the newest checkpoint of every partition that a config reads."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from pipeline.answering.report import PartitionView, Report
from pipeline.answering.reporter import Reporter
from pipeline.answering.views import UnloadableViewError, view_of_checkpoint
from pipeline.checkpoint.format import Manifest, UnusableCheckpointError
from pipeline.checkpoint.reading import Checkpoint, Outcome, StateRecords
from pipeline.core.clock import DAY
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.exporter.lag import Backlog
from pipeline.kafka.cluster import Cluster, TopicInfo, Topics, partitions_of
from pipeline.state.plan import SketchPlan, plans_for
from pipeline.store.reader import StateReader
from pipeline.store.state_topic import describe_state_topic, find_state_topic

log = logging.getLogger(__name__)
# A deleted partition's own series would stand still for ever.
_LISTED_AFTER_DELETION = DAY


@dataclass
class _Doubt:
    """An unusable checkpoint is damage only if it is still the newest at an end offset taken later."""

    error: UnusableCheckpointError
    end: int | None = None


class Follower:
    def __init__(
        self,
        cluster: Cluster,
        state_topic: TopicInfo,
        plans: list[SketchPlan],
        waiting: Callable[[], None] = lambda: None,
    ) -> None:
        reads = lru_cache(maxsize=4096)(cluster.config.reads)
        records = StateRecords(lambda partition: reads(partition.topic), cluster.config.name)
        self.reader = StateReader(cluster, records, waiting, fetch_wait_ms=500)
        self.backlog = Backlog(cluster)
        self.checkpoints: dict[Partition, Checkpoint] = {}
        self.topics: Topics = {}
        self._cluster = cluster
        self._state_topic = state_topic
        self._plans = plans
        self._views: dict[Partition, PartitionView] = {}
        # Those of the last report, which stand in for a view that cannot be loaded.
        self._shown: dict[Partition, PartitionView] = {}
        self._revisions: dict[Partition, int] = {}
        self._doubts: dict[Partition, _Doubt] = {}

    @property
    def manifests(self) -> dict[Partition, Manifest]:
        return {partition: checkpoint.manifest for partition, checkpoint in self.checkpoints.items()}

    def close(self) -> None:
        self.reader.close()

    def catch_up(self) -> None:
        """Reads the state topic to its end. Before that, the views may be older than some that were shown."""
        self.find_partitions()
        self.reader.read_to_fresh_end()
        self.absorb()
        for partition, outcome in self.reader.checkpoints(self._doubts).items():
            self._accept(partition, outcome)
        # An input partition with no leader must not keep the answers back.
        with suppress(UnavailableError):
            self.measure_lag()
            self.backlog.date_first_unread(self.manifests)

    def find_partitions(self) -> None:
        self.reader.follow(range(describe_state_topic(self._cluster, self._state_topic).partitions))
        self.topics = self._cluster.input_topics()

    def measure_lag(self) -> None:
        self.backlog.measure(self.topics, self.manifests)

    def absorb(self) -> bool:
        """Takes in the manifests read since the last call, and never waits. Returns whether any counted."""
        records, changed = self.reader.records, False
        for partition in records.partitions:
            revision = records.revision(partition)
            if self._revisions.get(partition) == revision:
                continue
            self._revisions[partition] = revision
            outcome = records.outcome(partition, self.checkpoints.get(partition))
            if isinstance(outcome, UnusableCheckpointError):
                self._doubts[partition] = _Doubt(outcome)
            else:
                self._accept(partition, outcome)
                changed = True
        for partition, doubt in list(self._doubts.items()):
            if doubt.end is not None and self.reader.reached(
                {records.live(partition).state_partition: doubt.end}
            ):
                self._accept(partition, doubt.error)
                changed = True
        return changed

    def bound_doubts(self) -> None:
        """Asks how far to read before `absorb` may call a checkpoint damaged."""
        if unbounded := {partition: doubt for partition, doubt in self._doubts.items() if doubt.end is None}:
            ends = self.reader.ends()
            for partition, doubt in unbounded.items():
                doubt.end = ends[self.reader.records.live(partition).state_partition]

    def _accept(self, partition: Partition, outcome: Outcome) -> None:
        self._doubts.pop(partition, None)
        if outcome is None:
            self.checkpoints.pop(partition, None)
            self._views.pop(partition, None)
        elif isinstance(outcome, UnusableCheckpointError):
            self._distrust(partition, outcome)
        else:
            self.checkpoints[partition] = outcome.for_reading()
            self._views[partition] = view_of_checkpoint(outcome, plans_for(partition.topic, self._plans))

    def report(self, reporter: Reporter, wall: int) -> Report:
        while True:
            try:
                report = reporter.report(self._views_at(wall), wall)
            except UnloadableViewError as error:
                partition = error.partition
                self.checkpoints.pop(partition, None)
                self._views[partition] = self._shown.pop(partition, PartitionView(partition, None, {}))
                self._distrust(partition, error.cause)
            else:
                self._shown = dict(self._views)
                return report

    def _distrust(self, partition: Partition, error: UnusableCheckpointError) -> None:
        view = self._views.get(partition) or PartitionView(partition, None, {})
        if view.problem != error.explanation:
            log.error("%s is not reporting: %s", partition, error.explanation)
        self._views[partition] = replace(view, problem=error.explanation)

    def _views_at(self, wall: int) -> Iterator[PartitionView]:
        expected, manifests = set(partitions_of(self.topics)), self.manifests
        for partition in expected:
            view = self._views.get(partition) or PartitionView(partition, None, {})
            manifest = manifests.get(partition)
            freshness = self.backlog.freshness(partition, manifest) if manifest else None
            yield replace(view, lag=self.backlog.lag(partition, manifest), freshness=freshness)
        for partition in self._views.keys() - expected:
            view = self._views[partition]
            time = view.checkpoint_time or self.reader.records.live(partition).timestamp
            retired = time is not None and wall - time > _LISTED_AFTER_DELETION
            yield replace(view, expected=False, checkpoint_time=time, retired=retired)


@contextmanager
def read_checkpoints(cluster: Cluster, plans: list[SketchPlan]) -> Iterator[Follower]:
    state_topic = find_state_topic(cluster)
    if state_topic is None:
        name = cluster.config.state_topic
        raise SketchpipeError(
            f"there is no state topic {name}: check `name`, or start `sketchpipe run` first"
        )
    with closing(Follower(cluster, state_topic, plans)) as follower:
        follower.catch_up()
        yield follower
