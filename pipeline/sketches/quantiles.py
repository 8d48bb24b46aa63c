"""A histogram with logarithmic buckets, and the `quantiles` type that reads it."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import accumulate
from math import ceil, floor, inf, isfinite, log2
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.batch import Batch
from pipeline.sketches.estimator import (
    Answer,
    Context,
    Display,
    Estimator,
    MaybePercent,
    Metric,
    Reading,
    Share,
    Truth,
    one_or_more,
)
from pipeline.sketches.sizing import require_at_most, require_share
from pipeline.sketches.tally import NO_COUNTS, Tally

# Up to this many distinct numbers are counted exactly.
EXACT_LIMIT = 256
# There is room for this many doublings on each side of zero, which is from 1e-9 to 1e12 with some to spare.
_OCTAVES = 71
_MAX_BUCKETS = 2**21
# Every float but zero lies above 2 to the minus this.
_OCTAVES_BELOW_ONE = 1075
# Bucket edges are moved outward by this many doublings, which outweighs the rounding of a logarithm.
_ROUNDING = 1e-11
# The level of a sketch that counts the numbers themselves.
_EXACT = -1


def _position(rank: float, total: int) -> int:
    """Returns a quantile's position, from 1, among `total` numbers. Floats would put 0.07 × 100 above 7."""
    return max(1, ceil(Fraction(str(rank)) * total))


class LogHistogram(Sketch):
    """Estimates any quantile of a stream of numbers within 1 ± ε of its value, always.

    It counts the numbers in buckets whose edges grow by a fixed factor, so the state is the same in any
    order: Masson, Rim and Lee, "DDSketch" (2019). Theirs gives up the lowest buckets when there are too many.
    This one joins all neighbours in pairs, as Epicoco and others do (2020), so that no quantile is lost, but
    ε doubles.
    """

    algorithm = "log_histogram"

    def __init__(self, epsilon: float = 0.01) -> None:
        require_share("epsilon", epsilon)
        self._per_octave = floor(1.000001 / log2((1 + epsilon) / (1 - epsilon))) + 1
        self._capacity = 2 * _OCTAVES * self._per_octave + 1
        require_at_most(_MAX_BUCKETS, self._capacity, "buckets")
        super().__init__(per_octave=self._per_octave, buckets=self._capacity)

    def quantile(self, rank: float) -> Estimate:
        """Estimates the least number that at least the share `rank` of the stream does not exceed."""
        if not 0 <= rank <= 1:
            raise ValueError(f"rank must lie between 0 and 1, not {rank}")
        return self.at(_position(rank, self.total))

    def at(self, position: int) -> Estimate:
        """Estimates the number at a position, from 1 to `total`, of the ordered stream."""
        if not 1 <= position <= self.total:
            raise ValueError(f"there is no number at position {position} of {self.total}")
        if position in (1, self.total):
            return Estimate.exact(self.least if position == 1 else self.greatest)
        key = self._counts.keys[self._counts.amounts.cumsum().searchsorted(position)].item()
        if self._level == _EXACT or not key:
            return Estimate.exact(float(key))
        near, far = self._edge(abs(key) - 1, -_ROUNDING), self._edge(abs(key), _ROUNDING)
        lower, upper = (near, far) if key > 0 else (-far, -near)
        lower, upper = max(lower, self.least), min(upper, self.greatest)
        near, far = sorted((lower, upper), key=abs)
        # The harmonic mean is off by the same share from both edges.
        return Estimate(min(max(near * (2 / (1 + near / far)), lower), upper), lower, upper)

    def _edge(self, buckets_below: int, margin: float) -> float:
        """Returns the upper edge of the lowest `buckets_below` buckets, moved by `margin` doublings."""
        exponent = (buckets_below << self._level) / self._per_octave - _OCTAVES_BELOW_ONE + margin
        return 2**exponent if exponent < 1024 else inf

    def _keys_at(self, level: int, keys: NDArray[Any], from_level: int) -> NDArray[Any]:
        """Converts keys of `from_level` to those of the same or a coarser `level`.

        A bucket's key has the sign of its numbers, and rises with them. Zero has a bucket to itself.
        """
        if level == from_level:
            return keys
        if from_level == _EXACT:
            octaves = np.log2(np.where(keys, np.abs(keys), 1))
            below = (
                np.floor(octaves * self._per_octave).astype(np.int64) + _OCTAVES_BELOW_ONE * self._per_octave
            )
        else:
            below = np.abs(keys) - 1
        joined: NDArray[Any] = np.sign(keys).astype(np.int64) * ((below >> level - max(from_level, 0)) + 1)
        return joined

    @property
    def max_bytes(self) -> int:
        return max(17 * EXACT_LIMIT, 14 * self._capacity) + 128

    @property
    def max_memory(self) -> int:
        return 16 * max(EXACT_LIMIT, self._capacity) + 1024

    def _require_valid(self, batch: Batch) -> None:
        if not np.isfinite(batch.numbers).all():
            raise ValueError("each item must be a finite number")

    def _clear(self) -> None:
        self.least, self.greatest = inf, -inf
        # How often neighbouring buckets have been joined, or _EXACT before there are buckets.
        self._level = _EXACT
        self._counts = Tally(np.empty(0, np.float64), NO_COUNTS.amounts)

    def _update(self, batch: Batch) -> None:
        numbers = batch.numbers + 0.0  # Turns −0 into 0.
        self.least = min(self.least, float(numbers.min()))
        self.greatest = max(self.greatest, float(numbers.max()))
        self._add([(_EXACT, Tally(numbers, batch.amounts))])

    def _merge(self, others: Sequence[Self]) -> None:
        self.least = min(sketch.least for sketch in (self, *others))
        self.greatest = max(sketch.greatest for sketch in (self, *others))
        self._add([(other._level, other._counts) for other in others])

    def _add(self, parts: list[tuple[int, Tally]]) -> None:
        """Adds counts, each given with its level.

        The sketch ends at the finest level that has room for the whole stream, whatever its order.
        """
        parts = [(self._level, self._counts), *parts]
        level = max(level for level, _ in parts)
        while True:
            counts = Tally.sum_of(
                [
                    Tally(self._keys_at(level, part.keys, part_level), part.amounts)
                    for part_level, part in parts
                ]
            )
            if len(counts.keys) <= (EXACT_LIMIT if level == _EXACT else self._capacity):
                self._level, self._counts = level, counts
                return
            parts, level = [(level, counts)], level + 1

    def _dump(self) -> list[Any]:
        keys, amounts = self._counts
        # MessagePack takes one byte for a small number, as most steps between buckets are.
        packed = keys.astype("<f8").tobytes() if self._level == _EXACT else np.diff(keys, prepend=0).tolist()
        return [self._level, self.least, self.greatest, packed, amounts.tolist()]

    def _restore(self, fields: list[Any]) -> None:
        level, least, greatest, packed, amounts = fields
        self._level, self.least, self.greatest = int(level), float(least), float(greatest)
        keys = np.frombuffer(packed, "<f8") if level == _EXACT else np.array(packed, np.int64).cumsum()
        self._counts = Tally(keys, np.array(amounts, np.int64).reshape(len(keys)))
        if sum(amounts) != self.total:
            raise ValueError("its buckets do not add up")


