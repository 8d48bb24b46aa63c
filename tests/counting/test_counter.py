import logging

from pipeline.counting.counter import limit_buffers
from pipeline.counting.pre_aggregator import MAX_BUFFERED
from pipeline.formats import sub_batches
from tests.harness.streams import Pipeline

SKETCHES = ("name: old, type: f2, field: user", "name: behind, type: f2, field: user")


def users(*names):
    return [{"user": name} for name in names]


def test_a_sketch_that_is_behind_catches_up_and_nothing_else_counts_twice():
    pipeline = Pipeline(*SKETCHES).feed(users("a", "b"))
    state = pipeline.states[0]
    behind = state.sketches.pop(pipeline.plans[1].fingerprint)
    pipeline.feed([*users("a"), b"{", *users(None)])
    state.sketches[behind.plan.fingerprint] = behind
    assert pipeline.scrape().by("sketch", "complete") == {"old": 1, "behind": 0}

    scrape = pipeline.feed(users("a", "c")).scrape()
    assert scrape.by("sketch", "f2") == {"old": 11, "behind": 11}
    assert scrape.by("sketch", "complete") == {"old": 1, "behind": 1}
    assert scrape.by("sketch", "skipped_total", reason="no_item") == {"old": 1, "behind": 1}
    assert scrape.value("skipped_total", reason="invalid_json") == 1
    assert scrape.value("messages_total") == 7


def test_unreadable_messages_cost_no_other_and_are_logged_once(caplog):
    pipeline = Pipeline(SKETCHES[0])
    with caplog.at_level(logging.WARNING):
        for _ in range(50):
            pipeline.feed([*users("a"), b'{"user": ', b"\xff\x00\x01", None, *users("b")])
    assert pipeline.scrape().value("items") == 100
    assert sum(pipeline.skipped().values()) == 150
    assert pipeline.skipped()["tombstone"] == 50
    assert caplog.text.count("skipped events[0]") == len(pipeline.skipped())
    assert "events[0] offset 1 (invalid_json)" in caplog.text


def test_buffers_are_emptied_when_all_partitions_together_hold_too_much():
    pipeline = Pipeline(SKETCHES[0], partitions=300)
    for partition in range(300):
        pipeline.feed(users(*range(MAX_BUFFERED // 250)), partition)
    pre_aggregators = [aggregator for counter in pipeline.counters for aggregator in counter.pre_aggregators]
    assert sum(aggregator.buffered for aggregator in pre_aggregators) > MAX_BUFFERED
    limit_buffers(pipeline.counters)
    assert sum(aggregator.buffered for aggregator in pre_aggregators) <= MAX_BUFFERED
    assert pipeline.scrape().value("items") == 300 * (MAX_BUFFERED // 250)


def test_a_batch_that_expands_to_too_much_is_counted_in_sub_batches(monkeypatch):
    monkeypatch.setattr(sub_batches, "_BATCH_BYTES", 10_000)
    pipeline = Pipeline("name: s, type: f2, field: a[]")
    sizes = []
    monkeypatch.setattr(pipeline.skip_log, "record", lambda messages, *_: sizes.append(len(messages)))
    assert pipeline.feed([{"a": list(range(40))}] * 16).scrape().value("f2") == 40 * 16**2
    assert set(sizes) <= {1, 2}
