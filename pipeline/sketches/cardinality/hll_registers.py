"""HyperLogLog's arithmetic, on the hash and the registers that Apache DataSketches uses.

An item's coupon is 26 bits of its hash, the address, under 6 bits for its rank, which is 1 for half of all
items, 2 for a quarter, and so on. The low bits of the address pick a register, which keeps the highest rank.
"""

from collections.abc import Sequence
from math import log
from typing import Self

import numpy as np
from numpy.typing import NDArray

Coupons = NDArray[np.uint32]
Ranks = NDArray[np.uint8]
HASH_BYTES = 16
MAX_RANK = 63
_ADDRESS_BITS = 26
# NumPy takes these as they are, where it would convert a Python number at every use.
_RANK_SHIFT = np.array(_ADDRESS_BITS, np.uint32)
_ADDRESS_MASK = np.array(2**_ADDRESS_BITS - 1, np.uint32)
_SPARE_BITS = np.array(64 - 53, np.uint64)
_SLOT_SHIFT, _INDEX_MASK = np.array(32, np.int64), np.array(2**32 - 1, np.int64)
_RANK_BY_BIT_LENGTH = np.arange(54, 0, -1, dtype=np.uint32) << _ADDRESS_BITS
# The chance that an item's rank is above each rank.
CHANCES = 0.5 ** np.arange(MAX_RANK + 1)


def coupons_of(hashes: bytes) -> Coupons:
    """Returns the coupon of each 16-byte hash."""
    words = np.frombuffer(hashes, "<u8")
    # The rank is one more than the second word's leading zeros. A float holds the first 53 bits exactly.
    _, bit_lengths = np.frexp((words[1::2] >> _SPARE_BITS).view(np.int64))
    coupons: Coupons = words[::2].astype(np.uint32) & _ADDRESS_MASK
    coupons |= _RANK_BY_BIT_LENGTH.take(bit_lengths)
    return coupons


def items_behind(coupons: int) -> float:
    """Estimates how many items gave this many distinct coupons.

    Two items share an address once in 2²⁶, and a rank once in three.
    """
    return coupons + coupons * (coupons - 1) / 2 / (3 << _ADDRESS_BITS)


class Registers:
    """The registers of a HyperLogLog, each with the highest rank that it has seen.

    `running` is a count that is updated whenever a register rises, and is more accurate than an estimate from
    the ranks alone. A union has none. It is the historic inverse probability estimator: Cohen, "All-distances
    sketches, revisited" (2014).
    """

    def __init__(self, ranks: Ranks, running: float | None) -> None:
        self.ranks = ranks
        self.running = running
        self._room: float | None = None

    @classmethod
    def of_coupons(cls, lg_k: int, distinct: Coupons) -> Self:
        registers = cls(np.zeros(1 << lg_k, np.uint8), None)
        registers.add(distinct)
        registers.running = items_behind(len(distinct))
        return registers

    @classmethod
    def union(cls, parts: Sequence[Self]) -> Self:
        first, *others = parts
        ranks = first.ranks.copy()
        for other in others:
            np.maximum(ranks, other.ranks, out=ranks)
        return cls(ranks, None if others else first.running)

    @property
    def room(self) -> float:
        """The sum over the registers of the chance that a new item there would raise it."""
        if self._room is None:
            self._room = float((self._histogram() * CHANCES).sum())
        return self._room

    def add(self, coupons: Coupons) -> None:
        """Adds coupons. For the running count to be right, their order must not depend on their ranks."""
        slots = (coupons & (len(self.ranks) - 1)).astype(np.int64)
        ranks, before = (coupons >> _RANK_SHIFT).astype(np.uint8), self.ranks.take(slots)
        (rising,) = (ranks > before).nonzero()
        if not len(rising):
            return
        slots, ranks = slots.take(rising), ranks.take(rising)
        if self.running is None:
            self._room = None
        else:
            self._advance_running(self.running, _room_taken(slots, ranks, before.take(rising)))
        if not self.ranks.flags.writeable:
            self.ranks = self.ranks.copy()
        np.maximum.at(self.ranks, slots, ranks)

    def _advance_running(self, running: float, taken: NDArray[np.float64]) -> None:
        """Adds one over the chance of each rise to the running count.

        The terms are added in turn, so that any batching gives the same sum.
        """
        left = self.room - taken.cumsum()
        steps = len(self.ranks) / (left + taken)
        steps[0] += running
        self.running, self._room = float(steps.cumsum()[-1]), float(left[-1])

    def estimate(self) -> float:
        """Returns the running count, or else estimates the distinct items from the ranks.

        That is the improved estimator of Ertl, "New cardinality estimation algorithms for HyperLogLog
        sketches" (2017). Its term for registers at the highest rank is left out, as no stream is long enough
        for it to matter.
        """
        if self.running is not None:
            return self.running
        size, histogram = len(self.ranks), self._histogram()
        room = size * _sigma(int(histogram[0]) / size) + float((histogram * CHANCES)[1:].sum())
        # The factor with 1.079 is Flajolet and others' correction for few registers.
        return size**2 / (2 * log(2) * (1 + 1.079 / size) * room)

    def _histogram(self) -> NDArray[np.intp]:
        return np.bincount(self.ranks, minlength=MAX_RANK + 1)


def _room_taken(slots: NDArray[np.int64], ranks: Ranks, before: Ranks) -> NDArray[np.float64]:
    """Returns, in order, how much `room` is taken by each rank that raises its register.

    `before` has the registers' values before any of these ranks. It is updated where an earlier rank has
    raised the same register, after which a later one may no longer do so.
    """
    by_slot = slots << _SLOT_SHIFT
    by_slot += np.arange(len(slots))
    by_slot.sort()
    order = by_slot & _INDEX_MASK
    # With each slot's ranks lifted above those of the slot before, one running maximum serves them all.
    floors = by_slot - order
    earlier = np.maximum.accumulate(floors + ranks.take(order))[:-1] - floors[1:]
    (repeats,) = (earlier > 0).nonzero()
    before[order[1:].take(repeats)] = earlier.take(repeats)
    taken = CHANCES.take(before) - CHANCES.take(ranks)
    return taken.compress(ranks > before)


def _sigma(share: float) -> float:
    """Returns Ertl's σ, the term for the empty registers, which are this share of all."""
    return share + sum(share**2**power * 2.0 ** (power - 1) for power in range(1, 32))
