"""count, spread, quantiles, returning and the moments through a crash and a change of config."""

import random
from collections import Counter

from tests.harness.client import unique
from tests.harness.clock import NOON
from tests.harness.product import sketchpipe, write_config
from tests.harness.scrape import Scrape

MINUTE = 60_000
SKETCHES = [
    {"name": "sent", "type": "count", "weight": "bytes"},
    {"name": "scanners", "type": "spread", "per": "src", "field": "user", "size": 1024, "top": 1},
    {"name": "latency", "type": "quantiles", "field": "ms", "quantiles": 0.5},
    {"name": "timings", "type": "distinct", "field": "ms"},
    {"name": "skew", "type": "f2", "field": "user"},
    {"name": "cubes", "type": "moment", "k": 3, "algorithm": "cumulants", "buckets": 4096, "field": "user"},
]
LATE = {"name": "users", "type": "distinct", "field": "user", "window": "12m", "returning": True}


def visits(count):
    """They fill two windows of twelve minutes."""
    draw = random.Random(1)
    return [
        {
            "ts": NOON + n * 24 * MINUTE // count,
            "user": draw.randrange(8000),
            "src": "wide|one" if n % 3 == 0 else draw.randrange(500),
            "ms": draw.lognormvariate(3, 1) if n % 100 else "timeout",
            "bytes": n % 7,
        }
        for n in range(count)
    ]


def assert_right(scrape, events):
    def assert_bounded(metric, exact, **labels):
        lower, upper = scrape.bounds(metric, **labels)
        assert lower <= exact <= upper, metric

    times = sorted(one["ms"] for one in events if one["ms"] != "timeout")
    counts = Counter(one["user"] for one in events).values()
    half = len(events) // 2
    before, now = ({one["user"] for one in part} for part in (events[:half], events[half:]))
    assert scrape.value("items", sketch="sent") == sum(one["bytes"] for one in events)
    assert scrape.value("items", sketch="latency") == len(times)
    assert scrape.value("items", sketch="timings") == len(events)
    assert scrape.value("skipped_total", reason="not_a_number") == len(events) - len(times)
    assert_bounded("spread", len({one["user"] for one in events[::3]}), item="wide|one")
    assert_bounded("quantile", times[len(times) // 2 - 1])
    assert_bounded("moment", sum(count**3 for count in counts))
    assert_bounded("distinct_returning", len(now & before))
    assert_bounded("distinct_new", len(now - before))
    effective = len(events) ** 2 / sum(count**2 for count in counts)
    assert 0.95 < scrape.value("f2_effective_items") / effective < 1.05
    assert {sample.value for sample in scrape.select("complete")} == {1}


def test_answers_survive_a_crash_and_returning_reads_back_both_windows(kafka, start, tmp_path):
    topic, events = kafka.create_topic(partitions=3), visits(12_000)
    keys = {"source": {"time": "ts"}, "clock": "stream", "name": unique("test")}
    kafka.produce(topic, events[:9000])
    service = start(write_config(tmp_path, SKETCHES, kafka.address, topic, **keys))
    service.await_settled(9000)
    kafka.produce(topic, events[9000:])
    service.kill()

    config = write_config(tmp_path, [*SKETCHES, LATE], kafka.address, topic, **keys)
    service = start(config)
    service.await_settled(len(events))
    assert_right(service.await_reasons(users=""), events)
    assert_right(Scrape(sketchpipe("query", config, "-o", "prometheus").stdout), events)
    sketchpipe("verify", config)
