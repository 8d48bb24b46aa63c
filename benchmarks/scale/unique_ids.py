"""Grouping and ranking by an id that never repeats, beside what `check` predicts."""

import itertools
from pathlib import Path

from benchmarks.events import Stream
from benchmarks.measure import default_config, peak_megabytes
from benchmarks.tables import print_table
from benchmarks.wire import as_json
from pipeline.config.load import load_config
from pipeline.counting.budget import check_budget
from pipeline.state.plan import plan_sketches
from tests.harness.client import Kafka
from tests.harness.product import Service

_STEP, _STEPS, _PARTITIONS = 1_000_000, 5, 12
_JOB = [
    {"name": "by_session", "type": "distinct", "field": "user", "group_by": "session"},
    {"name": "top_sessions", "type": "heavy_hitters", "field": "session"},
]


def measure_unique_ids(kafka: Kafka, folder: Path) -> None:
    topic = kafka.create_topic(partitions=_PARTITIONS)
    path = default_config(folder, kafka, {"topics": topic, "sketches": _JOB})
    config = load_config(path)
    budget = check_budget(config, plan_sketches(config), _PARTITIONS, "all")
    values = as_json(Stream(_STEP * _STEPS))
    service = Service(path)
    rows = []
    try:
        for messages in range(_STEP, _STEP * _STEPS + 1, _STEP):
            kafka.produce(topic, itertools.islice(values, _STEP - _PARTITIONS))
            before = service.await_settled(messages - _PARTITIONS)
            # One more message for each partition makes one checkpoint of all that can change.
            kafka.produce(topic, itertools.islice(values, _PARTITIONS))
            after = service.await_settled(messages)
            if after.total("items", sketch="by_session") != messages:
                raise RuntimeError("items were lost")
            written = after.total("worker_checkpoint_bytes_total") - before.total(
                "worker_checkpoint_bytes_total"
            )
            series = sum(bool({"sketch", "partition"} & one.labels.keys()) for one in after.samples)
            rows.append(
                [
                    f"{messages:,}",
                    f"{peak_megabytes(service.process.pid):.0f}",
                    f"{written / 1e3:,.0f}",
                    series,
                ]
            )
    finally:
        service.stop()
    most_bytes = sum(cost.checkpoint_bytes for cost in budget.sketches)
    rows.append(
        [
            "`check`'s worst case",
            f"{budget.worst_memory() / 1e6:.0f}",
            f"{most_bytes / 1e3:,.0f}",
            budget.series,
        ]
    )
    print_table(["Messages", "Peak MB", "A checkpoint, kB", "Series"], rows)
