"""Where a group's items go when it is admitted, left out or evicted."""

from collections import Counter

from pipeline.checkpoint.stored_pane import pieces_of
from pipeline.sketches.base import MAX_TOTAL
from pipeline.sketches.batch import Batch
from pipeline.state.exact import ExactCounts
from pipeline.state.pane import Pane, PaneChanges

A, B, C, D = ("a",), ("b",), ("c",), ("d",)


def count(pane, amounts, limit, favoured=()):
    """Gives each group that amount of one item, which is named like the group. Returns what changed."""
    changes = PaneChanges()
    left_out = pane.admit(amounts, Counter(amounts).__getitem__, limit, favoured, changes)
    for group in amounts.keys() - left_out.keys():
        pane.add(group, Batch.counted({group[0]: amounts[group]}), changes)
    if left_out:
        batch = Batch.counted({group[0]: amount for group, amount in left_out.items()})
        pane.add_to_overflow(left_out, batch, changes)
    return changes


def test_the_largest_groups_get_the_cells_and_the_others_overflow():
    pane = Pane(ExactCounts())
    assert count(pane, {A: 1, B: 5, C: 3}, limit=2) == PaneChanges({B, C}, overflow=True, tally=True)
    assert (pane.group_sizes(), pane.overflow.counts) == ({B: 5, C: 3}, {"a": 1})
    assert pane.tally.upper_bounds(pane.groups) == {A: 1, B: 0, C: 0}
    assert count(pane, {B: 1}, limit=2) == PaneChanges({B})


def test_a_favoured_group_gets_a_free_cell_before_a_larger_one():
    pane = Pane(ExactCounts())
    count(pane, {A: 1, B: 5}, limit=1, favoured={A})
    assert list(pane.groups) == [A]


def test_a_clearly_larger_group_evicts_the_smallest_and_no_item_is_lost():
    pane = Pane(ExactCounts())
    count(pane, {A: 4}, limit=1)
    count(pane, {B: 10}, limit=1)
    assert list(pane.groups) == [A]
    count(pane, {A: 1, B: 10}, limit=1)
    assert (pane.groups[B].total, pane.group_sizes()) == (10, {B: 20})
    assert pane.overflow.counts == {"a": 5, "b": 10}
    assert pane.tally.upper_bounds(pane.groups) == {A: 5, B: 10}


def test_a_lower_limit_keeps_the_favoured_and_then_the_largest():
    pane = Pane(ExactCounts())
    changes = count(pane, {A: 1, B: 2, C: 3, D: 4}, limit=4)
    pane.pack()
    assert pane.keep_largest(2, {A}, changes) == 2
    assert (list(pane.groups), pane.overflow.counts) == ([A, D], {"b": 2, "c": 3})
    assert changes == PaneChanges({A, D}, overflow=True, tally=True)


def test_a_group_that_the_overflow_cannot_take_keeps_its_cell():
    pane = Pane(ExactCounts())
    count(pane, {A: MAX_TOTAL, B: 1}, limit=2)
    assert pane.evict([B, A], PaneChanges()) == {B: 1}
    assert list(pane.groups) == [A]


def test_the_overflow_and_the_tally_are_stored_under_groups_that_no_real_one_has():
    pane = Pane(ExactCounts())
    count(pane, {A: 3, B: 2, C: 1}, limit=2)
    count(pane, {C: 1, D: 1}, limit=4)
    pane.evict([A, C], PaneChanges())
    assert list(pieces_of(pane)) == [B, D, None, ("__overflow__",)]
