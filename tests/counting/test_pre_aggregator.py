"""What waits in a pre-aggregator is bounded, and none of it is lost or counted twice."""

from collections import Counter

import pytest

from pipeline.counting import pre_aggregator
from pipeline.state.sketch_state import SketchState
from tests.harness.clock import NOON
from tests.harness.decoding import peak_of
from tests.harness.streams import Pipeline

MEGABYTE = 2**20
BOTH_WAYS = pytest.mark.parametrize("kind", ["f2", "sample"], ids=["buffered", "unbuffered"])


def totals(pipeline):
    """Returns the total of each cell of the event sketch, by its pane and group."""
    (state,) = pipeline.states
    (sketch,) = state.sketches.values()
    assert all(pane.overflow is None for pane in sketch.panes.values())
    return {
        (start, group): cell.total
        for start, pane in sketch.panes.items()
        for group, cell in pane.groups.items()
    }


def test_long_group_values_do_not_pile_up():
    pipeline = Pipeline("name: s, type: count, group_by: g")

    def feed():
        for batch in range(80):
            pipeline.feed([{"g": f"{batch}-{n}".ljust(8000)} for n in range(100)])
            pipeline.logs[0][:] = [None] * len(pipeline.logs[0])

    _, peak = peak_of(feed)
    assert peak < 32 * MEGABYTE


@BOTH_WAYS
def test_a_batch_of_many_groups_is_counted_a_few_cells_at_a_time(kind, monkeypatch):
    monkeypatch.setattr(pre_aggregator, "_CELLS_AT_ONCE", 7)
    monkeypatch.setattr(pre_aggregator, "MAX_BUFFERED", 20)
    arrivals, admit = [], SketchState.admit

    def noting_admit(sketch, start, groups, amount_of):
        arrivals.append(len(groups))
        return admit(sketch, start, groups, amount_of)

    monkeypatch.setattr(SketchState, "admit", noting_admit)
    events = [{"u": n % 3, "g": n * n % 101, "keep": n % 5 > 0} for n in range(500)]
    pipeline = Pipeline(f"name: s, type: {kind}, field: u, group_by: g, where: {{keep: true}}").feed(events)
    assert totals(pipeline) == Counter((0, (str(event["g"]),)) for event in events if event["keep"])
    assert max(arrivals) == 7


@BOTH_WAYS
def test_a_pane_that_expires_within_a_batch_gets_no_sketch(kind, monkeypatch):
    monkeypatch.setattr(pre_aggregator, "MAX_BUFFERED", 0)
    starts, add = [], SketchState.add

    def noting_add(sketch, start, group, batch):
        starts.append(start)
        return add(sketch, start, group, batch)

    monkeypatch.setattr(SketchState, "add", noting_add)
    pipeline = Pipeline(f"name: s, type: {kind}, field: u, window: 1m", source="time: t")
    pipeline.feed([{"u": 1, "t": NOON - hours * 3_600_000} for hours in (3, 2, 1, 0, 0)])
    assert (starts, totals(pipeline), pipeline.skipped()) == ([NOON], {(NOON, ()): 2}, {})
