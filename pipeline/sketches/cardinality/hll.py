"""F0 by HyperLogLog."""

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
_STANDARD_ERROR = 1.04  # over √registers; Flajolet, Fusy, Gandouet and Meunier (2007)
_MAX_UNSORTED = EXACT_LIMIT * 5 // 4
# The most that the coupons of that many items take.
_SPARSE_BYTES = 8192
# Hashes wait until they are worth a round of NumPy calls, or until the sketch is read.
_BACKLOG_BYTES = 1024 * HASH_BYTES
# Coupons go in this many at a time, so that those of one step spare the next most of its work.
_STEP = 4096
_NO_COUPONS: Coupons = np.empty(0, np.uint32)


class HyperLogLog(DistinctSketch):
    """The smallest and fastest distinct count.

    Its hash and its stored form are Apache DataSketches', so that library can merge it with sketches of its
    own. The hash takes no seed. It keeps the items' coupons while those are smaller than the registers.
    """

    algorithm = "hll"

    def __init__(self, epsilon: float = 0.02, delta: float = 0.05) -> None:
        require_share("epsilon", epsilon)
        require_share("delta", delta)
        self.epsilon = epsilon
        # The error leans upward, so the normal quantile is held against a little less than ε.
        deviations = -NormalDist().inv_cdf(delta / 2)
        registers = (deviations * _STANDARD_ERROR * (1 + epsilon) / epsilon) ** 2
        self._lg_k = max(_MIN_LG_K, ceil(log2(registers)))
        require_at_most(2**_MAX_LG_K, 2**self._lg_k, "registers")
        super().__init__(lg_k=self._lg_k)

    def estimate(self) -> Estimate:
        self._drop_repeats()
        if self._seen is not None:
            return Estimate.exact(len(self._seen) // WORD.itemsize)
        state = self._settled()
        return self._bounded(state.estimate() if isinstance(state, Registers) else items_behind(len(state)))

    @property
    def max_bytes(self) -> int:
        return self._size_with(EXACT_LIMIT) + 128

    @property
    def max_memory(self) -> int:
        return self._size_with(_MAX_UNSORTED) + _BACKLOG_BYTES * 9 // 8 + 2048

    def _size_with(self, fingerprints_kept: int) -> int:
        registers = 1 << self._lg_k
        return max(registers, min(registers, _SPARSE_BYTES) + 8 * fingerprints_kept)

    def to_datasketches(self) -> bytes:
        """The sketch in DataSketches' compact format."""
        return hll_format.pack(self._lg_k, self._settled())

    def _clear(self) -> None:
        self._state: Coupons | Registers = _NO_COUPONS
        self._backlog = BytesIO()
        # The items' fingerprints, while there are few enough to count exactly.
        self._seen: bytes | None = b""

    def _update(self, batch: Batch) -> None:
        self._backlog.write(batch.murmur_hashes)
        if self._backlog.tell() > _BACKLOG_BYTES:
            self._settled()
        if self._seen is not None:
            few = len(batch.murmur_hashes) <= EXACT_LIMIT * HASH_BYTES
            self._remember(self._seen + batch.item_hashes.astype(WORD, copy=False).tobytes() if few else None)

    def _settled(self) -> Coupons | Registers:
        """Every read starts here, since it clears the backlog."""
        if self._backlog.tell():
            coupons, self._backlog = coupons_of(self._backlog.getvalue()), BytesIO()
            for start in range(0, len(coupons), _STEP):
                if isinstance(self._state, Registers):
                    self._state.add(coupons[start : start + _STEP])
                else:
                    self._state = self._grown(self._state, coupons[start : start + _STEP])
        return self._state

    def _grown(self, kept: Coupons, new: Coupons) -> Coupons | Registers:
        """Registers take over at the very coupon that is one too many, however the items were batched."""
        pooled, most = np.concatenate([kept, new]), hll_format.most_coupons(self._lg_k)
        if len(coupons := distinct(pooled)) <= most:
            return coupons
        if len(coupons) < len(pooled):
            pooled = np.fromiter(dict.fromkeys(pooled.tolist()), np.uint32, len(coupons))
        registers = Registers.of_coupons(self._lg_k, pooled[: most + 1])
        registers.add(pooled[most + 1 :])
        return registers

    def _merge(self, others: Sequence[Self]) -> None:
        states = [sketch._settled() for sketch in (self, *others)]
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
        self._remember(b"".join(exact) if few else None)

    def _remember(self, seen: bytes | None) -> None:
        self._seen = seen
        # Letting repeats pile up spares most small batches a sort.
        if seen and len(seen) > _MAX_UNSORTED * WORD.itemsize:
            self._drop_repeats()

    def _drop_repeats(self) -> None:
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
    algorithm = "hll"

    def build(self, seed: int) -> HyperLogLog:
        return HyperLogLog(self.epsilon, self.delta)
