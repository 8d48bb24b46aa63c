"""Samples are uniform, however they were batched and merged."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import chisquare

from pipeline.sketches import Batch, Reservoir, reservoir
from pipeline.sketches.hashing import random_words
from tests.sketches.cases import positioned

ITEMS = list("abcdefgh")
SIZE = 3
SEEDS = 1200


def in_unequal_parts(seed):
    parts = [Reservoir(SIZE, seed) for _ in range(3)]
    for part, indexes in zip(parts, ([0], [1, 2, 3, 4, 5], [6, 7]), strict=True):
        part.update(positioned(ITEMS, indexes))
    parts[0].merge(*parts[1:])
    return parts[0].sample()


def without_positions(seed):
    first, second = Reservoir(SIZE, seed), Reservoir(SIZE, seed)
    first.update(ITEMS[:4])
    first.update(ITEMS[4:6])
    second.update(ITEMS[6:])
    first.merge(second)
    return first.sample()


def resampling_the_samples(seed):
    """The usual wrong merge, which forgets how long each part was."""
    first, second = Reservoir(SIZE, seed), Reservoir(SIZE, seed + SEEDS)
    first.update(ITEMS[:6])
    second.update(first.sample() + ITEMS[6:])
    return second.sample()


def every_subset_is_equally_likely(draw):
    drawn = Counter(tuple(sorted(draw(seed))) for seed in range(SEEDS))
    return chisquare([drawn[subset] for subset in combinations(ITEMS, SIZE)]).pvalue > 1e-4


@pytest.mark.parametrize("draw", [in_unequal_parts, without_positions])
def test_the_sample_is_uniform(draw):
    assert every_subset_is_equally_likely(draw)


def test_a_merge_that_ignores_lengths_is_not_uniform():
    assert not every_subset_is_equally_likely(resampling_the_samples)


def test_merely_pairwise_priorities_are_not_uniform(monkeypatch):
    def linear(words, purpose, seed):
        a, b = random_words(purpose, seed, 2)
        return words * a + b

    monkeypatch.setattr(reservoir, "seeded_scramble", linear)
    assert not every_subset_is_equally_likely(in_unequal_parts)


@pytest.mark.parametrize("with_positions", [True, False])
def test_a_long_stream_is_sampled_by_occurrence_and_evenly(with_positions):
    sketch = Reservoir(5000)
    for start in range(0, 200_000, 20_000):
        items = ["common", str(start)] * 10_000
        positions = np.arange(start, start + 20_000, dtype=np.uint64) if with_positions else None
        sketch.update(Batch(items, positions=positions))
    drawn = Counter(sketch.sample())
    observed = [drawn["common"], *(drawn[str(start)] for start in range(0, 200_000, 20_000))]
    assert chisquare(observed, [2500] + [250] * 10).pvalue > 1e-4


@pytest.mark.parametrize("batch", [Batch.counted({"a": 2}), Batch(["a"], positions=np.zeros(2, np.uint64))])
def test_counts_and_stray_positions_are_refused_with_nothing_changed(batch):
    sketch = Reservoir()
    with pytest.raises(ValueError, match=r"occurrence|position"):
        sketch.update(batch)
    assert sketch.to_bytes() == Reservoir().to_bytes()
