"""Estimates the second frequency moment (F2) with a tug-of-war sketch."""

from math import ceil

import numpy as np

from pipeline.sketches.hashing import four_wise_hash
from pipeline.sketches.moments.f2 import Counters, LinearSketch, SecondMoment
from pipeline.sketches.tally import Tally

# Items per step. With fewer than 256, eight one-byte sums of signs can share a word with no carry.
_CHUNK = 128


class TugOfWar(LinearSketch):
    """Estimates F2, the sum of the squared counts, as Alon, Matias and Szegedy (1996) did.

    Every item adds its count to every counter, with a random sign, so a counter's square has mean F2. Each
    bit of a 4-wise independent 64-bit hash serves as one counter's sign.
    """

    algorithm = "tug_of_war"
    # The hash tables take 480 bytes a counter, once for each process.
    _max_counters = 2**19

    def _configure(self, epsilon: float, rows: int, width: int, seed: int) -> None:
        self._copies = width
        super()._configure(epsilon, rows, width, seed)

    def _project(self, counters: Counters, tally: Tally) -> None:
        signs_of = four_wise_hash(self._seed, ceil(len(counters) / 64))
        # Sorting brings equal counts together, and a step costs one sum for each bit that its counts use.
        order = tally.amounts.argsort()
        pulled_up = np.zeros(len(counters), np.int64)
        for start in range(0, len(order), _CHUNK):
            chosen = order[start : start + _CHUNK]
            amounts = tally.amounts[chosen]
            hashes = signs_of(tally.keys[chosen]).astype("<u8", copy=False)
            signs = np.unpackbits(hashes.view(np.uint8), axis=1).view(np.uint64)
            for bit in range(int(amounts[-1]).bit_length()):
                if (has_bit := amounts >> bit & 1 == 1).any():
                    ups = (signs if has_bit.all() else signs[has_bit]).sum(axis=0).view(np.uint8)
                    pulled_up += ups[: len(counters)].astype(np.int64) << bit
        counters += pulled_up - (tally.amounts.sum() - pulled_up)


class F2ByTugOfWar(SecondMoment[TugOfWar]):
    """The `f2` type with `algorithm: tug_of_war`."""

    algorithm = "tug_of_war"

    def build(self, seed: int) -> TugOfWar:
        return TugOfWar(self.epsilon, self.delta, seed)
