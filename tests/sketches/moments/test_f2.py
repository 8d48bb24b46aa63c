"""F2, distance and drift, by both algorithms."""

from collections import Counter
from math import dist

import numpy as np
import pytest

from pipeline.core.errors import OptionError
from pipeline.sketches import Batch, CountSketch, IncompatibleSketchError, TugOfWar
from pipeline.sketches.estimator import Context, Placement, Truth
from pipeline.sketches.hashing import four_wise_hash
from pipeline.sketches.moments.f2 import exact_drift
from tests.sketches.cases import estimator, skewed

both_algorithms = pytest.mark.parametrize("kind", [CountSketch, TugOfWar])
# Exact against exact, exact against counters, counters against counters.
every_pairing = pytest.mark.parametrize(("m", "n"), [(300, 200), (300, 6000), (5000, 6000)])


def sketch_of(kind, items):
    sketch = kind(epsilon=0.1)
    sketch.update(Batch.counted(Counter(items)))
    return sketch


def test_tug_of_war_counters_are_the_signed_sums_of_the_definition():
    sketch = TugOfWar(epsilon=0.5)
    batch = Batch.counted({str(n): 1 + n % 7 * 1000 ** (n % 3) for n in range(700)})
    sketch.update(batch)
    bits = np.unpackbits(four_wise_hash(0, 3)(batch.item_hashes).view(np.uint8), axis=1)[:, :160]
    sums = batch.amounts @ (2 * bits.astype(np.int64) - 1)
    assert sketch.estimate().value == pytest.approx(np.mean(sums.astype(float) ** 2))


@both_algorithms
@every_pairing
def test_distance_is_that_of_the_counts(kind, m, n):
    first, second = Counter(skewed(m)), Counter(skewed(n, seed=1))
    exact = dist(*([counts[item] for item in first | second] for counts in (first, second)))
    assert sketch_of(kind, first).distance(sketch_of(kind, second)) ** 2 == pytest.approx(exact**2, rel=0.1)


@both_algorithms
@pytest.mark.parametrize("length", [1, 300, 6000])
@pytest.mark.parametrize("weighted", [False, True])
def test_drift_is_zero_when_every_count_is_multiplied(kind, length, weighted):
    counts = Counter(skewed(length))
    for factor in (1, 3, 10**9):
        multiplied = {item: factor * count for item, count in counts.items()}
        assert sketch_of(kind, multiplied).drift(sketch_of(kind, counts), weighted) == 0


@both_algorithms
@every_pairing
def test_drift_follows_the_exact_value_when_one_key_takes_over(kind, m, n):
    before = Counter(skewed(m))
    for share in (0.1, 0.3, 0.9):
        now = Counter(skewed(n, seed=1) + ["attacker"] * int(n * share / (1 - share)))
        sketches = sketch_of(kind, now), sketch_of(kind, before)
        saved = [sketch.to_bytes() for sketch in sketches]
        assert sketches[0].drift(sketches[1]) == pytest.approx(exact_drift(Truth(now, before)), abs=0.03)
        assert [sketch.to_bytes() for sketch in sketches] == saved


def test_exact_drift_by_hand():
    # Shares (1, 0) and (1/2, 1/2): the squared distance is 1/2, of which chance explains 1/6.
    truth = {"counts": {"a": 4}, "previous": {"a": 2, "b": 2}}
    assert exact_drift(Truth(**truth)) == pytest.approx((1 / 3) ** 0.5 / (1 + 0.5**0.5))
    assert exact_drift(Truth(**truth, weighted=True)) == pytest.approx(0.5**0.5 / (1 + 0.5**0.5))


@pytest.mark.parametrize(
    ("keys", "now", "before", "exported"),
    [
        ({"drift": True}, "ab", "bc", True),
        ({"drift": True}, "ab", "", False),
        ({"drift": True}, "", "bc", False),
        ({"drift": True}, "ab", None, False),
        ({}, "ab", "bc", False),
    ],
)
def test_drift_is_exported_when_asked_for_and_both_windows_have_items(keys, now, before, exported):
    previous = None if before is None else sketch_of(CountSketch, before)
    answer = estimator("f2", **keys).answer(sketch_of(CountSketch, now), Context(previous=previous))
    assert ("f2_drift_ratio" in [reading.metric.name for reading in answer.readings]) == exported


def test_drift_needs_a_window_and_keeps_two():
    assert (estimator("f2").windows_kept, estimator("f2", drift=True).windows_kept) == (1, 2)
    with pytest.raises(OptionError, match="window: 5m"):
        estimator("f2", drift=True).check_placement(Placement(windowed=False, sliding=False, grouped=False))


def test_distance_refuses_another_seed():
    with pytest.raises(IncompatibleSketchError):
        CountSketch().distance(CountSketch(seed=1))


def test_tug_of_war_refuses_an_epsilon_that_needs_too_many_counters():
    with pytest.raises(ValueError, match="above the limit"):
        TugOfWar(epsilon=0.001)
