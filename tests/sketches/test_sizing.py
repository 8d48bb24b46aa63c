"""The sizes that keep a given ε and δ."""

import pytest
from scipy.stats import binom

from pipeline.sketches.sizing import epsilon_of, median_of_means
from tests.sketches.cases import estimator


def misses(rows, width, epsilon):
    return binom.sf(rows // 2, rows, min(2 / (width * epsilon**2), 1))


def test_the_default_f2_is_one_row():
    assert median_of_means(0.05, 0.05, 2) == (1, 16_000)


@pytest.mark.parametrize("delta", [0.03, 0.01, 1e-4, 1e-9])
def test_the_size_keeps_the_promise_and_no_smaller_one_does(delta):
    rows, width = median_of_means(0.2, delta, 2)
    assert rows % 2 == 1
    assert misses(rows, width, 0.2) <= delta
    assert all(misses(other, (rows * width - 1) // other, 0.2) > delta for other in range(1, 99, 2))
    assert 0.199 < epsilon_of(rows, width, delta, 2) <= 0.2


def test_extreme_shares_are_sized_or_refused_plainly():
    rows, width = median_of_means(1e-8, 1e-3, 2)
    assert misses(rows, width, 1e-8) == pytest.approx(1e-3)
    for attempt in (lambda: median_of_means(0.1, 1e-30, 2), lambda: estimator("distinct", epsilon=1e-300)):
        with pytest.raises(ValueError, match="1e-12"):
            attempt()
