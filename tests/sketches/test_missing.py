"""Finding missing sequence numbers, and never naming a wrong one."""

import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.core.errors import OptionError
from pipeline.sketches import MissingNumbers
from pipeline.sketches.estimator import Context, Placement, Truth
from pipeline.sketches.prime_field import PRIME
from tests.sketches.cases import estimator


def sketch_of(numbers, **keys):
    sketch = MissingNumbers(**keys)
    sketch.update(map(str, numbers))
    return sketch


def test_the_modulus_is_a_safe_prime_above_every_number():
    assert PRIME > 2**63
    assert all(pow(base, n - 1, n) == 1 for n in (PRIME, PRIME // 2) for base in (2, 3, 5, 7, 11, 13))


@pytest.mark.parametrize("first", [0, 2**32 - 1000, 2**63 - 2000])
@pytest.mark.parametrize("gaps", [0, 1, 2, 63, 64])
def test_recovers_up_to_64_gaps_from_shuffled_parts(first, gaps):
    run, rng = range(first, first + 2000), random.Random(gaps)
    absent = sorted(rng.sample(run[1:-1], gaps))
    arrived = sorted(set(run) - set(absent))
    rng.shuffle(arrived)
    merged = MissingNumbers(64)
    merged.merge(*(merged.load(sketch_of(arrived[part::12], capacity=64).to_bytes()) for part in range(12)))
    assert merged.gaps() == (gaps, absent)


def test_beyond_the_capacity_only_the_count_is_known():
    assert sketch_of([1, 7], capacity=4).gaps() == (5, None)
    assert sketch_of([0, 2**63 - 1]).gaps() == (2**63 - 2, None)


def test_first_and_last_find_gaps_at_the_ends():
    assert sketch_of([3, 4]).gaps() == (0, [])
    assert sketch_of([3, 4], first=1).gaps() == (2, [1, 2])
    assert sketch_of([3, 4], last=5).gaps() == (1, [5])
    assert sketch_of([], first=0, last=2).gaps() == (3, [0, 1, 2])
    assert sketch_of([], first=5).gaps() == (0, [])


@pytest.mark.parametrize("capacity", [1, 2])
def test_repeats_that_imitate_a_gap_in_every_power_sum_name_nothing(capacity):
    # 1, 5, 6 are absent and 2, 3 repeat. By count, sum and sum of squares, only 7 is absent.
    assert sketch_of([0, 2, 2, 3, 3, 4, 7, 8], capacity=capacity).gaps() == (1, None)


@settings(max_examples=300)
@given(st.lists(st.integers(0, 9), min_size=1, max_size=12), st.integers(1, 4))
def test_never_names_a_wrong_number(numbers, capacity):
    absent = [n for n in range(min(numbers), max(numbers)) if n not in numbers]
    recoverable = len(set(numbers)) == len(numbers) and len(absent) <= capacity
    gaps = sketch_of(numbers, capacity=capacity).gaps()
    assert gaps.numbers == (absent if recoverable else None)
    assert gaps.at_least == max(len(absent) - (len(numbers) - len(set(numbers))), 0)


@pytest.mark.parametrize(
    "item", ["", "x", "-1", "1.5", " 1", "1_0", "٣", "²", "\ud800", str(2**63), "9" * 5000]
)
def test_what_is_no_sequence_number_is_refused_with_nothing_changed(item):
    assert estimator("missing").invalid_items(["1", item, "007"]) == [1]
    sketch = MissingNumbers()
    with pytest.raises(ValueError, match="not a whole number"):
        sketch.update(["1", item])
    assert sketch.to_bytes() == MissingNumbers().to_bytes()


def test_numbers_outside_first_and_last_are_invalid_items():
    assert estimator("missing", first=5, last=6).invalid_items(["4", "5", "6", "7"]) == [0, 3]
    assert estimator("missing").invalid_items([]) == []
    with pytest.raises(ValueError, match="in that order"):
        MissingNumbers(first=6, last=5)
    with pytest.raises(OptionError, match="below first"):
        estimator("missing", first=6, last=5).build(0)


def test_a_number_that_may_be_in_the_overflow_is_not_named():
    answer = estimator("missing").answer(sketch_of([1, 3, 4, 6]), Context(overflow=sketch_of([5])))
    assert [reading.labels for reading in answer.readings] == [{}, {"item": "2"}]
    assert answer.readings[0].estimate == (1, 1, 2)
    assert not answer.facts["recovered"]


def test_exact_values_list_what_repeats_hid():
    missing, numbers = estimator("missing"), ["1", "1", "4"]
    answer = missing.with_exact_values(missing.answer(sketch_of(numbers), Context()), Truth(Counter(numbers)))
    assert answer.facts == {"recovered": False, "exact_first_missing": ["2", "3"]}
    assert [(reading.estimate.value, reading.exact) for reading in answer.readings] == [(1, 2)]


def test_a_fixed_end_is_refused_in_a_sliding_window():
    estimator("missing", first=1).check_placement(Placement(windowed=True, sliding=False, grouped=False))
    with pytest.raises(OptionError, match="remove first"):
        estimator("missing", first=1).check_placement(Placement(windowed=True, sliding=True, grouped=False))
