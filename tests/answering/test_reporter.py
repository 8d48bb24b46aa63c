import time
from itertools import count

from pipeline.counting.skips import SkipLog
from tests.harness.streams import NOON, ListMessages, Pipeline


def test_a_sketch_that_reads_back_is_merged_seldom_and_timed_apart(monkeypatch):
    # By this clock, every merge takes 100 seconds.
    monkeypatch.setattr(time, "thread_time", count(step=100).__next__)
    log = [{"user": n} for n in range(30)]
    pipeline = Pipeline("name: old, type: f2, field: user", "name: new, type: f2, field: user").feed(log)
    (state,) = pipeline.states
    state.begin(pipeline.plans[1], offset=0)

    def after_reading(first, end):
        state.feed(ListMessages(state.partition, first, log[first:end]), NOON, SkipLog())
        scrape = pipeline.scrape()
        assert scrape.value("items", sketch="old") == 30
        shown = (scrape.value(name, sketch="new") for name in ("items", "backfill_messages", "complete"))
        return *shown, pipeline.reporter.read_back_seconds

    assert after_reading(0, 10) == (10, 20, 0, 100)
    assert after_reading(10, 20) == (10, 10, 0, 100)
    assert after_reading(20, 30) == (30, 0, 1, 200)
    pipeline.report()
    assert pipeline.reporter.read_back_seconds == 200
