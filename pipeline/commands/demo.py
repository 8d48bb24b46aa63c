"""`sketchpipe demo`: the real worker and exporter on an embedded broker."""

from collections import Counter, defaultdict
from dataclasses import replace
from operator import attrgetter

import msgspec

from pipeline.answering.report import Report, WindowAnswer
from pipeline.commands.traffic import Click, Traffic
from pipeline.config.load import parse_config
from pipeline.config.model import Config
from pipeline.config.service import MetricsConfig
from pipeline.config.units import Address
from pipeline.core.clock import Clock
from pipeline.core.errors import SketchpipeError
from pipeline.core.pacing import Timer
from pipeline.exporter.exporter import Exporter
from pipeline.kafka.embedded import EmbeddedBroker, EmbeddedCluster
from pipeline.kafka.settings import Connection
from pipeline.rendering.output import print_lines, redrawing
from pipeline.rendering.tables import report_lines
from pipeline.service.http.server import Server
from pipeline.service.parts import Parts
from pipeline.service.run import start_http, start_role
from pipeline.service.service import Service
from pipeline.sketches.estimator import Truth

_CONFIG = """
name: demo
kafka: {{bootstrap.servers: "{address}", group.protocol: consumer}}
checkpoint: {{interval: 250ms}}
sources:
  - topics: [clicks]
    time: ts
    sketches:
      - {{name: visitors, type: distinct, field: user}}
      - {{name: user_skew, type: f2, field: user}}
      - {{name: top_pages, type: heavy_hitters, field: path, top: 5}}
      - {{name: pages, type: distinct, field: path, window: 1m, group_by: [status]}}
"""
_ROUND_MESSAGES = 20_000
_ROUND_SECONDS = 1.0
_PATIENCE_SECONDS = 60


def demo(seconds: float, listen: Address | None, clock: Clock) -> None:
    """Feeds made-up clicks to a service for `seconds`, and shows its answers beside exact ones."""
    server = _listen(listen)
    broker = EmbeddedBroker()
    config = parse_config(_CONFIG.format(address=broker.address), "the demo")
    for topic in ("clicks", config.state_topic):
        broker.create_topic(topic)
    parts = Parts(config, EmbeddedCluster(Connection.of(config), clock), clock)
    # `create` would also read the topic's settings, which the embedded broker does not tell.
    found = parts.store.exists()
    assert found
    print_lines(
        ["Made-up clicks flow through an embedded broker. Ctrl-C stops.", f"Watch at {server.url}/", ""]
    )
    traffic = Traffic()
    exact = _ExactAnswers(config)
    finished = Timer(clock, seconds)
    with redrawing() as draw, Service(clock) as service:
        draw(["Starting..."])
        health = start_role(service, parts, "all", workers=1)
        assert health.exporter is not None
        start_http(service, server, health, clock)
        # Traffic comes in rounds, so that estimates and exact answers always cover the same messages.
        while True:
            next_round = clock.monotonic() + _ROUND_SECONDS
            clicks = traffic.clicks(_ROUND_MESSAGES, clock.now())
            broker.produce("clicks", map(msgspec.json.encode, clicks))
            exact.count(clicks)
            report = _await_report(service, health.exporter, exact.messages, clock)
            if report is None:
                break
            draw(report_lines(exact.added_to(report)))
            if finished.due or not service.running_after(next_round - clock.monotonic()):
                break


def _listen(listen: Address | None) -> Server:
    """Listens where it is told, or else on the usual port, or on any if that one is taken."""
    usual = MetricsConfig()
    try:
        return Server(usual.model_copy(update={"listen": listen or usual.listen}))
    except SketchpipeError:
        if listen:
            raise
        return Server(usual.model_copy(update={"listen": usual.listen._replace(port=0)}))


def _await_report(service: Service, exporter: Exporter, messages: int, clock: Clock) -> Report | None:
    """Waits for the report that holds that many messages. Returns None if the service stops first."""
    give_up = Timer(clock, _PATIENCE_SECONDS)
    while service.running_after(0.05):
        if (published := exporter.published) and published.report.messages == messages:
            return published.report
        if give_up.due:
            raise SketchpipeError("the demo's worker did not count its messages within a minute")
    return None


class _ExactAnswers:
    """Counts the same clicks exactly, with plain counters that share no code with the sketches."""

    def __init__(self, config: Config) -> None:
        self.messages = 0
        self._sketches = {sketch.name: sketch for sketch in config.sources[0].sketches}
        # By sketch, then by time (0 without a window) and group.
        self._counts: dict[str, dict[tuple[int, tuple[str, ...]], Counter[str]]] = {
            name: defaultdict(Counter) for name in self._sketches
        }

    def count(self, clicks: list[Click]) -> None:
        self.messages += len(clicks)
        for name, sketch in self._sketches.items():
            paths = [sketch.field[0], *(group.field for group in sketch.group_by)]
            rows = Counter(map(attrgetter("ts", *(path.text for path in paths)), clicks))
            for (when, item, *group), amount in rows.items():
                self._counts[name][when if sketch.window else 0, tuple(map(str, group))][item] += amount

    def added_to(self, report: Report) -> Report:
        return replace(report, answers=list(map(self._with_exact_values, report.answers)))

    def _with_exact_values(self, answer: WindowAnswer) -> WindowAnswer:
        cells = self._counts[answer.sketch]
        for expired in [cell for cell in cells if cell[0] < (answer.start or 0)]:
            del cells[expired]
        groups = []
        for group in answer.groups:
            exact: Counter[str] = Counter()
            for (_, labels), counts in cells.items():
                if labels == tuple(group.labels.values()):
                    exact.update(counts)
            completed = self._sketches[answer.sketch].estimator.with_exact_values(group.answer, Truth(exact))
            groups.append(replace(group, answer=completed, exact_items=exact.total()))
        return replace(answer, groups=groups)
