"""What each HTTP path answers. The page at `/` holds no data; its script polls the JSON API."""

from base64 import b64encode
from collections.abc import Callable, Iterable
from functools import cache
from hashlib import sha256
from http import HTTPStatus
from importlib.resources import files
from string import Template

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from pipeline.core.clock import SECOND, Clock
from pipeline.exporter.publication import NO_METRICS, Reply
from pipeline.service.health import Health

_WAITING = "waiting for Kafka; the log says why"


class _ProcessMetrics(Collector):
    """The usual metrics of a process, with the `pipeline` label."""

    def __init__(self, pipeline: str, clock: Clock) -> None:
        self._pipeline = pipeline
        self._process = ProcessCollector(registry=None)
        # The dashboards choose their exporter by this metric, and the library gives it only on Linux.
        self._start = GaugeMetricFamily(
            "process_start_time_seconds", "When the process started.", clock.now() / SECOND
        )

    def collect(self) -> Iterable[Metric]:
        for family in self._process.collect() or [self._start]:
            for sample in family.samples:
                sample.labels["pipeline"] = self._pipeline
            yield family


class Routes:
    """Answers a request by its path. The server calls it on many threads."""

    def __init__(self, health: Health, clock: Clock) -> None:
        self.health = health
        self._process = _ProcessMetrics(health.pipeline, clock)
        self._paths: dict[str, Callable[[bool], Reply]] = {
            "/": lambda _: status_page(),
            "/metrics": self._metrics,
            "/-/healthy": lambda _: _probe(self.health.healthy, "healthy", "a loop is stuck"),
            "/-/ready": lambda _: self._ready(),
            "/api/v1/estimates": self._estimates,
        }

    def __call__(self, path: str, gzip: bool = False) -> Reply:
        if route := self._paths.get(path):
            return route(gzip)
        return Reply(HTTPStatus.NOT_FOUND, f"not found; try {', '.join(self._paths)}\n".encode())

    def _ready(self) -> Reply:
        health = self.health
        return _probe(health.ready, "ready", _WAITING if health.starting else "state is being restored")

    def _metrics(self, gzip: bool) -> Reply:
        # Health first, so that a scrape that says the exporter is ready also holds its report.
        health = self.health
        own = generate_latest(health) + generate_latest(self._process)
        exporter = health.exporter
        published = exporter.published if exporter else None
        return (published.metrics if published else NO_METRICS).reply(gzip, own)

    def _estimates(self, gzip: bool) -> Reply:
        health = self.health
        if health.starting and health.role != "worker":
            return Reply(HTTPStatus.SERVICE_UNAVAILABLE, f"{_WAITING}\n".encode())
        exporter = health.exporter
        if exporter is None:
            return Reply(HTTPStatus.NOT_FOUND, b"a worker has no estimates; ask an exporter\n")
        if exporter.published is None:
            return Reply(HTTPStatus.SERVICE_UNAVAILABLE, b"the state topic is still being read\n")
        return exporter.published.json.reply(gzip)


def _probe(passes: bool, yes: str, no: str) -> Reply:
    return Reply(
        HTTPStatus.OK if passes else HTTPStatus.SERVICE_UNAVAILABLE, f"{yes if passes else no}\n".encode()
    )


@cache
def status_page() -> Reply:
    """Returns the page, with its style and scripts inlined."""
    style = _read("page.css")
    script = "\n".join(map(_read, ("drawing.js", "sketches.js", "page.js")))
    page = Template(_read("page.html")).substitute(style=style, script=script)
    # Items are untrusted. The script shows them as text, and if it ever fails to, this lets nothing run.
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    headers = {"Content-Security-Policy": policy}
    return Reply(HTTPStatus.OK, page.encode(), "text/html; charset=utf-8", headers)


def _read(name: str) -> str:
    return (files("pipeline.service.http") / "status" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    """Returns the hash by which a Content-Security-Policy allows an inline script or style."""
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
