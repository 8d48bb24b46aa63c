"""Estimates the second frequency moment (F2) with a count sketch."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from pipeline.sketches.hashing import four_wise_hash, remainder
from pipeline.sketches.moments.f2 import Counters, LinearSketch, SecondMoment
from pipeline.sketches.sizing import epsilon_of
from pipeline.sketches.tally import Tally

# Hashes per step. Their 15 table words each, and the characters that pick them, stay in the L2 cache.
_CHUNK = 2048
# The median of |x| for a standard normal x.
_MEDIAN_DEVIATION = 0.6745


class CountSketch(LinearSketch):
    """Estimates F2, the sum of the squared counts, at the cost of one addition a row for each item.

    This is the sketch of Charikar, Chen and Farach-Colton (2002), read as a second-moment estimator. Each row
    adds an item's count, with a random sign, to one counter, and the sum of a row's squares has mean F2.
    """

    algorithm = "count_sketch"
    _max_counters = 2**27

    @classmethod
    def of_size(cls, rows: int, width: int, delta: float, seed: int) -> Self:
        """Makes a sketch of a given size, with whatever ε that keeps. `rows` must be odd."""
        sketch = cls.__new__(cls)
        sketch._configure(epsilon_of(rows, width, delta, 2), rows, width, seed)
        return sketch

    def guess_counts(self, keys: NDArray[np.uint64]) -> tuple[NDArray[np.float64], float]:
        """Returns an unbiased guess at each item hash's count, and the typical error of one row's guess."""
        if (tally := self._exact_counts()) is not None:
            return tally.amounts_of(keys).astype(np.float64), 0
        indexes, signs = self._locate(keys)
        noise = float(np.median(np.abs(self._array))) / _MEDIAN_DEVIATION
        return np.median(self._array[indexes] * signs, axis=1), noise

    def _locate(self, keys: NDArray[np.uint64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Returns the index of each key's counter, and its sign, in each row."""
        hashes = four_wise_hash(self._seed, self._rows)(keys)
        indexes = remainder(hashes >> np.uint64(1), self._width).view(np.int64)
        indexes += np.arange(self._rows) * self._width
        return indexes, (hashes.view(np.int64) & 1) * 2 - 1

    def _project(self, counters: Counters, tally: Tally) -> None:
        step = max(_CHUNK // self._rows, 256)
        for start in range(0, len(tally.keys), step):
            indexes, signed = self._locate(tally.keys[start : start + step])
            signed *= tally.amounts[start : start + step, None]
            np.add.at(counters, indexes.ravel(), signed.ravel().astype(counters.dtype))


class F2ByCountSketch(SecondMoment[CountSketch]):
    """The `f2` type with `algorithm: count_sketch`, its default."""

    algorithm = "count_sketch"

    def build(self, seed: int) -> CountSketch:
        return CountSketch(self.epsilon, self.delta, seed)
