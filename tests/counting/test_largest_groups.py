"""Which groups are kept, and that items and bounds survive every way that the others overflow."""

import json
from collections import Counter, defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.state.group_tally import TALLY_PROTOTYPE
from tests.harness.clock import NOON
from tests.harness.streams import Pipeline


def grouped(max_groups, field="page", group_by="user", **options):
    return Pipeline(
        f"name: s, type: f2, field: {field}, group_by: {group_by}, max_groups: {max_groups}", **options
    )


def feed_slowly(pipeline, events, step):
    """Deals the events out to the partitions, and flushes after each `step` of them."""
    count = len(pipeline.states)
    for start in range(0, len(events), step):
        for partition in range(count):
            pipeline.feed(events[start : start + step][partition::count], partition).counters[
                partition
            ].flush()
    return pipeline.scrape()


@pytest.mark.parametrize(("partitions", "step"), [(1, 50), (1, 40_000), (4, 200), (12, 600)])
def test_the_busiest_users_of_the_edits_keep_most_of_their_items(edits, partitions, step):
    shown = feed_slowly(grouped(20, partitions=partitions), edits, step).by("user", "items")
    assert sum(shown.values()) == len(edits)
    for user, count in Counter(json.loads(edit)["user"] for edit in edits).most_common(5):
        assert shown.get(user, 0) >= 0.8 * count, user


def test_a_large_group_that_comes_after_the_table_is_full_gets_a_cell():
    small = [{"user": f"u{n % 60}", "page": "a"} for n in range(6000)]
    late = [{"user": "late" if n % 2 else f"u{n // 2 % 60}", "page": f"p{n}"} for n in range(4000)]
    scrape = feed_slowly(grouped(20), small + late, step=20)
    items = scrape.value("items", user="late")
    assert 0.8 * 2000 <= items < 2000
    assert scrape.value("complete", user="late") == 0
    # Only its items items in the overflow widen the bound, and not the thousands of others.
    assert scrape.value("f2_upper_bound", user="late") == pytest.approx((items**0.5 + 2000 - items) ** 2)
    assert scrape.total("complete") == 19


def test_groups_of_one_size_do_not_trade_places():
    events = [{"user": n * 7919 % 100, "page": "a"} for n in range(20_000)]
    assert feed_slowly(grouped(20), events, step=10).total("complete") == 20


def test_closed_panes_are_packed_and_still_take_late_events():
    pipeline = Pipeline("name: s, type: f2, field: page, window: 1m", source="time: ts")
    for time in (NOON - 20_000, NOON - 10_000, NOON - 20_000, NOON):
        pipeline.feed([{"ts": time, "page": "a"}])
    (sketch,) = pipeline.states[0].sketches.values()
    assert [type(pane.groups[()]).__name__ for pane in sketch.panes.values()] == [
        "PackedCell",
        "PackedCell",
        "CountSketch",
    ]
    assert pipeline.scrape().value("f2") == 16


TYPES = {
    "distinct": "type: distinct",
    "f2": "type: f2, weight: n",
    "top": "type: heavy_hitters, weight: n",
    "moment": "type: moment, k: 3",
    "majority": "type: majority",
    "sample": "type: sample",
}
runs = st.tuples(
    st.sampled_from("ABCDEFG"), st.sampled_from("xyz"), st.sampled_from([1, 1, 2, 9, 40]), st.integers(0, 2)
)
steps = st.lists(
    st.tuples(
        st.integers(0, 1),
        st.lists(runs, max_size=4),
        st.sampled_from(["", "checkpoint", "crash", "evict", "raise"]),
    ),
    min_size=1,
    max_size=14,
)


def exact_reading(reading, counts):
    item = reading.labels.get("item")
    return {
        "distinct": len(counts),
        "f2": sum(n**2 for n in counts.values()),
        "moment": sum(n**3 for n in counts.values()),
        "heavy_hitter": counts[item],
        "majority_ratio": counts[item] / counts.total(),
    }[reading.metric.name]


@settings(max_examples=200)
@given(steps, st.integers(1, 4), st.sampled_from([2, 1024]))
def test_items_add_up_and_bounds_hold_through_panes_partitions_restarts_and_evictions(
    plan, max_groups, counters
):
    shared = f"field: item, group_by: group, max_groups: {max_groups}, window: 1m"
    sketches = [f"name: {name}, {keys}, {shared}" for name, keys in TYPES.items()]
    with pytest.MonkeyPatch.context() as patch:
        # A tally of two counters forgets groups, as one of a thousand does on real input.
        patch.setattr(TALLY_PROTOTYPE, "capacity", counters)
        pipeline = Pipeline(*sketches, source="time: ts", partitions=2)
        for partition, batch, then in plan:
            for group, item, copies, pane in batch:
                pipeline.feed(
                    [{"group": group, "item": item, "n": 3, "ts": NOON - 5000 * pane}] * copies, partition
                )
            pipeline.counters[partition].flush()
            if then in ("checkpoint", "crash"):
                getattr(pipeline, then)(partition)
            elif then:
                for sketch in pipeline.counters[partition].state.sketches.values():
                    sketch.lower_group_limit(sketch.group_limit // 2 if then == "evict" else max_groups)
        for partition in range(2):
            pipeline.feed([], partition).checkpoint(partition)
        report = pipeline.report(pipeline.checkpointed_views())

    for answer in report.answers:
        truths = defaultdict(Counter)
        for event in (*pipeline.logs[0], *pipeline.logs[1]):
            truths[event["group"]][event["item"]] += 3 if "weight" in TYPES[answer.sketch] else 1
        assert sum(group.items for group in answer.groups) == sum(items.total() for items in truths.values())
        shown = [group for group in answer.groups if group.labels["group"] != "__overflow__"]
        assert len(shown) <= max_groups
        for group in shown:
            counts = truths[group.labels["group"]]
            assert group.items == counts.total() if group.complete else group.items <= counts.total()
            for reading in group.answer.readings:
                if reading.metric.bounded:
                    assert reading.estimate.lower <= exact_reading(reading, counts) <= reading.estimate.upper
