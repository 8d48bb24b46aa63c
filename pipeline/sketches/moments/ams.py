"""Estimates a frequency moment (Fk) by sampling positions of the stream."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pipeline.core.errors import OptionError
from pipeline.sketches.base import Estimate
from pipeline.sketches.estimator import Answer, Context, Placement, Share
from pipeline.sketches.hashing import remainder, seeded_scramble
from pipeline.sketches.moments.moment import Moment, require_order
from pipeline.sketches.serialization import pack_integers, unpack_integers
from pipeline.sketches.sizing import median_of_means, require_at_most
from pipeline.sketches.tally import TalliedSketch, Tally, first_of_each, power_sum

_MAX_COPIES = 2**23
# By the birthday bound, these find an overlap between streams of up to a billion items.
_COPIES_COMPARED = 2**16
_COPY = np.dtype([("key", np.uint64), ("repeats", np.int64)])


class AmsMoment(TalliedSketch):
    """Estimates Fk within 1 ± ε with probability 1 − δ, for up to `universe` distinct items.

    Alon, Matias and Szegedy (1996): each copy picks a position of the stream uniformly and counts the r
    occurrences of that item from there on; in a stream of length m, m (r^k − (r − 1)^k) has mean Fk. The
    sketch has many such copies, and each draws once for a whole batch.

    Merged sketches must have no item in common, or the estimate is far too low. Where their copies show such
    an item, `parts_overlap` is set and the upper bound becomes the trivial one.
    """

    algorithm = "ams"
    _exact_limit = 1024

    def __init__(
        self, k: int, universe: int, epsilon: float = 0.2, delta: float = 0.05, seed: int = 0
    ) -> None:
        require_order(k)
        if universe < 1:
            raise ValueError(f"universe must be 1 or more, not {universe}")
        self.k, self.epsilon, self._seed = k, epsilon, seed
        # Rounded first, so that the last bit of a platform's `pow` cannot change the size.
        variance = ceil(round(k * universe ** (1 - 1 / k), 3))
        self._rows, width = median_of_means(epsilon, delta, variance)
        self._copies = self._rows * width
        require_at_most(_MAX_COPIES, self._copies, "copies")
        # Applying the pending batches visits every copy, so this keeps the cost of an item constant.
        self._pending_limit = max(self._copies // 2, 1024)
        super().__init__(k=k, rows=self._rows, width=width, seed=seed)

    def estimate(self) -> Estimate:
        """Estimates Fk, for the k that the sketch was made with."""
        if (tally := self._exact_counts()) is not None:
            return Estimate.exact(power_sum(tally.amounts, self.k))
        repeats = self._array["repeats"].astype(np.float64)
        # r^k − (r − 1)^k as a sum, since subtracting would lose a large r to rounding.
        steps, power = np.ones(self._copies), np.ones(self._copies)
        for _ in range(self.k - 1):
            power *= repeats - 1
            steps = steps * repeats + power
        value = self.total * float(np.median(steps.reshape(self._rows, -1).mean(axis=1)))
        estimate = Estimate.within(value, self.epsilon, self.total, self.total**self.k)
        return estimate._replace(upper=self.total**self.k) if self.parts_overlap else estimate

    @property
    def _array_bytes(self) -> int:
        return _COPY.itemsize * self._copies

    def _clear(self) -> None:
        super()._clear()
        # The part of the total that the copies have drawn from.
        self._length = 0
        self.parts_overlap = False

    def _add_to_array(self, tally: Tally) -> None:
        tally = Tally.sum_of([tally])
        if len(self._array):
            self._array["repeats"] += tally.amounts_of(self._array["key"])
        # Fk ignores order, so the batch may be read as each item's occurrences side by side.
        ends = tally.amounts.cumsum()
        moved, positions = self._extend(int(ends[-1]), tally.keys)
        chosen = ends.searchsorted(positions, side="right")
        self._array["key"][moved] = tally.keys[chosen]
        self._array["repeats"][moved] = ends[chosen] - positions

    def _merge_arrays(self, others: Sequence[Self]) -> None:
        parts = [part for part in (self, *others) if len(part._array)]
        self.parts_overlap = any(part.parts_overlap for part in parts) or _share_a_key(parts)
        for other in others:
            moved, _ = self._extend(other._length, other._array["key"])
            self._array[moved] = other._array[moved]

    def _extend(self, length: int, keys: NDArray[np.uint64]) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """Lengthens the stream. Returns the copies that move to the new part, and their positions in it."""
        if not len(self._array):
            self._array = np.zeros(self._copies, _COPY)
        before, self._length = self._length, self._length + length
        # The keys help to seed the draw, so that partitions of equal length do not draw alike.
        purpose = f"ams:{before}:{length}:{keys.sum()}"
        words = seeded_scramble(np.arange(self._copies, dtype=np.uint64), purpose, self._seed)
        positions = remainder(words, self._length).view(np.int64) - before
        moved = np.flatnonzero(positions >= 0)
        return moved, positions[moved]

    def _dump_array(self) -> list[Any]:
        keys = self._array["key"].astype("<u8").tobytes()
        return [self.parts_overlap, keys, *pack_integers(self._array["repeats"])]

    def _restore_array(self, fields: list[Any]) -> None:
        self.parts_overlap, keys, size, repeats = fields
        self._array = np.empty(self._copies, _COPY)
        self._array["key"] = np.frombuffer(keys, "<u8").reshape(self._copies)
        self._array["repeats"] = unpack_integers(size, repeats).reshape(self._copies)
        self._length = self.total


def _share_a_key(parts: Sequence[AmsMoment]) -> bool:
    """Whether the copies of two of the parts have drawn the same item."""
    ordered = [np.sort(part._array["key"][:_COPIES_COMPARED]) for part in parts]
    return not first_of_each(np.sort(np.concatenate([keys[first_of_each(keys)] for keys in ordered]))).all()


class MomentByAms(Moment[AmsMoment]):
    """The `moment` type with `algorithm: ams`. It is refused where merged sketches would share items."""

    algorithm = "ams"
    shrink_advice = "raise epsilon, or use algorithm: head_tail"

    universe: Annotated[int, Field(ge=1, lt=2**63)]
    epsilon: Share = 0.2
    partitioned_by_field: bool = False

    def build(self, seed: int) -> AmsMoment:
        return AmsMoment(self.k, self.universe, self.epsilon, self.delta, seed)

    def estimate(self, sketch: AmsMoment) -> Estimate:
        return sketch.estimate()

    def _overflow_upper_bound(self, overflow: AmsMoment) -> float:
        # It may hold the merged cells of groups that share items, and then its estimate is too low.
        return float(overflow.total**self.k)

    def answer(self, sketch: AmsMoment, context: Context[AmsMoment]) -> Answer:
        answer = super().answer(sketch, context)
        if not sketch.parts_overlap:
            return answer
        return replace(answer, facts={"warning": "merged parts share items, so the estimate is too low"})

    def check_placement(self, placement: Placement) -> None:
        if placement.sliding:
            raise OptionError(
                "algorithm",
                "ams cannot merge the panes of a sliding window: use algorithm: head_tail, "
                "or a window whose slide equals its size",
            )
        if placement.partitions > 1 and not self.partitioned_by_field:
            raise OptionError(
                "algorithm",
                f"ams cannot merge an item that occurs in several of the {placement.partitions} partitions: "
                "use algorithm: head_tail, or set partitioned_by_field: true if each item stays in one",
            )
