"""A report as the exporter hands it to HTTP requests."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Self

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pipeline.answering.report import Report
from pipeline.exporter.reply import Document
from pipeline.rendering.report_json import report_json
from pipeline.rendering.report_metrics import ReportCollector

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
