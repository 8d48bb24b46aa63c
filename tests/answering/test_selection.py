"""Any range of the kept panes and any subset of the groups, against exact counts."""

import random
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations

import pytest

from pipeline.answering.answers import AnswerCache, read_answer
from pipeline.answering.completeness import Completeness
from pipeline.answering.merge_tree import Leaf, MergeTree
from pipeline.answering.selection import Selection, leaves_of, merge_selection, select_range
from pipeline.core.messages import Partition
from pipeline.state.cells import opened
from pipeline.state.group_tally import TALLY_PROTOTYPE
from pipeline.state.progress import Gap
from tests.harness.clock import NOON
from tests.harness.streams import Pipeline

SLIDE = 5000
# The boundaries of the twelve panes that are kept.
BOUNDARIES = range(NOON - 11 * SLIDE, NOON + 2 * SLIDE, SLIDE)
LANDS = ["DE", "NO", "US", "BR"]
SUBSETS = [subset for size in range(5) for subset in combinations([*LANDS, "unseen"], size)]
SKETCH = "name: s, type: heavy_hitters, field: user, group_by: land"


class Asker:
    """Answers selections of a pipeline's one sketch from its checkpoints, all with one tree and cache."""

    def __init__(self, pipeline):
        (self.plan,) = pipeline.plans
        for partition in range(len(pipeline.counters)):
            pipeline.checkpoint(partition)
        views = pipeline.checkpointed_views()
        self.leaves = leaves_of(views, self.plan.fingerprint)
        self.completeness = Completeness(self.plan, views, NOON)
        self.tree, self.cache = MergeTree(self.plan.prototype), AnswerCache()

    def answer(self, selection):
        merged = merge_selection(selection, self.leaves, self.tree)
        return read_answer(self.plan, merged, self.completeness, cache=self.cache)

    def between(self, start, end, groups=None):
        return self.answer(select_range(self.plan, start, end, groups))


def counted(keys="window: 1m", partitions=3):
    """Returns a pipeline that has counted a seeded stream, and that stream."""
    chance = random.Random(1)
    events = [
        {"ts": time, "land": chance.choices(LANDS, [8, 4, 2, 1])[0], "user": chance.choice("abcde")}
        for time in sorted(chance.randrange(BOUNDARIES[0], NOON + 1) for _ in range(600))
    ]
    events.append({"ts": NOON, "land": "DE", "user": "a"})
    pipeline = Pipeline(f"{SKETCH}, {keys}", source="time: ts", partitions=partitions)
    for partition in range(partitions):
        pipeline.feed(events[partition::partitions], partition)
    return pipeline, events


def exact_counts(events, start, end, lands=LANDS):
    counts = defaultdict(Counter)
    for event in events:
        if start <= event["ts"] < end and event["land"] in lands:
            counts[event["land"]][event["user"]] += 1
    return counts


def estimates(group):
    return {reading.labels["item"]: reading.estimate for reading in group.answer.readings if reading.labels}


def counts_in(answer):
    return {
        group.labels["land"]: {user: estimate.value for user, estimate in estimates(group).items()}
        for group in answer.groups
    }


def as_set(lands):
    return frozenset((land,) for land in lands)


def as_predicate(lands):
    return lambda group: group[0] in lands


BOTH_CHOICES = pytest.mark.parametrize("choose", [as_set, as_predicate])


@pytest.mark.parametrize("partitions", [1, 20])
def test_every_range_of_panes_has_the_exact_counts(partitions):
    pipeline, events = counted(partitions=partitions)
    asker = Asker(pipeline)
    for start, end in combinations(BOUNDARIES, 2):
        answer = asker.between(start, end)
        assert (answer.start, answer.end, answer.incomplete) == (start, end, {})
        assert counts_in(answer) == exact_counts(events, start, end)


@BOTH_CHOICES
def test_every_subset_of_groups_has_the_exact_counts(choose):
    pipeline, events = counted()
    asker, start, end = Asker(pipeline), BOUNDARIES[2], BOUNDARIES[9]
    for lands in SUBSETS:
        answer = asker.between(start, end, choose(lands))
        assert counts_in(answer) == exact_counts(events, start, end, lands)
        assert not answer.incomplete


def test_a_range_grows_to_whole_panes_and_an_empty_one_stays_empty():
    pipeline, events = counted()
    asker = Asker(pipeline)
    answer = asker.between(BOUNDARIES[3] - 1, BOUNDARIES[5] + 1)
    assert (answer.start, answer.end) == (BOUNDARIES[2], BOUNDARIES[6])
    assert counts_in(answer) == exact_counts(events, BOUNDARIES[2], BOUNDARIES[6])
    assert asker.between(BOUNDARIES[3] + 1, BOUNDARIES[3] + 1).groups == []


