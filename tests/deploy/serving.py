"""The real HTTP server in this process, showing reports that a test makes from messages."""

import json
import threading
from http.client import HTTPConnection, HTTPSConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.pacing import Heartbeat
from pipeline.exporter.publication import Publication
from pipeline.offline.scan import scan
from pipeline.service.health import Health
from pipeline.service.http.routes import Routes
from pipeline.service.http.server import Server
from tests.harness.clock import ManualClock
from tests.harness.product import PLAIN_SKETCHES, write_config

TOKEN = "0123456789abcdef-token"


def fetch(url, headers=None, tls=None, method="GET"):
    """The response, with its `body` read."""
    parts = urlsplit(url)
    # Less than the server gives a silent client, so a server that waited for one would fail this.
    options = {"host": parts.netloc, "timeout": 25}
    connection = HTTPSConnection(**options, context=tls) if tls else HTTPConnection(**options)
    try:
        connection.request(method, f"{parts.path}?{parts.query}".rstrip("?"), headers=headers or {})
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


class Serving:
    def __init__(self, folder, sketches=PLAIN_SKETCHES, role="exporter", **metrics):
        self._folder = folder
        metrics["listen"] = "127.0.0.1:0"
        path = write_config(folder, sketches, source={"time": "ts"}, name="shop", metrics=metrics)
        self._config = load_config(path)
        self.exporter = SimpleNamespace(
            published=None,
            heartbeat=Heartbeat(ManualClock()),
            merges=0,
            merge_seconds=0,
            memory_pressure=False,
        )
        self.server = Server(self._config.metrics)
        self.server.routes = Routes(
            Health("shop", role, self.exporter if role != "worker" else None, list), SystemClock()
        )
        self.url = self.server.url
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.server.run, args=(self._stop,))

    def report_of(self, messages):
        path = self._folder / "messages.jsonl"
        path.write_text("".join(json.dumps(message) + "\n" for message in messages))
        return scan(self._config, (str(path),), None, False, False, SystemClock())

    def publish(self, messages):
        self.show(self.report_of(messages))

    def show(self, report):
        self.exporter.published = Publication(report, self.exporter.published)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
