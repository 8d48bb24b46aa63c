"""Counts distinct items (F0) with HyperLogLog. `hll_registers` explains coupons, ranks and registers."""

from collections.abc import Sequence
from io import BytesIO
from math import ceil, log2
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from pipeline.sketches.base import Estimate
from pipeline.sketches.batch import Batch
from pipeline.sketches.cardinality import hll_format
from pipeline.sketches.cardinality.distinct import EXACT_LIMIT, Distinct, DistinctSketch
from pipeline.sketches.cardinality.hll_registers import (
    HASH_BYTES,
    Coupons,
    Registers,
    coupons_of,
    items_behind,
)
from pipeline.sketches.hashing import scramble
from pipeline.sketches.serialization import WORD
from pipeline.sketches.sizing import require_at_most, require_share
from pipeline.sketches.tally import distinct

_MIN_LG_K, _MAX_LG_K = 7, 21
# The relative standard error is this over √registers: Flajolet, Fusy, Gandouet and Meunier (2007).
_STANDARD_ERROR = 1.04
# The hashes for the exact count may pile up to this many before their repeats are dropped.
_MAX_UNSORTED = EXACT_LIMIT * 5 // 4
# The most bytes that the coupons of that many items take.
_SPARSE_BYTES = 8192
# Hashes wait until they are worth a round of NumPy calls, or until the sketch is read.
_PENDING_BYTES = 1024 * HASH_BYTES
# Coupons are added this many at a time. After one step, most coupons of the next raise no register.
_STEP = 4096
_NO_COUPONS: Coupons = np.empty(0, np.uint32)


class HyperLogLog(DistinctSketch):
    """Estimates the number of distinct items. It is the smallest and fastest sketch that does.

    Each item's hash picks a register, which keeps the longest run of leading zeros that it has seen: the more
    distinct items, the longer the runs. While the items' coupons take less room than the registers, it keeps
    those instead.

    Its hash and its stored form are Apache DataSketches', so that library can merge it with sketches of its
    own. The hash takes no seed.
    """

    algorithm = "hll"

    def __init__(self, epsilon: float = 0.02, delta: float = 0.05) -> None:
        require_share("epsilon", epsilon)
        require_share("delta", delta)
        self.epsilon = epsilon
        # The error is skewed upward, so the size is worked out for a little less than ε.
        deviations = -NormalDist().inv_cdf(delta / 2)
        registers = (deviations * _STANDARD_ERROR * (1 + epsilon) / epsilon) ** 2
        self._lg_k = max(_MIN_LG_K, ceil(log2(registers)))
        require_at_most(2**_MAX_LG_K, 2**self._lg_k, "registers")
        super().__init__(lg_k=self._lg_k)

    def estimate(self) -> Estimate:
        self._drop_repeats()
        if self._seen is not None:
            return Estimate.exact(len(self._seen) // WORD.itemsize)
        state = self._current_state()
        return self._bounded(state.estimate() if isinstance(state, Registers) else items_behind(len(state)))

    @property
    def max_bytes(self) -> int:
        return self._size_with(EXACT_LIMIT) + 128

    @property
    def max_memory(self) -> int:
        return self._size_with(_MAX_UNSORTED) + _PENDING_BYTES * 9 // 8 + 2048

    def _size_with(self, hashes_kept: int) -> int:
        registers = 1 << self._lg_k
        return max(registers, min(registers, _SPARSE_BYTES) + 8 * hashes_kept)

    def to_datasketches(self) -> bytes:
        """Returns the sketch in DataSketches' compact format."""
        return hll_format.pack(self._lg_k, self._current_state())

    def _clear(self) -> None:
        self._state: Coupons | Registers = _NO_COUPONS
        self._pending = BytesIO()
        # The items' 64-bit hashes, while there are few enough to count exactly.
        self._seen: bytes | None = b""

    def _update(self, batch: Batch) -> None:
        self._pending.write(batch.murmur_hashes)
        if self._pending.tell() > _PENDING_BYTES:
            self._current_state()
        if self._seen is not None:
            few = len(batch.murmur_hashes) <= EXACT_LIMIT * HASH_BYTES
            self._set_seen(self._seen + batch.item_hashes.astype(WORD, copy=False).tobytes() if few else None)

    def _current_state(self) -> Coupons | Registers:
        """Applies the pending hashes, and returns the coupons or registers. Every read must start here."""
        if self._pending.tell():
            coupons, self._pending = coupons_of(self._pending.getvalue()), BytesIO()
            for start in range(0, len(coupons), _STEP):
                if isinstance(self._state, Registers):
                    self._state.add(coupons[start : start + _STEP])
                else:
                    self._state = self._with_coupons(self._state, coupons[start : start + _STEP])
        return self._state

    def _with_coupons(self, kept: Coupons, new: Coupons) -> Coupons | Registers:
        """Returns the state with new coupons added.

        Registers take over at exactly the coupon that is one too many, however the items were batched.
        """
        combined, most = np.concatenate([kept, new]), hll_format.most_coupons(self._lg_k)
        if len(coupons := distinct(combined)) <= most:
            return coupons
        if len(coupons) < len(combined):
            combined = np.fromiter(dict.fromkeys(combined.tolist()), np.uint32, len(coupons))
        registers = Registers.of_coupons(self._lg_k, combined[: most + 1])
        registers.add(combined[most + 1 :])
        return registers

    def _merge(self, others: Sequence[Self]) -> None:
        states = [sketch._current_state() for sketch in (self, *others)]
        full = [state for state in states if isinstance(state, Registers)]
        small = [state for state in states if not isinstance(state, Registers)]
        coupons = distinct(np.concatenate(small)) if small else _NO_COUPONS
        if full:
            self._state = Registers.union(full)
            self._state.add(coupons[scramble(coupons.astype(np.uint64)).argsort()])
        elif len(coupons) > hll_format.most_coupons(self._lg_k):
            self._state = Registers.of_coupons(self._lg_k, coupons)
        else:
            self._state = coupons
        exact = [sketch._seen for sketch in (self, *others) if sketch._seen is not None]
        few = len(exact) > len(others) and len(coupons) <= EXACT_LIMIT
        self._set_seen(b"".join(exact) if few else None)

    def _set_seen(self, seen: bytes | None) -> None:
        self._seen = seen
        # Letting repeats pile up spares most small batches a sort.
        if seen and len(seen) > _MAX_UNSORTED * WORD.itemsize:
            self._drop_repeats()

    def _drop_repeats(self) -> None:
        """Removes repeats from the hashes of the exact count, and gives that up if too many are left."""
        if self._seen:
            seen = distinct(np.frombuffer(self._seen, WORD))
            self._seen = seen.tobytes() if len(seen) <= EXACT_LIMIT else None

    def _dump(self) -> list[Any]:
        self._drop_repeats()
        return [self.to_datasketches(), self._seen]

    def _restore(self, fields: list[Any]) -> None:
        state, seen = fields
        if seen is not None and (not isinstance(seen, bytes) or len(seen) % WORD.itemsize):
            raise ValueError("its fingerprints are not whole")
        self._state, self._seen = hll_format.unpack(self._lg_k, state), seen


class DistinctByHll(Distinct[HyperLogLog]):
    """The `distinct` type with `algorithm: hll`, its default."""

    algorithm = "hll"

    def build(self, seed: int) -> HyperLogLog:
        return HyperLogLog(self.epsilon, self.delta)
