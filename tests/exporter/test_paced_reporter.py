from pipeline.exporter.paced_reporter import PacedReporter
from tests.harness.clock import NOON, ManualClock
from tests.harness.streams import ListMessages, Pipeline


def test_a_sketch_that_backfills_is_merged_seldom_and_timed_apart():
    log = [{"user": n} for n in range(30)]
    pipeline = Pipeline("name: old, type: f2, field: user", "name: new, type: f2, field: user").feed(log)
    # By this clock, every merge takes 100 seconds.
    clock = ManualClock(cpu_step=100)
    pipeline.reporter = PacedReporter("test", pipeline.plans, clock)
    (state,) = pipeline.states
    state.add_sketch(pipeline.plans[1], NOON, offset=0)

    def after_reading(first, end):
        pipeline.counters[0].feed(ListMessages(state.partition, first, log[first:end]), NOON)
        scrape = pipeline.scrape()
        assert scrape.value("items", sketch="old") == 30
        shown = (scrape.value(name, sketch="new") for name in ("items", "backfill_messages", "complete"))
        return *shown, pipeline.reporter.backfill_seconds

    assert after_reading(0, 10) == (10, 20, 0, 100)
    assert after_reading(10, 20) == (10, 10, 0, 100)
    clock.advance(50 * 100)
    assert after_reading(20, 25) == (25, 5, 0, 200)
    assert after_reading(25, 30) == (30, 0, 1, 300)
    pipeline.report()
    assert pipeline.reporter.backfill_seconds == 300
