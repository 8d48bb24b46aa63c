"""Keeps a view of the newest checkpoint of every partition that a config reads."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import lru_cache

from pipeline.answering.report import PartitionView, Report
from pipeline.answering.reporter import Reporter
from pipeline.answering.views import UnloadableViewError, view_of_checkpoint
from pipeline.checkpoint.format import Manifest, UnusableCheckpointError
from pipeline.config.model import Config
from pipeline.core.clock import DAY, Clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait, keep_waiting
from pipeline.exporter.lag import LagMonitor
from pipeline.kafka.cluster import Cluster, Topics, partitions_of
from pipeline.kafka.input_topics import find_input_topics
from pipeline.state.plan import SketchPlan, plans_for
from pipeline.store.base import StateStore

log = logging.getLogger(__name__)

# A deleted partition is listed for this long. Its own series would otherwise stand still for ever.
_LISTED_AFTER_DELETION = DAY


class Follower:
    """Joins what the store holds with what the input cluster says, into the views that a report is made of.

    If a partition's newest checkpoint is unusable, its last good one stands in, marked with the problem.
    """

    def __init__(
        self,
        config: Config,
        plans: list[SketchPlan],
        cluster: Cluster,
        store: StateStore,
        clock: Clock,
        on_wait: OnWait = keep_waiting,
    ) -> None:
        self.topics: Topics = {}
        self.manifests: dict[Partition, Manifest] = {}
        self._config = config
        self._plans = plans
        self._cluster = cluster
        self._lag = LagMonitor(config, cluster, store, clock)
        # The seconds to leave between two calls of `measure_lag`.
        self.lag_period = self._lag.period
        reads = lru_cache(maxsize=4096)(config.reads)
        self._changelog = store.follow(lambda partition: reads(partition.topic), on_wait)
        self._views: dict[Partition, PartitionView] = {}
        # Those of the last report, to go back to if a newer view turns out not to load.
        self._reported: dict[Partition, PartitionView] = {}

    def close(self) -> None:
        self._changelog.close()

    def catch_up(self) -> None:
        """Reads the store to its end. Before that, the views may be older than some that were once shown."""
        self.find_partitions()
        self._changelog.catch_up()
        self.apply_changes()
        # An input partition with no leader must not keep the answers back.
        with suppress(UnavailableError):
            self.measure_lag()
            self._lag.date_unread_messages(self.manifests)

    def find_partitions(self) -> None:
        """Looks for new partitions of the store, and for the input topics that exist now."""
        self._changelog.refresh()
        self.topics = find_input_topics(self._cluster, self._config)

    def measure_lag(self) -> None:
        self._lag.measure(self.topics, self.manifests)

    def poll(self, timeout: float) -> bool:
        """Reads on in the store, and changes no view yet. Returns whether anything came."""
        return self._changelog.poll(timeout)

    def check_suspects(self) -> None:
        """Lets a later `apply_changes` decide on the checkpoints that look unusable."""
        self._changelog.check_suspects()

    def apply_changes(self) -> bool:
        """Brings the views up to what has been read. Returns whether any changed. Never waits."""
        changes = self._changelog.take_changes()
        for partition, outcome in changes.items():
            if outcome is None:
                self.manifests.pop(partition, None)
                self._views.pop(partition, None)
            elif isinstance(outcome, UnusableCheckpointError):
                self._mark_unusable(partition, outcome)
            else:
                self.manifests[partition] = outcome.manifest
                self._views[partition] = view_of_checkpoint(outcome, plans_for(partition.topic, self._plans))
        return bool(changes)

    def report(self, reporter: Reporter, wall: int) -> Report:
        """Makes a report of the views. A piece that proves to be no sketch makes its checkpoint unusable."""
        while True:
            try:
                report = reporter.report(self._views_at(wall), wall)
            except UnloadableViewError as error:
                partition = error.partition
                self.manifests.pop(partition, None)
                self._views[partition] = self._reported.pop(partition, _without_checkpoint(partition))
                self._mark_unusable(partition, error.cause)
            else:
                self._reported = dict(self._views)
                return report

    def _mark_unusable(self, partition: Partition, error: UnusableCheckpointError) -> None:
        view = self._views.get(partition) or _without_checkpoint(partition)
        if view.problem != error.explanation:
            log.error("%s is not reporting: %s", partition, error.explanation)
        self._views[partition] = replace(view, problem=error.explanation)

    def _views_at(self, wall: int) -> Iterator[PartitionView]:
        """Yields a view of each partition that exists, with its lag, and then of each that was deleted."""
        expected = set(partitions_of(self.topics))
        for partition in expected:
            view = self._views.get(partition) or _without_checkpoint(partition)
            manifest = self.manifests.get(partition)
            freshness = self._lag.freshness(partition, manifest) if manifest else None
            yield replace(view, lag=self._lag.lag(partition, manifest), freshness=freshness)
        for partition in self._views.keys() - expected:
            view = self._views[partition]
            time = view.checkpoint_time or self._changelog.written_at(partition)
            retired = time is not None and wall - time > _LISTED_AFTER_DELETION
            yield replace(view, expected=False, checkpoint_time=time, retired=retired)


def _without_checkpoint(partition: Partition) -> PartitionView:
    return PartitionView(partition, None, {})


@contextmanager
def caught_up_follower(
    config: Config, plans: list[SketchPlan], cluster: Cluster, store: StateStore, clock: Clock
) -> Iterator[Follower]:
    """Yields a follower that has read the store to its end, for a command that reads it once."""
    if not store.exists():
        raise SketchpipeError(
            f"there is no state topic {store.name}: check `name`, or start `sketchpipe run` first"
        )
    with closing(Follower(config, plans, cluster, store, clock)) as follower:
        follower.catch_up()
        yield follower
