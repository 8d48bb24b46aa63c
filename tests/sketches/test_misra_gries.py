"""The bounds of Misra–Gries, and the answers of `heavy_hitters`."""

from collections import Counter
from itertools import chain

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.core.errors import OptionError
from pipeline.sketches import MisraGries
from pipeline.sketches.estimator import Context, Placement, Truth
from tests.sketches.cases import estimator

streams = st.lists(st.lists(st.sampled_from("aaaabbcdefghijklm"), max_size=40), max_size=6)


def textbook_update(counters, error, batch, capacity):
    counters = counters + Counter(batch)
    cut = [*sorted(counters.values(), reverse=True), *[0] * (capacity + 1)][capacity]
    return Counter({item: c - cut for item, c in counters.items() if c > cut}), error + cut


@given(streams, st.integers(1, 6))
def test_upper_bounds_are_those_of_the_textbook_algorithm(batches, capacity):
    sketch, counters, error = MisraGries(counters=capacity), Counter(), 0
    for batch in batches:
        sketch.update(batch)
        counters, error = textbook_update(counters, error, batch, capacity)
    items, lower, upper = sketch.bounds()
    assert sketch.error == error
    assert dict(zip(items, upper - error, strict=True)) == counters
    assert (lower >= upper - error).all()


@given(st.lists(streams, max_size=4), st.integers(1, 6))
def test_bounds_always_hold_through_updates_saves_and_merges(parts, capacity):
    whole, truth = MisraGries(counters=capacity), Counter()
    for batches in parts:
        part = whole.empty()
        for batch in batches:
            part.update(batch)
            part = part.load(part.to_bytes())
            truth.update(batch)
        whole.merge(part)
    assert whole.error <= whole.total / (capacity + 1)
    for item, count in zip(truth, whole.counts(list(truth)), strict=True):
        assert count.lower <= truth[item] <= count.upper <= count.lower + whole.error


def test_an_item_that_was_never_dropped_has_its_exact_count():
    sketch = MisraGries(counters=4)
    for turn in range(50):
        sketch.update(["hot"] * 3 + [f"{turn}-{i}" for i in range(9)])
    assert sketch.error == 50
    assert sketch.top(1) == [("hot", (150, 150, 150))]


def answer_with_exact(batches, overflow=None, **keys):
    heavy_hitters = estimator("heavy_hitters", **keys)
    sketch = heavy_hitters.build(0)
    for batch in batches:
        sketch.update(batch)
    truth = Truth(Counter(chain(*batches)))
    return heavy_hitters.with_exact_values(
        heavy_hitters.answer(sketch, Context(overflow)), truth
    ), heavy_hitters


@settings(max_examples=300)
@given(streams, st.sampled_from([0.21, 0.25, 0.3, 0.5]))
def test_threshold_misses_no_item_and_the_mode_is_never_wrong(batches, threshold):
    answer, heavy_hitters = answer_with_exact(batches, epsilon=0.2, threshold=threshold, top=1)
    facts = answer.facts
    certain, exact = set(facts["above_threshold"]), set(facts["exact_above_threshold"])
    assert certain <= exact <= certain | set(facts["maybe_above_threshold"])
    assert facts["mode"] in (None, facts["exact_mode"])
    assert 3 * len(answer.readings) - 2 <= heavy_hitters.max_series


def test_a_share_equal_to_the_threshold_is_not_above_it():
    answer, _ = answer_with_exact([["a"] * 29 + ["b"] * 71], threshold="29%")
    assert answer.facts["above_threshold"] == answer.facts["exact_above_threshold"] == ["b"]


def test_threshold_must_exceed_epsilon():
    with pytest.raises(OptionError, match=r"epsilon: 0\.0001"):
        estimator("heavy_hitters", threshold=0.001).check_placement(Placement(False, False, False))


def test_a_tie_or_a_large_overflow_hides_the_mode():
    overflow = MisraGries()
    overflow.update(["b"])
    assert answer_with_exact([list("aabb")])[0].facts["mode"] is None
    assert answer_with_exact([list("aab")], overflow)[0].facts["mode"] is None
    assert answer_with_exact([list("aaab")], overflow)[0].facts["mode"] == "a"


def test_top_ranks_by_count_then_text_and_single_items_make_no_series():
    answer, _ = answer_with_exact([list("ddccbbbza")], top=4)
    shown = [(reading.labels["item"], reading.exported) for reading in answer.readings[:-1]]
    assert shown == [("b", True), ("c", True), ("d", True), ("a", False)]
