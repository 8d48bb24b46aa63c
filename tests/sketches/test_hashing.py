"""Each statistical test runs on the real family, which must pass, and on a weakened one, which must not."""

import numpy as np
import pytest
from scipy.stats import chisquare

from pipeline.sketches.hashing import FourWiseHash, PairwiseHash, item_hashes, random_words

FUNCTIONS = 1000
SIGNIFICANCE = 1e-6


def joint_uniformity(hashes, shift, bits):
    """The p-value that some bits of a few keys' hashes, one row each, are jointly uniform over functions."""
    cells = np.zeros(hashes.shape[1], np.int64)
    for row in hashes:
        cells = cells << bits | (row >> np.uint64(shift)).astype(np.int64) % 2**bits
    return chisquare(np.bincount(cells, minlength=2 ** (bits * len(hashes)))).pvalue


def is_independent(family, key_sets, shifts, bits):
    hashed = [family(np.array(keys, np.uint64)) for keys in key_sets]
    return all(joint_uniformity(hashes, shift, bits) > SIGNIFICANCE for hashes in hashed for shift in shifts)


# Rectangles in two of a key's bytes are what tabulation finds hardest.
QUADRUPLES = [
    *([0, 1 << 8 * i, 1 << 8 * j, 1 << 8 * i | 1 << 8 * j] for i in range(8) for j in range(i)),
    [0, 1, 2, 3],
    [5, 5 + 2**31, 5 + 2**32, 5 + 2**63],
    [0, 2**32 + 1, 2**64 - 1, 2**31 - 1],
]
PAIRS = [[0, 1], [1, 2], [1, 3], [0, 2**31], [7, 7 + 2**32], [7, 7 + 2**63], [0, 2**32 + 1], [0, 2**64 - 1]]


def simple_tabulation(keys):
    """Without the derived characters it is only 3-wise independent."""
    tables = random_words("weak", 0, 8 * 256 * FUNCTIONS).reshape(8, 256, FUNCTIONS)
    return np.bitwise_xor.reduce(tables[np.arange(8), keys.view(np.uint8).reshape(-1, 8)], axis=1)


def pairwise(keys):
    return PairwiseHash(0, FUNCTIONS)(keys).T


def folded(family):
    return lambda keys: family((keys ^ keys >> np.uint64(32)) & np.uint64(2**32 - 1))


def without_constant(keys):
    return pairwise(keys) - pairwise(np.zeros(1, np.uint64))


def one_multiplier(keys):
    """a·x + b on the whole key, which needs 96 bits of arithmetic to be pairwise independent."""
    a, b = random_words("weak", 0, 2 * FUNCTIONS).reshape(2, -1)
    return keys[:, None] * a + b


@pytest.fixture(scope="module")
def four_wise():
    return FourWiseHash(0, FUNCTIONS)


def test_tabulation_is_4_wise_independent_in_every_bit(four_wise):
    assert is_independent(four_wise, QUADRUPLES, range(64), bits=1)


def test_weaker_families_are_not_4_wise_independent(four_wise):
    for weakened in (simple_tabulation, pairwise, folded(four_wise)):
        assert not is_independent(weakened, QUADRUPLES, range(32, 64), bits=1)


def test_multiply_add_is_pairwise_independent_in_its_top_half():
    assert is_independent(pairwise, PAIRS, range(32, 62), bits=3)


@pytest.mark.parametrize("weakened", [without_constant, one_multiplier, folded(pairwise)])
def test_weaker_families_are_not_pairwise_independent(weakened):
    assert not is_independent(weakened, PAIRS, range(32, 62), bits=3)


def test_the_bits_of_one_hash_are_independent_of_each_other(four_wise):
    hashes = four_wise(np.array([12345], np.uint64))
    assert all(joint_uniformity(hashes, shift, bits=6) > SIGNIFICANCE for shift in range(59))


def test_a_lone_surrogate_does_not_change_its_neighbours_hashes():
    assert item_hashes(["é", "\ud800"])[0] == item_hashes(["é"])[0]