def test_a_sketch_with_no_window_answers_for_all_time_whatever_the_range():
    pipeline, events = counted(keys="")
    answer = Asker(pipeline).between(BOUNDARIES[3], BOUNDARIES[4], as_set(["NO"]))
    assert (answer.start, answer.end) == (None, None)
    assert counts_in(answer) == exact_counts(events, 0, BOUNDARIES[-1], ["NO"])


def test_the_range_of_the_window_gives_the_standing_answer():
    pipeline, _ = counted("window: 1m, max_groups: 2")
    answer = Asker(pipeline).between(BOUNDARIES[0], BOUNDARIES[-1])
    assert [answer] == pipeline.report(pipeline.checkpointed_views()).answers


@BOTH_CHOICES
@pytest.mark.parametrize("counters", [1, 1024])
@pytest.mark.parametrize("max_groups", [1, 3])
def test_a_subset_misses_nothing_in_silence_and_its_bounds_hold(choose, max_groups, counters, monkeypatch):
    # A tally of one counter forgets groups, as one of a thousand does on real input.
    monkeypatch.setattr(TALLY_PROTOTYPE, "capacity", counters)
    pipeline, events = counted(f"window: 1m, max_groups: {max_groups}")
    asker = Asker(pipeline)
    for start, end in combinations(BOUNDARIES[::4], 2):
        for lands in SUBSETS:
            answer = asker.between(start, end, choose(lands))
            truth = exact_counts(events, start, end, lands)
            assert sum(group.items for group in answer.groups) >= sum(map(Counter.total, truth.values()))
            assert answer.incomplete or counts_in(answer) == truth
            shown = [group for group in answer.groups if group.labels["land"] != "__overflow__"]
            assert len(shown) <= max_groups
            for group in shown:
                counts = truth[group.labels["land"]]
                assert group.labels["land"] in lands
                assert not group.complete or group.items == counts.total()
                for user, estimate in estimates(group).items():
                    assert estimate.lower <= counts[user] <= estimate.upper


@BOTH_CHOICES
def test_the_overflow_is_shown_only_to_a_subset_that_may_have_items_in_it(choose):
    pipeline = Pipeline(f"{SKETCH}, max_groups: 1")
    asker = Asker(pipeline.feed([{"land": land, "user": "a"} for land in ("DE", "DE", "DE", "NO", "US")]))
    kept, left_out = (asker.answer(Selection(groups=choose([land]))) for land in ("DE", "NO"))
    assert (counts_in(kept), list(kept.incomplete)) == ({"DE": {"a": 3}}, [])
    assert (counts_in(left_out), list(left_out.incomplete)) == ({"__overflow__": {"a": 2}}, ["overflow"])


def test_a_gap_makes_only_the_ranges_that_it_reaches_incomplete():
    pipeline, _ = counted()
    (sketch,) = pipeline.states[0].sketches.values()
    sketch.progress.record_loss_gap(Gap(BOUNDARIES[4] - 1, awaited=0))
    asker = Asker(pipeline)
    after = select_range(asker.plan, BOUNDARIES[4], BOUNDARIES[6])
    assert list(asker.answer(after).incomplete) == []
    assert list(asker.answer(replace(after, start=BOUNDARIES[3])).incomplete) == ["data_loss"]
    assert list(asker.answer(replace(after, previous_start=BOUNDARIES[2])).incomplete) == ["data_loss"]


def test_merging_opens_no_cell_and_reading_opens_only_the_selected_ones_once():
    pipeline, events = counted(partitions=1)
    asker, totals = Asker(pipeline), []

    def open_cell(cell, prototype):
        totals.append(cell.total)
        return opened(cell, prototype)

    (sketch,) = pipeline.states[0].sketches.values()
    asker.leaves = {
        start: {Partition("events", 0): Leaf(start, pane.copy, open_cell)}
        for start, pane in sketch.panes.items()
    }
    selection = select_range(asker.plan, BOUNDARIES[1], BOUNDARIES[5], as_set(["NO"]))
    merge_selection(selection, asker.leaves, asker.tree)
    assert totals == []
    assert asker.answer(selection) == asker.answer(selection)
    assert sum(totals) == exact_counts(events, BOUNDARIES[1], BOUNDARIES[5])["NO"].total()


def test_the_cache_forgets_answers_that_go_unused_for_a_round():
    cache, reads = AnswerCache(), []
    for versions in ("ab", "a", "ab"):
        for version in versions:
            cache.get(version, lambda version=version: reads.append(version) or [])
        cache.forget_unused()
    assert reads == ["a", "b", "b"]
