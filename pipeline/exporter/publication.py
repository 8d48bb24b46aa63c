"""A report as the exporter hands it to HTTP requests, and the replies that are made of it."""

import threading
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from http import HTTPStatus
from typing import NamedTuple, Self

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pipeline.answering.report import Report
from pipeline.rendering.report_json import report_json
from pipeline.rendering.report_metrics import ReportCollector

_GZIP_FRAMING = 16 + zlib.MAX_WBITS
_GZIP_LEVEL = 3


class Reply(NamedTuple):
    """The answer to one HTTP request."""

    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = {}


class Document:
    """Text that many replies begin with. It is compressed once, when the first client asks for gzip."""

    def __init__(self, text: bytes, content_type: str) -> None:
        self._text = text
        self._content_type = content_type
        self._compressor = zlib.compressobj(_GZIP_LEVEL, wbits=_GZIP_FRAMING)
        self._compressed: bytes | None = None
        self._lock = threading.Lock()

    def reply(self, gzip: bool, ending: bytes = b"") -> Reply:
        """Returns the text followed by `ending`, which may differ from one reply to the next."""
        if not gzip:
            return Reply(HTTPStatus.OK, self._text + ending, self._content_type)
        with self._lock:
            if self._compressed is None:
                self._compressed = self._compressor.compress(self._text)
            # The ending continues the same gzip stream, since many clients read only the first of two.
            rest = self._compressor.copy()
        body = self._compressed + rest.compress(ending) + rest.flush()
        return Reply(HTTPStatus.OK, body, self._content_type, {"Content-Encoding": "gzip"})


NO_METRICS = Document(b"", CONTENT_TYPE_PLAIN_0_0_4)


class Publication:
    """A report with its rendered forms. The metrics are rendered at once, so a scrape only copies bytes."""

    def __init__(self, report: Report, previous: Self | None = None) -> None:
        self.report = report
        self._metrics: Document | None = None
        if previous and replace(previous.report, time=report.time) == report:
            self._metrics = previous._metrics
        # A fault here must not end the process. Each scrape meets it again, logs it and answers with 500.
        with suppress(Exception):
            self._metrics = self._metrics or self._render_metrics()

    @property
    def metrics(self) -> Document:
        return self._metrics or self._render_metrics()

    def _render_metrics(self) -> Document:
        return Document(generate_latest(ReportCollector(self.report)), CONTENT_TYPE_PLAIN_0_0_4)

    @cached_property
    def json(self) -> Document:
        """The report as JSON. It is rendered on demand, since nobody asks for most reports."""
        return Document(report_json(self.report), "application/json")
