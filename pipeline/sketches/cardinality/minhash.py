"""Counts distinct items (F0) by their least hash values."""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pipeline.sketches.base import Estimate
from pipeline.sketches.cardinality.distinct import EXACT_LIMIT, Distinct, DistinctSketch
from pipeline.sketches.hashing import PairwiseHash, random_words
from pipeline.sketches.sizing import median_of_means, require_at_most, require_share
from pipeline.sketches.tally import TalliedSketch, Tally

_MAX_FUNCTIONS = 2**24
# This many hash functions form a family, and differ only in their constant. With n items, that raises the
# relative variance from 1 by _FAMILY / n.
_FAMILY = 256
_RELATIVE_VARIANCE = 1 + _FAMILY / EXACT_LIMIT
_HASHES_PER_STEP = 2**15


class MinHash(TalliedSketch, DistinctSketch):
    """Estimates the number of distinct items from the least hash under each of many functions.

    The least of n uniform hashes has mean 1/(n + 1), so it inverts the mean of the minima.

    The functions are pairwise independent, a·x − b. With one multiplier for 256 of them, each minimum is the
    gap from b to the next a·x, so one sort does the work of 256 passes over the items.
    """

    algorithm = "minhash"
    _exact_limit = EXACT_LIMIT
    _pending_limit = 8192

    def __init__(self, epsilon: float = 0.02, delta: float = 0.05, seed: int = 0) -> None:
        require_share("epsilon", epsilon)
        self.epsilon = epsilon
        # Inverting stretches an error, so the mean must be a little closer than ε.
        tolerance = epsilon / (1 + epsilon + 1 / EXACT_LIMIT)
        self._rows, width = median_of_means(tolerance, delta, _RELATIVE_VARIANCE)
        self._families = self._rows * ceil(width / _FAMILY)
        self._seed = seed
        require_at_most(_MAX_FUNCTIONS, self._families * _FAMILY, "hash functions")
        super().__init__(rows=self._rows, width=self._families * _FAMILY // self._rows, seed=seed)

    def estimate(self) -> Estimate:
        if (tally := self._exact_counts()) is not None:
            return Estimate.exact(len(tally.keys))
        means = self._array.reshape(self._rows, -1).mean(axis=1, dtype=np.float64)
        return self._bounded(2**64 / float(np.median(means)) - 1)

    @property
    def _array_bytes(self) -> int:
        return 4 * self._families * _FAMILY

    def _add_to_array(self, tally: Tally) -> None:
        products_of, constants = _functions(self._seed, self._families)
        gaps = np.empty_like(constants)
        step = ceil(_HASHES_PER_STEP / len(tally.keys))
        for start in range(0, self._families, step):
            products = products_of(tally.keys, slice(start, start + step))
            products.sort()
            for family, ordered in enumerate(products, start):
                ordered.take(ordered.searchsorted(constants[family]), mode="wrap", out=gaps[family])
        # Rounding keeps the order, so the least of rounded values is the same in any order of arrival.
        self._keep_least([(gaps - constants).astype(np.float32).ravel()])

    def _merge_arrays(self, others: Sequence[Self]) -> None:
        self._keep_least([other._array for other in others])

    def _keep_least(self, arrays: Sequence[NDArray[np.float32]]) -> None:
        least = (self._array if len(self._array) else arrays[0]).copy()
        for array in arrays:
            np.minimum(least, array, out=least)
        self._array = least

    def _dump_array(self) -> list[Any]:
        return [self._array.astype("<f4").tobytes()]

    def _restore_array(self, fields: list[Any]) -> None:
        self._array = np.frombuffer(fields[0], "<f4").reshape(self._families * _FAMILY)


@lru_cache(maxsize=8)
def _functions(seed: int, families: int) -> tuple[PairwiseHash, NDArray[np.uint64]]:
    """Returns each family's function a·x, and its constants b in rising order."""
    constants = random_words("minhash", seed, families * _FAMILY).reshape(families, _FAMILY)
    return PairwiseHash(seed, families), np.sort(constants)


class DistinctByMinHash(Distinct[MinHash]):
    """The `distinct` type with `algorithm: minhash`."""

    algorithm = "minhash"

    def build(self, seed: int) -> MinHash:
        return MinHash(self.epsilon, self.delta, seed)
