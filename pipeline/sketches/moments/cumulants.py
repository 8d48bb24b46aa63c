"""Estimates the frequency moments F2 to F4 from how unevenly the items fill many buckets."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import sqrt
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from pipeline.core.errors import OptionError
from pipeline.sketches.base import Estimate
from pipeline.sketches.hashing import remainder, seeded_scramble
from pipeline.sketches.moments.moment import MIN_K, Moment
from pipeline.sketches.serialization import pack_with_outliers, unpack_with_outliers
from pipeline.sketches.sizing import require_share
from pipeline.sketches.tally import TalliedSketch, Tally, power_sum

MAX_K = 4
_LEAST_BUCKETS = 256
# How δ is shared among the bounds on F2, on the largest count, and on the moment that is asked for.
_FOR_F2, _FOR_LARGEST, _FOR_FK = 0.25, 0.05, 0.7
_NARROWING_STEPS = 40


class Cumulants(TalliedSketch):
    """Estimates F2, F3 or F4 without bias, with bounds that hold with probability 1 − δ.

    Each item adds its count to one bucket. Cumulants of independent terms add up, so the k-th cumulant of a
    bucket is Fk over the number of buckets, and Fisher's k-statistic estimates it. Every item takes part,
    whatever its count, and the state is the same in any order.
    """

    algorithm = "cumulants"
    _pending_limit = 4096

    def __init__(self, buckets: int = 100_000, delta: float = 0.05, seed: int = 0) -> None:
        if buckets < _LEAST_BUCKETS:
            raise ValueError(f"buckets must be {_LEAST_BUCKETS} or more, not {buckets}")
        require_share("delta", delta)
        self._buckets, self._delta, self._seed = buckets, delta, seed
        # That many exact counts save to about as many bytes as the buckets do.
        self._exact_limit = buckets // 10
        super().__init__(buckets=buckets, seed=seed)

    def estimate(self, k: int) -> Estimate:
        """Estimates Fk, for k from 2 to 4."""
        if not MIN_K <= k <= MAX_K:
            raise ValueError(f"k must lie between {MIN_K} and {MAX_K}, not {k}")
        if (tally := self._exact_counts()) is not None:
            return Estimate.exact(power_sum(tally.amounts, k))
        loads, repeats = (column.tolist() for column in np.unique(self._array, return_counts=True))
        sums = [
            sum(n * load**power for load, n in zip(loads, repeats, strict=True)) for power in range(k + 1)
        ]
        f2 = self._bounded(2, sums, self.total, _FOR_F2 if k > 2 else 1, lambda f2: 2 * f2**2 / self._buckets)
        if k == 2:
            return f2
        # Bound the largest count by the fullest bucket, less what other items add to that bucket. They
        # seldom add less than the very lightest buckets hold.
        lightest = int(_FOR_LARGEST * self._delta * self._buckets)
        largest = loads[-1] - (loads[np.cumsum(repeats).searchsorted(lightest)] if lightest else 0)
        # Moments are log-convex in k, so F1 and F2 put a floor under the higher ones.
        least = max(self.total, f2.lower * (f2.lower / self.total) ** (k - 2) * (1 - 1e-13))
        return self._bounded(k, sums, least, _FOR_FK, lambda fk: self._variance(k, fk, f2.upper, largest))

    def _bounded(
        self, k: int, sums: list[int], least: float, share_of_delta: float, variance: Callable[[float], float]
    ) -> Estimate:
        """Estimates Fk, with bounds from Chebyshev's inequality.

        `variance` rises with Fk, so each upper bound on Fk gives a smaller variance and so a tighter bound.
        """
        value = float(_k_statistic(k, sums) * self._buckets)
        # The variances are first-order in 1/buckets, and the last factor outweighs what they leave out.
        scale = sqrt(1 / (share_of_delta * self._delta)) * (1 + k**2 / self._buckets)
        # Sharing a bucket only raises the sum of k-th powers, so the buckets' sum is a certain bound.
        most: float = sums[k]
        for _ in range(_NARROWING_STEPS):
            most = min(most, max(least, value + scale * sqrt(variance(most))))
        value_within = min(max(value, least), most)
        least = min(max(least, value - scale * sqrt(variance(value_within))), most)
        return Estimate(value_within, least, most)

    def _variance(self, k: int, fk: float, f2: float, largest: float) -> float:
        """Returns an upper bound on the variance of the estimate of F3 or F4.

        Its terms are for two, three and four items that meet in a bucket.
        """
        top, w = min(largest, fk ** (1 / k)), self._buckets
        if k == 3:
            return 9 * (fk * top * f2 + fk**2) / w + 6 * f2**3 / w**2
        f3, f5, f6 = sqrt(f2 * fk), fk * top, fk * top**2
        pairs = 16 * f6 * f2 + 48 * f5 * f3 + 34 * fk**2
        return float(pairs / w + (72 * fk * f2**2 + 144 * f3**2 * f2) / w**2 + 24 * f2**4 / w**3)

    @property
    def _array_bytes(self) -> int:
        return 8 * self._buckets

    def _prepare_array(self) -> None:
        """Creates the buckets, or widens their type to hold the total."""
        # No bucket exceeds the total, so most sketches never need the second four bytes.
        kind = np.int32 if self.total < 2**31 else np.int64
        self._array = (
            self._array.astype(kind, copy=False) if len(self._array) else np.zeros(self._buckets, kind)
        )

    def _add_to_array(self, tally: Tally) -> None:
        self._prepare_array()
        indexes = remainder(seeded_scramble(tally.keys, "cumulants", self._seed), self._buckets)
        np.add.at(self._array, indexes.view(np.int64), tally.amounts.astype(self._array.dtype))

    def _merge_arrays(self, others: Sequence[Self]) -> None:
        self._prepare_array()
        for other in others:
            self._array += other._array

    def _dump_array(self) -> list[Any]:
        return pack_with_outliers(self._array)

    def _restore_array(self, fields: list[Any]) -> None:
        self._array = unpack_with_outliers(fields).reshape(self._buckets)
        if self._array.sum() != self.total:
            raise ValueError("its buckets do not add up")
        self._prepare_array()


def _k_statistic(k: int, sums: list[int]) -> Fraction:
    """Returns the unbiased estimate of the k-th cumulant, from the sums of a sample's powers 0 to k."""
    n, s1, s2, *higher = sums
    if k == 2:
        return Fraction(n * s2 - s1**2, n * (n - 1))
    if k == 3:
        return Fraction(n**2 * higher[0] - 3 * n * s2 * s1 + 2 * s1**3, n * (n - 1) * (n - 2))
    s3, s4 = higher
    terms = n * (n + 1) * (n * s4 - 4 * s3 * s1) - 3 * n * (n - 1) * s2**2 + 12 * n * s2 * s1**2 - 6 * s1**4
    return Fraction(terms, n * (n - 1) * (n - 2) * (n - 3))


class MomentByCumulants(Moment[Cumulants]):
    """The `moment` type with `algorithm: cumulants`, for k up to 4."""

    algorithm = "cumulants"
    shrink_advice = "lower buckets"

    buckets: Annotated[int, Field(ge=_LEAST_BUCKETS, le=2**24)] = 100_000

    def build(self, seed: int) -> Cumulants:
        if self.k > MAX_K:
            raise OptionError(
                "k", f"cumulants goes up to {MAX_K}; for higher moments use algorithm: head_tail"
            )
        return Cumulants(self.buckets, self.delta, seed)

    def estimate(self, sketch: Cumulants) -> Estimate:
        return sketch.estimate(self.k)
