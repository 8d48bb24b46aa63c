"""The exporter's loop."""

import logging
import threading
from contextlib import closing, suppress

from pipeline.answering.hints import HintLog
from pipeline.config.model import Config
from pipeline.config.units import format_size
from pipeline.core.clock import Clock
from pipeline.core.errors import UnavailableError
from pipeline.core.memory import MemoryGauge
from pipeline.core.pacing import Heartbeat, Outage, StoppedError, Timer
from pipeline.exporter.follower import Follower
from pipeline.exporter.paced_reporter import PacedReporter
from pipeline.exporter.publication import Publication
from pipeline.kafka.cluster import Cluster
from pipeline.state.plan import SketchPlan
from pipeline.store.base import StateStore

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25
# Windows move with the clock, so a report goes stale even when nothing arrives.
_REPORT_SECONDS = 1.0
# However seldom the workers look for new partitions, an answer that lacks one must not stay complete.
_DISCOVERY_SECONDS = 10.0
# After a report, the next waits this many times as long as that one took. That leaves most of a core free.
_BACK_OFF_FACTOR = 4


class Exporter:
    """Merges the newest checkpoints of all partitions into a report, again and again.

    One thread calls `tick`. HTTP requests, on other threads, only read the public attributes, so a scrape
    never waits for a merge or for Kafka.
    """

    def __init__(
        self,
        config: Config,
        plans: list[SketchPlan],
        cluster: Cluster,
        store: StateStore,
        memory: MemoryGauge,
        clock: Clock,
    ) -> None:
        # None until the store has been read to its end, so that a restart never moves a count back.
        self.published: Publication | None = None
        self.heartbeat = Heartbeat(clock)
        self.memory_pressure = False
        self.merges = 0
        self.merge_seconds = 0.0
        self._memory = memory
        self._clock = clock
        self._stop = threading.Event()
        self._follower = Follower(config, plans, cluster, store, clock, self._raise_if_stopping)
        self._reporter = PacedReporter(config.name, plans, clock)
        self._hint_log = HintLog()
        self._discovery_seconds = min(cluster.refresh_seconds, _DISCOVERY_SECONDS)
        self._discovery_timer, self._lag_timer = Timer(clock), Timer(clock)
        self._report_timer, self._back_off = Timer(clock), Timer(clock)
        self._outage = Outage("the exporter", clock)

    def run(self, stop: threading.Event) -> None:
        """Ticks until `stop` is set, and then closes."""
        self._stop = stop
        with closing(self), suppress(StoppedError):
            while not stop.is_set():
                self.tick()

    def tick(self) -> None:
        """Reads on in the store, and does whatever is due. During an outage the last answers keep ageing."""
        self.heartbeat.beat()
        try:
            if self.published is None:
                self._follower.catch_up()
                self._publish()
                self._outage.ended()
            self._read_and_publish()
            self._follower.check_suspects()
            if self._discovery_timer.due:
                self._find_partitions()
            if self._lag_timer.due:
                self._measure_lag()
        except UnavailableError as error:
            self._outage.failed(error)
            self._clock.sleep(_TICK_SECONDS)

    def close(self) -> None:
        self._follower.close()

    def _raise_if_stopping(self) -> None:
        self.heartbeat.beat()
        if self._stop.is_set():
            raise StoppedError

    def _read_and_publish(self) -> None:
        # The partitions of one checkpoint arrive together, and are best merged together. So while records
        # keep coming, only the report's timer calls for a merge.
        arriving = self._follower.poll(_TICK_SECONDS)
        if self._back_off.due and (self._report_timer.due or not arriving):
            started = self._cpu_seconds_without_backfills()
            if self._follower.apply_changes() or self._report_timer.due:
                self._publish()
                self._back_off.set(_BACK_OFF_FACTOR * (self._cpu_seconds_without_backfills() - started))

    def _cpu_seconds_without_backfills(self) -> float:
        """Leaves out the merges of sketches that backfill, from which the reporter backs off by itself."""
        return self._clock.cpu_seconds() - self._reporter.backfill_seconds

    def _publish(self) -> None:
        started = self._clock.monotonic()
        self._check_memory()
        report = self._follower.report(self._reporter, self._clock.now())
        self.published = Publication(report, self.published)
        self._hint_log.log_new(report)
        self._report_timer.set(_REPORT_SECONDS)
        self.merges += 1
        self.merge_seconds += self._clock.monotonic() - started

    def _check_memory(self) -> None:
        """Does without cached merges while memory is short. An exporter evicts no group."""
        if not self.memory_pressure and self._memory.is_under_pressure:
            log.warning(
                "memory is near its limit of %s: the exporter keeps no merges, so answers renew less often",
                format_size(self._memory.limit),
            )
            self.memory_pressure = True
        elif self.memory_pressure and self._memory.has_room:
            self.memory_pressure = False
        self._reporter.keep_merges(not self.memory_pressure)

    def _find_partitions(self) -> None:
        try:
            self._follower.find_partitions()
        finally:
            self._discovery_timer.set(self._discovery_seconds)

    def _measure_lag(self) -> None:
        try:
            self._follower.measure_lag()
        except UnavailableError:
            # A topic may have been deleted, which only a search for topics will tell.
            self._discovery_timer.reschedule_within(self._follower.lag_period)
            raise
        finally:
            self._lag_timer.set(self._follower.lag_period)
        self._outage.ended()
