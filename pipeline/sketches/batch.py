"""The batch of items with which a sketch is updated."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import add
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pipeline.sketches.hashing import item_hashes, murmur_hashes


def add_weighted(counts: dict[str, int], items: Sequence[str], weights: Sequence[int]) -> None:
    """Adds each weight to its item's count."""
    # The iterators are lazy, so each lookup sees the sums stored before it, and the loop runs in C.
    sums = map(add, map(counts.get, items, [0] * len(items)), weights)
    dict.update(counts, zip(items, sums, strict=True))


class Batch:
    """Items to be added to sketches. Sketches that are given the same batch share its counting and hashing.

    `weights` are whole numbers above zero. `positions` give each occurrence a 64-bit identity, which must be
    the same when the stream is replayed; only sampling reads them.
    """

    def __init__(
        self,
        items: Sequence[str],
        weights: Sequence[int] | None = None,
        positions: NDArray[np.uint64] | None = None,
    ) -> None:
        if weights is not None and (len(weights) != len(items) or min(weights, default=1) < 1):
            raise ValueError("each item needs one weight, of 1 or more")
        self.items = items
        self.weights = weights
        self.positions = positions
        self.total = len(items) if weights is None else sum(weights)

    @classmethod
    def counted(cls, counts: Mapping[str, int]) -> Self:
        """Makes a batch from each item's count. It keeps `counts`, which must not change afterwards."""
        batch = cls(list(counts), list(counts.values()))
        batch.counts = counts
        return batch

    @cached_property
    def counts(self) -> Mapping[str, int]:
        """Each distinct item's total, in order of first occurrence."""
        if self.weights is None:
            return Counter(self.items)
        counts: dict[str, int] = {}
        add_weighted(counts, self.items, self.weights)
        return counts

    @cached_property
    def item_hashes(self) -> NDArray[np.uint64]:
        """The 64-bit hash of each key of `counts`."""
        return item_hashes(self.counts.keys())

    @cached_property
    def fingerprints(self) -> NDArray[np.uint64]:
        """Another name of `item_hashes`, which released programs may use."""
        return self.item_hashes

    @cached_property
    def murmur_hashes(self) -> bytes:
        """The MurmurHash3 of each key of `counts`, for HyperLogLog, which hashes as DataSketches does."""
        return murmur_hashes(self.counts.keys())

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """Each key of `counts` as a number. Raises ValueError if a key is not a number."""
        return np.fromiter(map(float, self.counts), np.float64, len(self.counts))

    @cached_property
    def amounts(self) -> NDArray[np.int64]:
        """The values of `counts`."""
        return np.fromiter(self.counts.values(), np.int64, len(self.counts))
