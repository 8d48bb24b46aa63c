from bisect import bisect_left

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.core.clock import HOUR, MINUTE
from pipeline.core.messages import Partition
from pipeline.state.partition import PartitionState
from pipeline.state.plan import plan_sketches
from pipeline.state.progress import Gap, PartitionProgress
from pipeline.worker.resume import InputLog, start_backfill
from tests.harness.clock import NOON
from tests.harness.streams import ListMessages, Message, Pipeline, config_of

SKETCH = "name: new, type: f2, field: user"
WINDOW_START = NOON - HOUR


def begun(keys, earliest=0, first_offset=0, first_timestamp=NOON - 100 * MINUTE, newest=NOON, **options):
    """In a log of 100 messages, one a minute."""
    (plan,) = plan_sketches(config_of(f"{SKETCH}, {keys}", **options))
    progress = PartitionProgress(first_offset, 100, first_timestamp=first_timestamp)
    state = PartitionState(Partition("events", 0), progress)

    def offset_since(time):
        return max(earliest, 100 - (newest - time) // MINUTE) if time < newest else None

    start_backfill(state, plan, InputLog("id", earliest, 100, offset_since=offset_since), NOON)
    return state.sketches[plan.fingerprint].progress


def test_a_window_is_read_from_its_start_and_lacks_nothing():
    progress = begun("window: 1h")
    assert (progress.next_offset, progress.began_late) == (40, Gap(WINDOW_START - 1, awaited=0))


@pytest.mark.parametrize(
    ("options", "offset", "may_lack"),
    [
        ({"earliest": 70}, 70, True),
        ({"first_offset": 80}, 80, True),
        ({"earliest": 100}, 100, True),
        ({"newest": NOON - 2 * HOUR}, 100, False),
        ({"source": "time: ts", "first_timestamp": NOON // 1000, "newest": NOON // 1000}, 0, False),
        ({"top": "clock: stream"}, 0, False),
    ],
)
def test_it_reads_as_far_as_the_log_the_start_and_the_timestamps_allow(options, offset, may_lack):
    progress = begun("window: 1h", **options)
    assert progress.next_offset == progress.first_offset == offset
    assert (progress.began_late is not None and progress.began_late.end >= WINDOW_START) == may_lack


@pytest.mark.parametrize(("lead", "items", "complete"), [(0, 3301, 1), (30 * MINUTE, 2201, 0)])
def test_events_that_are_newer_than_their_messages_are_not_passed_over_in_silence(lead, items, complete):
    pipeline = Pipeline(f"{SKETCH}, window: 1h", source="time: ts")
    (plan,), (state,) = pipeline.plans, pipeline.states
    times = range(NOON - 2 * HOUR, NOON + 1, 1000)
    pipeline.feed([Message({"user": 1, "ts": time}, timestamp=time - lead) for time in times])
    input_log = InputLog("id", 0, len(times), offset_since=lambda time: bisect_left(times, time + lead))
    start_backfill(state, plan, input_log, NOON)
    scrape = pipeline.feed([]).scrape()
    assert (scrape.value("items"), scrape.value("complete")) == (items, complete)


def test_with_no_window_it_reads_from_the_pipelines_first_offset():
    assert begun("backfill: true", earliest=5, first_offset=20).next_offset == 20


@given(st.lists(st.tuples(st.booleans(), st.integers(1, 12)), max_size=25), st.integers(0, 19))
def test_two_readers_in_any_turns_count_each_message_once(turns, back):
    log = [{"user": n % 7} for n in range(60)]
    pipeline = Pipeline("name: old, type: f2, field: user", SKETCH)
    state = pipeline.states[0]
    del state.sketches[pipeline.plans[1].fingerprint]
    pipeline.feed(log[:20])
    state.add_sketch(pipeline.plans[1], NOON, offset=back)
    positions = {False: 20, True: back}
    for backfilling, size in [*turns, (False, 60), (True, 60)]:
        if batch := log[positions[backfilling] : positions[backfilling] + size]:
            messages = ListMessages(state.partition, positions[backfilling], batch)
            pipeline.counters[0].feed(messages, NOON, positions[backfilling])
            positions[backfilling] += len(batch)
            assert state.progress.messages == max(positions.values())
    assert pipeline.scrape().by("sketch", "items") == {"old": 60, "new": 60 - back}
