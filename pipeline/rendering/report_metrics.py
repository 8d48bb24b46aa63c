"""Writes a report as Prometheus metrics."""

from collections.abc import Iterable
from functools import cache

from prometheus_client import Metric as PrometheusMetric
from prometheus_client.registry import Collector

from pipeline.answering.completeness import REASONS
from pipeline.answering.report import Report, WindowAnswer
from pipeline.core.labels import as_label
from pipeline.rendering import families
from pipeline.rendering.families import Family, Samples
from pipeline.sketches.estimator import Metric


@cache
def families_of(metric: Metric) -> list[Family]:
    """Returns the families of a sketch's metric: its value, then its lower and upper bound if it has them."""
    bounds = [
        Family(f"{metric.name}_{side}_bound", f"The {side} bound of {families.PREFIX}{metric.name}.")
        for side in ("lower", "upper")
    ]
    return [Family(metric.name, metric.help), *(bounds if metric.bounded else [])]


def seconds(milliseconds: int | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1000


class ReportCollector(Collector):
    """Gives Prometheus' client library the samples of one report."""

    def __init__(self, report: Report) -> None:
        self._report = report

    def collect(self) -> Iterable[PrometheusMetric]:
        report = self._report
        samples = Samples(report.pipeline)
        for answer in report.answers:
            _add_answer(samples, answer)
        for (sketch, reason), amount in report.skipped.items():
            samples.add(
                families.SKIPPED, amount, {"reason": reason, **({"sketch": sketch} if sketch else {})}
            )
        samples.add(families.PARTITIONS_EXPECTED, report.partitions_expected)
        samples.add(families.PARTITIONS_REPORTING, report.partitions_reporting)
        for view in report.listed_partitions:
            labels = {"topic": as_label(view.partition.topic), "partition": str(view.partition.number)}
            if view.progress:
                samples.add(families.MESSAGES, view.progress.messages, labels)
                samples.add(families.DATA_LOSS, view.progress.data_losses, labels)
            if view.expected:
                samples.add(families.LAG, view.lag, labels)
                samples.add(families.CHECKPOINT_TIME, seconds(view.checkpoint_time), labels)
        return samples


def _add_answer(samples: Samples, answer: WindowAnswer) -> None:
    scope = {"sketch": answer.sketch, "window": answer.window}
    if answer.period:
        scope["period"] = answer.period
    samples.add(families.SINCE, seconds(answer.since), scope)
    samples.add(families.WINDOW_START, seconds(answer.start), scope)
    samples.add(families.WINDOW_END, seconds(answer.end), scope)
    samples.add(families.OVERFLOW_ITEMS, answer.overflow_items, scope)
    samples.add(families.BACKFILL, answer.backfill, scope)
    for reason in REASONS:
        samples.add(families.INCOMPLETE, int(reason in answer.incomplete), scope | {"reason": reason})
    for group in answer.groups:
        labels = scope | dict(group.labels)
        samples.add(families.ITEMS, group.items, labels)
        samples.add(families.COMPLETE, int(group.complete), labels)
        for reading in group.answer.readings:
            if reading.exported:
                series = labels | {name: as_label(value) for name, value in reading.labels.items()}
                for family, value in zip(families_of(reading.metric), reading.estimate, strict=False):
                    samples.add(family, value, series)
