"""Splitting a window's distinct items into returning and new ones."""

from collections import Counter

import pytest

from pipeline.sketches import HyperLogLog
from pipeline.sketches.estimator import Context, Truth
from tests.sketches.cases import assert_bounds_hold, assert_exact, estimator


def filled(sketch, numbers):
    sketch.update(map(str, numbers))
    return sketch


def checked_answer(distinct, now, before, hidden_now=(), hidden_before=()):
    sketch, previous, overflow, previous_overflow = (
        filled(distinct.build(0), numbers) for numbers in (now, before, hidden_now, hidden_before)
    )
    context = Context(overflow, previous, previous_overflow=previous_overflow)
    truth = Truth(Counter([*now, *hidden_now]), Counter([*before, *hidden_before]))
    answer = distinct.with_exact_values(distinct.answer(sketch, context), truth)
    assert_bounds_hold(answer)
    whole, returning, new = (reading.estimate for reading in answer.readings)
    assert returning.value + new.value == pytest.approx(whole.value)
    for part in (returning, new):
        assert part.lower >= 0
        assert part.value <= whole.value
        assert part.upper <= whole.upper
    return answer


@pytest.mark.parametrize("keys", [{}, {"algorithm": "minhash", "epsilon": 0.2}], ids=["hll", "minhash"])
@pytest.mark.parametrize("percent", [0, 1, 50, 100])
@pytest.mark.parametrize(("now", "before"), [(0, 5000), (500, 500), (100, 9000), (900, 900), (9000, 9000)])
def test_bounds_hold_at_any_overlap(keys, percent, now, before):
    first = before - now * percent // 100
    answer = checked_answer(
        estimator("distinct", returning=True, **keys), range(first, first + now), range(before)
    )
    assert answer.readings[1].exact == now * percent // 100
    if first + now <= 1024:
        assert_exact(answer)


def test_after_an_empty_window_all_are_new():
    whole, returning, new = checked_answer(estimator("distinct", returning=True), range(9000), []).readings
    assert (returning.estimate, new.estimate) == ((0, 0, 0), whole.estimate)


def test_a_short_window_after_a_long_one_is_not_lost_in_its_error():
    before = filled(HyperLogLog(), range(200_000))
    assert filled(HyperLogLog(), range(2000)).overlap(before).new.value == 0
    assert filled(HyperLogLog(), range(199_000, 201_000)).overlap(before).new.value == pytest.approx(
        1000, rel=0.35
    )


@pytest.mark.parametrize("hidden_now", [(), range(10), range(100, 110), range(300, 310)])
@pytest.mark.parametrize("hidden_before", [(), range(10), range(100, 110), range(300, 310)])
def test_bounds_allow_for_the_overflows_of_both_windows(hidden_now, hidden_before):
    distinct = estimator("distinct", returning=True)
    for reading in checked_answer(distinct, range(50, 150), range(80), hidden_now, hidden_before).readings:
        assert reading.estimate.upper - reading.estimate.lower <= len(hidden_now) + len(hidden_before)
