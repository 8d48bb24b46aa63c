"""Estimates Fk from the frequent items, the head, and a sample of the rest, the tail."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.batch import Batch
from pipeline.sketches.hashing import item_hashes, seeded_scramble
from pipeline.sketches.misra_gries import MisraGries
from pipeline.sketches.moments.count_sketch import CountSketch
from pipeline.sketches.moments.moment import Moment, require_order
from pipeline.sketches.tally import NO_COUNTS, Tally, power_sum

_ROWS = 3
_WIDTH_PER_COUNTER = 2
# An item belongs to the head if its guessed count is this many times the count sketch's noise,
_STANDS_OUT = 3
# or if its bounds are within this share of each other.
_WELL_KNOWN = 0.02


class HeadTail(Sketch):
    """Estimates any moment from 2 to 8. It promises no ε, only bounds that hold with probability 1 − δ.

    Misra–Gries names the frequent items and a count sketch sharpens their counts. The items with the
    smallest hashes, counted exactly, stand for all the others. Up to `sample_size` items it is exact.
    """

    algorithm = "head_tail"

    def __init__(
        self, counters: int = 2048, sample_size: int = 4096, delta: float = 0.05, seed: int = 0
    ) -> None:
        if sample_size < 1:
            raise ValueError(f"sample_size must be 1 or more, not {sample_size}")
        self._head = MisraGries(counters=counters)
        self._signed = CountSketch.of_size(_ROWS, _WIDTH_PER_COUNTER * counters, delta, seed)
        self._sample_size, self._seed = sample_size, seed
        super().__init__(counters=counters, sample_size=sample_size, seed=seed)

    def estimate(self, k: int) -> Estimate:
        """Estimates Fk, for k from 2 to 8."""
        require_order(k)
        if len(self._sample.keys) <= self._sample_size:
            return Estimate.exact(power_sum(self._sample.amounts, k))
        items, lower, upper = self._head.bounds()
        if not self._head.error:
            return Estimate.exact(power_sum(lower, k))
        least, most = self._bounds(lower, upper, k)
        value = self._guess(item_hashes(items), lower, upper, k)
        return Estimate(min(max(value, least), most), least, most)

    def _guess(
        self, keys: NDArray[np.uint64], lower: NDArray[np.int64], upper: NDArray[np.int64], k: int
    ) -> float:
        """Returns the head's moment, plus that of the sampled tail scaled up to the whole tail."""
        guesses, noise = self._signed.guess_counts(keys)
        guesses = guesses.clip(lower, upper)
        # The choice never looks at the sample, which therefore stays a fair sample of the tail.
        in_head = (guesses >= _STANDS_OUT * noise) | (upper - lower <= _WELL_KNOWN * lower)
        head = guesses[in_head]
        tail = self._sample.amounts[~np.isin(self._sample.keys, self._ranks(keys[in_head]))].astype(float)
        # The tail's total is known, which makes a steadier scale than the sampling rate.
        scale = max(self.total - head.sum(), tail.sum()) / max(tail.sum(), 1)
        return float((head**k).sum() + scale * (tail**k).sum())

    def _bounds(self, lower: NDArray[np.int64], upper: NDArray[np.int64], k: int) -> tuple[float, float]:
        """Returns bounds on Fk: certain ones from Misra–Gries, narrowed by those on F2, which can fail."""
        error, unseen = self._head.error, self.total - int(lower.sum())
        least: float = power_sum(lower, k) + unseen
        most: float = power_sum(upper, k) + unseen * error ** (k - 1)
        f2 = self._signed.estimate()
        # An item that is not held has f ≤ error, so its f^k is at most error^(k − 2) f².
        spare = max(f2.upper - power_sum(lower, 2), 0)
        most_by_f2 = min(
            power_sum(upper, k) + spare * error ** (k - 2), f2.upper * self._head.largest_count ** (k - 2)
        )
        # Moments are log-convex in k, so F1 and F2 put a floor under the higher ones.
        least_by_f2 = f2.lower * (f2.lower / self.total) ** (k - 2) * (1 - 1e-13)
        if max(least, least_by_f2) > min(most, most_by_f2):
            return least, most
        return max(least, least_by_f2), min(most, most_by_f2)

    @property
    def max_bytes(self) -> int:
        return self._head.max_bytes + self._signed.max_bytes + 16 * self._sample_size + 128

    @property
    def max_memory(self) -> int:
        return self._head.max_memory + self._signed.max_memory + 16 * self._sample_size + 1024

    def _clear(self) -> None:
        self._head = self._head.empty()
        self._signed = self._signed.empty()
        # Keyed by `_ranks`. It keeps one item more than its size, which shows that items were left out.
        self._sample = NO_COUNTS

    def _ranks(self, keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
        """Scrambles item hashes into the order in which items are sampled."""
        return seeded_scramble(keys, "head-tail", self._seed)

    def _update(self, batch: Batch) -> None:
        self._head.update(batch)
        self._signed.update(batch)
        self._add_to_sample([Tally(self._ranks(batch.item_hashes), batch.amounts)])

    def _merge(self, others: Sequence[Self]) -> None:
        self._head.merge(*(other._head for other in others))
        self._signed.merge(*(other._signed for other in others))
        self._add_to_sample([other._sample for other in others])

    def _add_to_sample(self, parts: list[Tally]) -> None:
        """Adds counts, and keeps the items of lowest rank.

        An item that stays has been in every part's sample since it first came, so its count is exact.
        """
        kept = self._sample_size + 1
        if len(self._sample.keys) == kept:
            masks = [part.keys <= self._sample.keys[-1] for part in parts]
            parts = [Tally(part.keys[low], part.amounts[low]) for part, low in zip(parts, masks, strict=True)]
        keys, amounts = Tally.sum_of([self._sample, *parts])
        self._sample = Tally(keys[:kept].copy(), amounts[:kept].copy())

    def _dump(self) -> list[Any]:
        return [self._head.to_bytes(), self._signed.to_bytes(), self._sample.pack()]

    def _restore(self, fields: list[Any]) -> None:
        head, signed, sample = fields
        self._head, self._signed = self._head.load(head), self._signed.load(signed)
        self._sample = Tally.unpack(sample)


class MomentByHeadTail(Moment[HeadTail]):
    """The `moment` type with `algorithm: head_tail`, its default."""

    algorithm = "head_tail"
    shrink_advice = "lower counters and sample_size"

    counters: Annotated[int, Field(ge=16, le=2**20)] = 2048
    sample_size: Annotated[int, Field(ge=16, le=2**22)] = 4096

    def build(self, seed: int) -> HeadTail:
        return HeadTail(self.counters, self.sample_size, self.delta, seed)

    def estimate(self, sketch: HeadTail) -> Estimate:
        return sketch.estimate(self.k)
