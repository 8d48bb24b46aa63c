"""The keys that `spread` lists, and their bounds."""

import numpy as np
import pytest
from scipy.stats import binom

from pipeline.sketches import Batch, PairSample, pair
from pipeline.sketches.binomial import chance_of_at_least, chance_of_at_most
from pipeline.sketches.estimator import Context
from tests.sketches.cases import estimator


def pairs(key, values):
    return [pair(key, str(value)) for value in values]


def narrow_keys(amount, width=1):
    return [f"key {key}|{value}" for key in range(amount) for value in range(width)]


def sampled(items, **keys):
    sketch = PairSample(**keys)
    sketch.update(items)
    return sketch


@pytest.mark.parametrize("trials", [3, 40, 5000, 10**9])
@pytest.mark.parametrize("rate", [1e-7, 0.01, 0.5, 0.999])
def test_the_tails_lie_between_two_binomial_ones(trials, rate):
    around = trials * rate + np.arange(-6, 7) * (trials * rate * (1 - rate)) ** 0.5
    for hits in {0, 1, 2, trials, *around.clip(0, trials).astype(int).tolist()}:
        low, high = binom.cdf([hits, hits + 1], trials, rate)
        assert low * (1 - 1e-6) <= chance_of_at_most(hits, trials, rate) <= high * (1 + 1e-6)
        low, high = binom.sf([hits - 1, hits - 2], trials, rate)
        assert low * (1 - 1e-6) <= chance_of_at_least(hits, trials, rate) <= high * (1 + 1e-6)


def test_it_is_exact_until_it_is_full():
    items = pairs("a", range(60)) + pairs("b", range(39)) + pairs("c", [1, 1])
    assert sampled(items, size=100).top(3) == [("a", (60,) * 3), ("b", (39,) * 3), ("c", (1,) * 3)]
    (_, first), _ = sampled(items, size=99).top(3)
    assert first.lower <= 60 < first.upper


def test_a_key_may_hold_any_text():
    keys = ["", "|", "\\", "a|b", "a\\|", "a", "\n|\\\n", "\ud800"]
    sketch = sampled(pair(key, value) for width, key in enumerate(keys, 1) for value in keys[:width])
    loaded = sketch.load(sketch.to_bytes())
    assert [(key, spread.value) for key, spread in loaded.top(9)][::-1] == list(
        zip(keys, range(1, 9), strict=True)
    )


def test_one_pair_repeated_a_million_times_is_not_wide():
    items = narrow_keys(600) + pairs("scanner", range(400))
    with_loud = 0
    for seed in range(30):
        sketch = sampled(items, size=256, seed=seed)
        sketch.update(Batch([pair("loud", "80")], [10**6]))
        with_loud += sketch.spreads(["loud"])[0].value > 0
        assert [key for key, _ in sketch.top(1000)] == ["scanner"]
    assert with_loud, "in some runs the pair must be sampled"


def test_repeats_move_no_bound_that_the_total_does_not_cut():
    items = narrow_keys(3000) + pairs("scanner", range(1000))
    cached, often = sampled(items, size=512), sampled(Batch(items, [10**6] * len(items)), size=512)
    assert often.top(10) == cached.top(10) != []
    assert often.most_beyond(1) == cached.most_beyond(1)


def test_bounds_hold_for_the_luckiest_of_many_equal_keys():
    batch = Batch(narrow_keys(100, width=200))
    tops = [sampled(batch, size=2048, seed=seed).top(10) for seed in range(100)]
    assert all(len(top) == 10 and top[0][1].value > 200 for top in tops)
    assert sum(any(not spread.lower <= 200 <= spread.upper for _, spread in top) for top in tops) <= 5


def test_with_only_narrow_keys_none_is_listed_and_a_fact_bounds_them():
    spread = estimator("spread", per="key", size=1024)
    sketch = spread.build(0)
    sketch.update(narrow_keys(10_000, width=2))
    answer = spread.answer(sketch, Context())
    assert answer.readings == []
    assert 2 <= answer.facts["unlisted_at_most"] < 400


def test_the_overflow_raises_only_the_keys_that_it_has_and_no_further_than_the_groups_part():
    in_cell = sampled(pairs("a", range(5)) + pairs("b", range(3)) + pairs("c", [0]))
    overflow = sampled(pairs("a", range(10, 30)))
    answer = estimator("spread", per="key").answer(in_cell, Context(overflow, most_in_overflow=7))
    assert [(reading.estimate, reading.exported) for reading in answer.readings] == [
        ((5, 5, 12), True),
        ((3, 3, 3), True),
        ((1, 1, 1), False),
    ]
    assert answer.facts == {"unlisted_at_most": 7}


def test_bounds_hold_under_the_greatest_total():
    items = [pair("wide", str(n)) for n in range(300)]
    sketch = PairSample(size=64)
    sketch.update(Batch([*items, pair("busy", "x")], [*[1] * 300, 2**62]))
    wide, absent = sketch.spreads(["wide", "absent"])
    assert wide.lower <= 300 <= wide.upper < 600
    assert absent.upper < 50
