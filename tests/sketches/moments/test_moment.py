"""The higher moments, by each of the three algorithms."""

from collections import Counter

import numpy as np
import pytest

from pipeline.core.errors import OptionError
from pipeline.sketches import AmsMoment, Batch, Cumulants, HeadTail
from pipeline.sketches.estimator import Context, Placement
from pipeline.sketches.moments.moment import exact_moment
from tests.sketches.cases import estimator, skewed

HARD_COUNTS = {
    "flat": {str(n): 7 for n in range(5000)},
    "one item below the counters' error": {str(n): 1 for n in range(5000)} | {"hidden": 40},
    "a plateau at the counters' error": {str(n): 60 if n < 65 else 1 for n in range(3000)},
    "skewed": Counter(skewed(9000)),
}


@pytest.mark.parametrize("counts", HARD_COUNTS.values(), ids=HARD_COUNTS)
def test_head_tail_bounds_hold_for_every_k(counts):
    items = list(Counter(counts).elements())
    for seed in range(5):
        np.random.default_rng(seed).shuffle(items)
        sketch = HeadTail(counters=64, sample_size=64, seed=seed)
        for start in range(0, len(items), 500):
            sketch.update(items[start : start + 500])
        for k in range(2, 9):
            value, lower, upper = sketch.estimate(k)
            assert lower <= exact_moment(counts, k) <= upper
            assert lower <= value <= upper


def test_head_tail_with_a_delta_that_the_count_sketch_cannot_keep_has_its_certain_bounds():
    sketch = HeadTail(counters=16, sample_size=16, delta=1e-12)
    sketch.update(Batch.counted(HARD_COUNTS["flat"]))
    _, lower, upper = sketch.estimate(3)
    assert (lower, upper) == (35_000, 35_000 * 7**2)


@pytest.mark.parametrize("counts", HARD_COUNTS.values(), ids=HARD_COUNTS)
@pytest.mark.parametrize("k", [2, 3, 4])
def test_cumulants_are_unbiased_and_their_variance_is_within_its_bound(counts, k):
    batch, exact, runs = Batch.counted(counts), exact_moment(counts, k), 300
    estimates = []
    for seed in range(runs):
        sketch = Cumulants(buckets=4096, seed=seed)
        sketch.update(batch)
        estimates.append(sketch.estimate(k))
    values, lower, upper = np.array(estimates, float).T
    assert np.count_nonzero((lower > exact) | (upper < exact)) <= 0.05 * runs
    f2, largest = exact_moment(counts, 2), max(counts.values())
    variance = sketch._variance(k, exact, f2, largest) if k > 2 else 2 * f2**2 / 4096
    # Estimates are cut to what is certain, which on a flat stream costs up to half a deviation.
    assert abs(values.mean() - exact) <= variance**0.5 / 2
    assert 0 < np.mean((values - exact) ** 2) <= 1.5 * variance


def test_cumulants_rule_out_a_hidden_item_on_a_flat_stream_and_find_one_that_is_there():
    sketch = Cumulants()
    sketch.update(map(str, range(300_000)))
    _, lower, upper = sketch.estimate(3)
    assert lower <= 300_000 <= upper < 2 * lower
    sketch.update(["hidden"] * 100)
    assert sketch.estimate(3).value == pytest.approx(1_300_000, rel=0.15)


def test_cumulants_stop_at_the_fourth_moment():
    with pytest.raises(OptionError, match="head_tail"):
        estimator("moment", "cumulants", k=5).build(0)
    with pytest.raises(ValueError, match="between 2 and 4"):
        Cumulants().estimate(5)


@pytest.mark.parametrize("k", range(2, 9))
@pytest.mark.parametrize("parts", [1, 3])
def test_ams_is_unbiased_over_batches_and_unequal_disjoint_parts(k, parts):
    items = skewed(12_000)
    merged = AmsMoment(k, universe=100, epsilon=0.3)
    shares = [[item for item in items if min(int(item) % 5, parts - 1) == part] for part in range(parts)]
    for share in shares:
        sketch = merged.empty()
        for start in range(0, len(share), 1500):
            sketch.update(share[start : start + 1500])
            sketch = sketch.load(sketch.to_bytes())
        merged.merge(sketch)
    assert not merged.parts_overlap
    # The universe is understated to keep this quick; so skewed a stream has little variance.
    assert merged.estimate().value == pytest.approx(exact_moment(Counter(items), k), rel=0.15)


@pytest.mark.parametrize(
    ("keys", "windowed", "sliding", "partitions", "refusal"),
    [
        ({}, False, False, 1, None),
        ({}, True, False, 1, None),
        ({"partitioned_by_field": True}, False, False, 12, None),
        ({}, False, False, 12, "partitioned_by_field"),
        ({"partitioned_by_field": True}, True, True, 1, "sliding"),
    ],
)
def test_ams_is_refused_where_it_would_be_wrong(keys, windowed, sliding, partitions, refusal):
    ams = estimator("moment", "ams", k=3, universe=1000, **keys)
    placement = Placement(windowed, sliding, grouped=True, partitions=partitions)
    if refusal is None:
        assert ams.check_placement(placement) is None
    else:
        with pytest.raises(OptionError, match=refusal) as refused:
            ams.check_placement(placement)
        assert "head_tail" in str(refused.value)


@pytest.mark.parametrize("k", [1, 9])
def test_k_runs_from_2_to_8(k):
    for attempt in (
        lambda: estimator("moment", k=k),
        lambda: HeadTail().estimate(k),
        lambda: AmsMoment(k, 9),
    ):
        with pytest.raises(ValueError, match=r"\bk\b"):
            attempt()


def test_ams_gives_up_its_upper_bound_when_merged_parts_share_items():
    ams, items = estimator("moment", "ams", k=3, universe=2000, epsilon=0.5), [str(n) for n in range(2000)]
    part, merged, merged_again = ams.build(0), ams.build(0), ams.build(0)
    part.update(items)
    merged.merge(*[part.load(part.to_bytes())] * 3)
    merged_again.merge(merged.load(merged.to_bytes()))
    answer = ams.answer(merged_again, Context())
    assert answer.readings[0].estimate == (6000, 6000, 6000**3)
    assert "too low" in answer.facts["warning"]