def _is_number(item: str) -> bool:
    try:
        return isfinite(float(item)) and item.isascii() and "_" not in item
    except ValueError:
        return False


def _with_overflow(
    sketch: LogHistogram, overflow: LogHistogram, most_in_overflow: int, rank: float
) -> Estimate:
    """Estimates a quantile, with bounds that allow for the group's numbers in the overflow.

    At the extremes, all of those lie below the quantile, or all above.
    """
    last = _position(rank, sketch.total + most_in_overflow)
    first = last - most_in_overflow
    return Estimate(
        sketch.quantile(rank).value,
        sketch.at(first).lower if first >= 1 else min(sketch.least, overflow.least),
        sketch.at(last).upper if last <= sketch.total else max(sketch.greatest, overflow.greatest),
    )


QUANTILE = Metric(
    "quantile",
    "The least number that the share `rank` of all does not exceed.",
    bounded=True,
    display=Display(title=lambda labels: f"p{100 * float(labels['rank']):.10g}"),
)

_Rank = Annotated[float, Field(ge=0, le=1), MaybePercent]
_InOrder = AfterValidator(lambda ranks: tuple(sorted(set(map(abs, ranks)))))


class Quantiles(Estimator[LogHistogram]):
    """The `quantiles` type: a reading for each rank in `quantiles`."""

    type = "quantiles"
    algorithm = "log_histogram"
    metrics = (QUANTILE,)
    own_labels = ("rank",)
    takes_compound_field = False
    invalid_reason = "not_a_number"

    quantiles: Annotated[
        tuple[_Rank, ...], Field(min_length=1, max_length=100), one_or_more(float), _InOrder
    ] = (
        0.5,
        0.9,
        0.99,
    )
    epsilon: Share = 0.01

    def build(self, seed: int) -> LogHistogram:
        return LogHistogram(self.epsilon)

    def invalid_items(self, items: Collection[str]) -> list[int]:
        invalid = {item for item in set(items) if not _is_number(item)}
        return [index for index, item in enumerate(items) if item in invalid] if invalid else []

    def answer(self, sketch: LogHistogram, context: Context[LogHistogram]) -> Answer:
        overflow = context.overflow or sketch.empty()
        most_in_overflow = min(overflow.total, context.most_in_overflow)
        readings = [
            Reading(
                QUANTILE,
                _with_overflow(sketch, overflow, most_in_overflow, rank)
                if most_in_overflow
                else sketch.quantile(rank),
                {"rank": np.format_float_positional(rank, trim="-")},
            )
            for rank in (self.quantiles if sketch.total else ())
        ]
        return Answer(readings)

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        counts: Counter[float] = Counter()
        for item, amount in truth.counts.items():
            counts[float(item) + 0.0] += amount
        numbers = sorted(counts)
        reached = list(accumulate(map(counts.__getitem__, numbers)))

        def exact(reading: Reading) -> float:
            return numbers[bisect_left(reached, _position(float(reading.labels["rank"]), reached[-1]))]

        return answer.with_exact(exact) if numbers else answer

    @property
    def max_series(self) -> int:
        return 3 * len(self.quantiles)
