"""The exporter's loop. Scrapes only read the report that it last published."""

import logging
import threading
import time
from contextlib import closing, suppress

from pipeline.answering.hints import HintLog
from pipeline.config.units import format_size
from pipeline.core.clock import SystemClock, wall_clock
from pipeline.core.errors import UnavailableError
from pipeline.core.memory import MemoryGauge
from pipeline.core.pacing import Heartbeat, Outage, StoppedError, Timer
from pipeline.exporter.follower import Follower
from pipeline.exporter.paced_reporter import PacedReporter
from pipeline.exporter.publication import Publication
from pipeline.kafka.cluster import Cluster, TopicInfo
from pipeline.state.plan import SketchPlan

log = logging.getLogger(__name__)
_TICK_SECONDS = 0.25
# Windows move with the clock, so a report goes stale even when nothing arrives.
_REPORT_SECONDS = 1.0
# However seldom the workers look, an answer must not be called complete without a new partition.
_DISCOVERY_SECONDS = 10.0
# After publishing, the loop rests this many times as long, which leaves most of a core to the rest.
_REST_FACTOR = 4


class Exporter:
    def __init__(
        self, cluster: Cluster, state_topic: TopicInfo, plans: list[SketchPlan], memory_limit: int
    ) -> None:
        config = cluster.config
        # None until the state topic has been read to its end, so that a restart never moves a count back.
        self.published: Publication | None = None
        self.heartbeat = Heartbeat(SystemClock())
        self.memory_pressure = False
        self.merges = 0
        self.merge_seconds = 0.0
        self._gauge = MemoryGauge(memory_limit)
        self._stop = threading.Event()
        self._follower = Follower(cluster, state_topic, plans, self._waiting)
        self._reporter = PacedReporter(config.name, plans, SystemClock())
        self._hint_log = HintLog()
        self._discovery_seconds = min(cluster.clients.refresh_seconds, _DISCOVERY_SECONDS)
        self._discovery_timer, self._lag_timer, self._report_timer, self._rest_timer = (
            Timer(SystemClock()) for _ in range(4)
        )
        self._outage = Outage("the exporter", SystemClock())

    def run(self, stop: threading.Event) -> None:
        self._stop = stop
        with closing(self._follower), suppress(StoppedError):
            while True:
                self._waiting()
                try:
                    self._turn()
                except UnavailableError as error:
                    self._outage.failed(error)
                    stop.wait(_TICK_SECONDS)

    def _waiting(self) -> None:
        self.heartbeat.beat()
        if self._stop.is_set():
            raise StoppedError

    def _turn(self) -> None:
        follower = self._follower
        if self.published is None:
            follower.catch_up()
            self._publish()
            self._outage.ended()
        # The partitions of one checkpoint arrive together, and are best merged together.
        arriving = follower.reader.poll(_TICK_SECONDS)
        if self._rest_timer.due and (self._report_timer.due or not arriving):
            started = self._routine_seconds()
            if follower.absorb() or self._report_timer.due:
                self._publish()
                self._rest_timer.set(_REST_FACTOR * (self._routine_seconds() - started))
        follower.bound_doubts()
        if self._discovery_timer.due:
            try:
                follower.find_partitions()
            finally:
                self._discovery_timer.set(self._discovery_seconds)
        if self._lag_timer.due:
            try:
                follower.measure_lag()
            except UnavailableError:
                # A topic may have been deleted.
                self._discovery_timer.reschedule_within(follower.backlog.period)
                raise
            finally:
                self._lag_timer.set(follower.backlog.period)
            self._outage.ended()

    def _routine_seconds(self) -> float:
        """CPU time so far. It leaves out the sketches that read back, which take rests of their own."""
        return time.thread_time() - self._reporter.backfill_seconds

    def _publish(self) -> None:
        started = time.monotonic()
        self._mind_memory()
        self.published = Publication(self._follower.report(self._reporter, wall_clock()), self.published)
        self._hint_log.note(self.published.report)
        self._report_timer.set(_REPORT_SECONDS)
        self.merges += 1
        self.merge_seconds += time.monotonic() - started

    def _mind_memory(self) -> None:
        if not self.memory_pressure and self._gauge.is_under_pressure:
            log.warning(
                "memory is near its limit of %s: the exporter keeps no merges, so answers renew less often",
                format_size(self._gauge.limit),
            )
            self.memory_pressure = True
        elif self.memory_pressure and self._gauge.has_room:
            self.memory_pressure = False
        self._reporter.keep_merges(not self.memory_pressure)
