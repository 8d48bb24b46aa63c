"""The verdicts of the `majority` type."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.sketches import MisraGries
from pipeline.sketches.estimator import Context, Truth
from tests.sketches.cases import assert_bounds_hold, estimator

MAJORITY = estimator("majority")


def voting(items, counters=32):
    sketch = MisraGries(counters=counters)
    for item in items:
        sketch.update([item])
    return sketch


def answer_with_exact(items):
    return MAJORITY.with_exact_values(MAJORITY.answer(voting(items), Context()), Truth(Counter(items)))


votes = st.lists(st.sampled_from("aaabbcde"), max_size=20)


@given(votes)
def test_one_counter_is_boyer_moore_voting(items):
    candidate, lead = None, 0
    for item in items:
        candidate = candidate if lead else item
        lead += 1 if item == candidate else -1
    assert voting(items, counters=1).bounds()[0] == ([candidate] if lead else [])


@settings(max_examples=400)
@given(votes, st.lists(st.tuples(st.sampled_from("abf"), st.booleans()), max_size=8), st.integers(1, 3))
def test_no_verdict_is_wrong_whatever_part_of_the_overflow_is_the_groups(items, strays, counters):
    overflow = voting([item for item, _ in strays], counters)
    truth = Counter(items + [item for item, belongs in strays if belongs])
    answer = MAJORITY.with_exact_values(
        MAJORITY.answer(voting(items, counters), Context(overflow)), Truth(truth)
    )
    assert_bounds_hold(answer)
    if answer.facts["verdict"] == "certain":
        assert answer.facts["exact_majority"] == answer.facts["candidate"]
    if answer.facts["verdict"] == "impossible":
        assert answer.facts["exact_majority"] is None


@pytest.mark.parametrize(("early", "verdict", "winner"), [(2, "certain", "a"), (1, "impossible", None)])
def test_exact_values_decide_an_open_verdict(early, verdict, winner):
    # The early votes for "a" are cancelled, which leaves its count uncertain by more than its lead.
    items = ["a"] * early + [str(n) for n in range(330)] + ["a"] * 329
    assert answer_with_exact(items).facts == {
        "candidate": "a",
        "verdict": "open",
        "exact_verdict": verdict,
        "exact_majority": winner,
    }


def test_exactly_half_is_no_majority_and_makes_no_series():
    answer = answer_with_exact(list("aabc"))
    assert answer.facts["verdict"] == "impossible"
    assert [reading.exported for reading in answer.readings] == [False]
