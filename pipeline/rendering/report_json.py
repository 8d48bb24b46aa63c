"""Writes a report as the JSON of the API and of `--output json`. Times are seconds since the epoch."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import msgspec

from pipeline.answering.report import GroupAnswer, Hint, PartitionView, Report, WindowAnswer
from pipeline.core.labels import as_label
from pipeline.rendering.report_metrics import seconds
from pipeline.rendering.wording import subject
from pipeline.sketches.estimator import Reading


def report_json(report: Report) -> bytes:
    document = {
        "pipeline": report.pipeline,
        "time": seconds(report.time),
        "messages": report.messages,
        "partitions_expected": report.partitions_expected,
        "partitions_reporting": report.partitions_reporting,
        "sketches": [_window(answer, report.hints[answer.sketch]) for answer in report.answers],
        "skipped": [
            {"sketch": sketch or None, "reason": reason, "count": amount}
            for (sketch, reason), amount in report.skipped.items()
        ],
        "partitions": list(map(_partition, report.listed_partitions)),
    }
    return msgspec.json.encode(document)


def _window(answer: WindowAnswer, hints: Sequence[Hint]) -> dict[str, Any]:
    return {
        "name": answer.sketch,
        "type": answer.type,
        "counts": subject(answer.config),
        "weight": answer.config.weight and answer.config.weight.text,
        "window": answer.window,
        "window_covers": answer.covers and list(map(seconds, answer.covers)),
        "period": answer.period,
        "window_start": seconds(answer.start),
        "window_end": seconds(answer.end),
        "since": seconds(answer.since),
        "overflow_items": answer.overflow_items,
        "backfill_messages": answer.backfill,
        "complete": not answer.incomplete,
        "incomplete": [{"reason": reason, "text": text} for reason, text in answer.incomplete.items()],
        "hints": [hint._asdict() for hint in hints],
        "groups": list(map(_group, answer.groups)),
    }


def _group(group: GroupAnswer) -> dict[str, Any]:
    return {
        "labels": group.labels,
        "items": group.items,
        **({} if group.exact_items is None else {"exact_items": group.exact_items}),
        "complete": group.complete,
        "incomplete": group.incomplete,
        "estimates": list(map(_reading, group.answer.readings)),
        **{name: _fact(fact) for name, fact in group.answer.facts.items()},
    }


def _reading(reading: Reading) -> dict[str, Any]:
    # JSON has no infinity.
    value, lower, upper = (None if isinstance(n, float) and not isfinite(n) else n for n in reading.estimate)
    return {
        "metric": reading.metric.name,
        **{name: as_label(text) for name, text in reading.labels.items()},
        "value": value,
        **({"lower": lower, "upper": upper} if reading.metric.bounded else {}),
        **({} if reading.exact is None else {"exact": reading.exact}),
    }


def _fact(fact: object) -> object:
    """Returns the fact with every text in it written as a label would be."""
    if isinstance(fact, list | tuple):
        return list(map(_fact, fact))
    return as_label(fact) if isinstance(fact, str) else fact


def _partition(view: PartitionView) -> dict[str, Any]:
    return {
        "topic": as_label(view.partition.topic),
        "partition": view.partition.number,
        "expected": view.expected,
        "reporting": view.reporting,
        "problem": view.problem,
        "offset": view.progress and view.progress.next_offset,
        "messages": view.progress and view.progress.messages,
        "data_losses": view.progress and view.progress.data_losses,
        "lag": view.lag,
        "checkpoint_time": seconds(view.checkpoint_time),
    }
