"""The error and the bounds of quantiles."""

import sys
from collections import Counter
from itertools import product

import numpy as np
import pytest

from pipeline.sketches import Batch, LogHistogram
from pipeline.sketches.estimator import Context, Truth
from tests.sketches.cases import assert_bounds_hold, estimator

RNG = np.random.default_rng(0)
WIDE = 10 ** RNG.uniform(-9, 12, 30_000)
EXTREMES = [5e-324, 1e-323, 1e-310, sys.float_info.max, sys.float_info.max / 1.001]


def histogram(numbers, epsilon=0.01):
    sketch = LogHistogram(epsilon)
    sketch.update(map(repr, np.asarray(numbers, float).tolist()))
    return sketch


def worst_error(sketch, numbers):
    """Also checks the bounds, at both ends and at a thousand positions between."""
    ordered, worst = sorted(np.asarray(numbers).tolist()), 0
    step = max(1, len(ordered) // 1000)
    for index in (*range(-9, 9), *range(0, len(ordered), step)):
        value, lower, upper = sketch.at(index % len(ordered) + 1)
        assert lower <= ordered[index] <= upper
        assert lower <= value <= upper
        worst = max(worst, abs(value - ordered[index]) / abs(ordered[index] or 1e-300))
    return worst


@pytest.mark.parametrize("epsilon", [0.9, 1 / 3, 0.05, 0.01, 0.001])
def test_every_quantile_is_within_epsilon_over_21_decades_with_zeros_and_negatives(epsilon):
    numbers = [*WIDE, *-WIDE, *[0.0, -0.0] * 500, 1e-9, -1e-9, 1e12, -1e12]
    assert worst_error(histogram(numbers, epsilon), numbers) <= epsilon


def test_numbers_on_the_edges_of_buckets():
    edges = 2 ** (np.arange(-150, 150) / LogHistogram().shape["per_octave"])
    numbers = [*edges, *np.nextafter(edges, 0), *np.nextafter(edges, 99)]
    assert worst_error(histogram(numbers), numbers) <= 0.01


@pytest.mark.parametrize("epsilon", [0.9, 0.01])
def test_past_the_cap_bounds_widen_and_hold_and_order_still_does_not_matter(epsilon):
    numbers = np.array([*10 ** RNG.uniform(-300, 300, 9000), *EXTREMES])
    numbers = np.concatenate([numbers, -numbers])
    whole, merged = histogram(numbers, epsilon), LogHistogram(epsilon)
    assert worst_error(whole, numbers) > epsilon
    assert len(whole.to_bytes()) <= whole.max_bytes
    for part in np.split(np.sort(numbers), [10, 1000, 7000, 7100]):
        merged.merge(merged.load(histogram(part, epsilon).to_bytes()))
    assert merged.to_bytes() == whole.to_bytes()


def test_a_few_wild_numbers_cost_the_others_nothing():
    numbers = [*WIDE, 1e300, -1e300, 1e-300, 1e200]
    assert worst_error(histogram(numbers), numbers) <= 0.01


def test_a_quantile_is_the_least_number_that_reaches_its_rank():
    sketch = histogram(range(1, 101))
    assert [sketch.quantile(rank) for rank in (0, 0.07, 0.071, 0.5, 1)] == [
        (n,) * 3 for n in (1, 7, 8, 50, 100)
    ]
    sketch.update(Batch(["1e3"], [100]))
    assert [sketch.quantile(rank).value for rank in (0.5, 0.501)] == [100, 1000]
    for attempt in (lambda: sketch.quantile(99), lambda: LogHistogram().quantile(0.5)):
        with pytest.raises(ValueError, match=r"rank|no number"):
            attempt()


@pytest.mark.parametrize("item", ["", "fast", "nan", "-inf", "1e999"])
def test_what_is_no_number_is_refused_and_changes_nothing(item):
    sketch = histogram([1])
    with pytest.raises(ValueError, match=r"float|finite"):
        sketch.update(["2", item])
    assert sketch.to_bytes() == histogram([1]).to_bytes()


def test_bounds_are_the_extremes_of_what_the_overflow_can_do():
    quantiles = estimator("quantiles", quantiles=[0, 0.1, 0.5, 0.9, 1])
    in_cell, overflow = list(range(1, 21)), [-5] * 30 + [50] * 30
    for in_overflow in (1, 3, 30):
        answer = quantiles.answer(
            histogram(in_cell), Context(histogram(overflow), most_in_overflow=in_overflow)
        )
        exact = []
        for below, above in product(range(in_overflow + 1), repeat=2):
            if below + above <= in_overflow:
                with_exact = quantiles.with_exact_values(
                    answer, Truth(Counter(map(str, in_cell + [-5] * below + [50] * above)))
                )
                assert_bounds_hold(with_exact)
                exact.append([reading.exact for reading in with_exact.readings])
        assert [reading.estimate[1:] for reading in answer.readings] == [
            (min(e), max(e)) for e in zip(*exact, strict=True)
        ]
