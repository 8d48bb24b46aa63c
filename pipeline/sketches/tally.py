"""Exact counts by the items' hashes, and the base of sketches that keep those while they have few items."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pipeline.sketches.base import Sketch
from pipeline.sketches.batch import Batch
from pipeline.sketches.serialization import WORD, pack_integers, unpack_integers

# The memory that a pending batch takes besides its keys, counted in keys of 16 bytes.
_BATCH_OVERHEAD = 24


class Tally(NamedTuple):
    """Distinct 64-bit keys and their counts. The arrays are shared freely, so they must never change."""

    keys: NDArray[Any]
    amounts: NDArray[np.int64]

    @classmethod
    def sum_of(cls, parts: Sequence[Self]) -> Self:
        """Adds up tallies. The sum is ordered by key, so the same counts always give the same arrays."""
        keys, amounts = map(np.concatenate, zip(*parts, strict=True))
        order = keys.argsort()
        keys = keys.take(order)
        (starts,) = first_of_each(keys).nonzero()
        return cls(keys.take(starts), np.add.reduceat(amounts.take(order), starts))

    def amounts_of(self, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
        """Returns the count of each key, or zero. This tally must be ordered by key."""
        if not len(self.keys):
            return np.zeros(len(keys), np.int64)
        indexes = self.keys.searchsorted(keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[indexes] == keys, self.amounts[indexes], 0)

    def pack(self) -> list[Any]:
        """Returns the tally as MessagePack values, for `unpack` to read."""
        return [self.keys.astype(WORD, copy=False).tobytes(), *pack_integers(self.amounts)]

    @classmethod
    def unpack(cls, fields: list[Any]) -> Self:
        packed_keys, size, data = fields
        keys = np.frombuffer(packed_keys, WORD)
        return cls(keys, unpack_integers(size, data).astype(np.int64).reshape(len(keys)))


NO_COUNTS = Tally(np.empty(0, np.uint64), np.empty(0, np.int64))


def distinct(numbers: NDArray[Any]) -> NDArray[Any]:
    """Returns the distinct numbers in rising order."""
    ordered = numbers.copy()
    ordered.sort()
    return ordered.compress(first_of_each(ordered))


def first_of_each(ordered: NDArray[Any]) -> NDArray[np.bool_]:
    """Marks where each run of equal values starts. Several times faster than np.unique, which hashes."""
    marks = np.empty(len(ordered), np.bool_)
    marks[:1] = True
    np.not_equal(ordered[1:], ordered[:-1], out=marks[1:])
    return marks


def power_sum(numbers: NDArray[np.signedinteger[Any]], power: int) -> int:
    """Returns Σ x^power exactly, however large it is."""
    if int(np.abs(numbers).max(initial=0)) ** power * len(numbers) < 2**63:
        return int((numbers.astype(np.int64) ** power).sum())
    return int((numbers.astype(object) ** power).sum())


class TalliedSketch(Sketch):
    """A sketch that counts up to `_exact_limit` distinct items exactly, and then switches to an array.

    The subclass's algorithm says what the array holds. Batches stay pending until there are enough to be
    worth a round of NumPy calls, or until the sketch is read.
    """

    _exact_limit: int
    _pending_limit = 1024
    _tally: Tally
    _pending: list[Tally]

    def _exact_counts(self) -> Tally | None:
        """Applies the pending batches, and returns the exact counts, or None if the array has replaced them.

        Every read must start here, or it would miss the pending batches.
        """
        if self._pending:
            parts, self._pending, self._pending_size = self._pending, [], 0
            if len(self._tally.keys):
                parts.append(self._tally)
            tally = parts[0] if len(parts) == 1 else Tally.sum_of(parts)
            if len(self._array) or len(tally.keys) > self._exact_limit:
                self._tally = NO_COUNTS
                self._add_to_array(tally)
            else:
                self._tally = Tally.sum_of(parts) if len(parts) == 1 else tally
        return None if len(self._array) else self._tally

    @property
    @abstractmethod
    def _array_bytes(self) -> int:
        """The greatest size of `_array`."""

    @property
    def max_bytes(self) -> int:
        return max(16 * self._exact_limit, self._array_bytes) + 128

    @property
    def max_memory(self) -> int:
        return self.max_bytes + 16 * self._pending_limit + 2048

    def _clear(self) -> None:
        self._tally = NO_COUNTS
        self._array: NDArray[Any] = NO_COUNTS.amounts
        self._pending = []
        self._pending_size = 0

    def _update(self, batch: Batch) -> None:
        self._pending.append(Tally(batch.item_hashes, batch.amounts))
        self._pending_size += len(batch.amounts) + _BATCH_OVERHEAD
        if self._pending_size > self._pending_limit:
            self._exact_counts()

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            self._pending += other._pending
            if len(other._tally.keys):
                self._pending.append(other._tally)
        if large := [other for other in others if len(other._array)]:
            self._merge_arrays(large)
            if len(self._tally.keys):
                self._pending.append(self._tally)
                self._tally = NO_COUNTS
        self._exact_counts()

    def _dump(self) -> list[Any]:
        tally = self._exact_counts()
        return [None, *self._dump_array()] if tally is None else tally.pack()

    def _restore(self, fields: list[Any]) -> None:
        if fields[0] is None:
            self._restore_array(fields[1:])
        else:
            self._tally = Tally.unpack(fields)

    @abstractmethod
    def _add_to_array(self, tally: Tally) -> None:
        """Adds counts, in any order, to `_array`, which is empty the first time."""

    @abstractmethod
    def _merge_arrays(self, others: Sequence[Self]) -> None:
        """Adds the arrays of `others` to `_array`, which may be empty."""

    @abstractmethod
    def _dump_array(self) -> list[Any]: ...

    @abstractmethod
    def _restore_array(self, fields: list[Any]) -> None: ...
