"""Reads and writes the compact form in which Apache DataSketches stores an HLL_8 sketch."""

from math import inf
from struct import Struct

import numpy as np

from pipeline.sketches.cardinality.hll_registers import CHANCES, MAX_RANK, Coupons, Registers

# The header's length in words of four bytes, the version, the family, lg_k, the logarithm of the size of the
# coupons' table, flags, the length of a list, and the mode.
_HEADER = Struct("<8B")
# A set of coupons adds their number.
_SET_HEADER = Struct("<8BI")
# An array of registers adds the running count, the `room` in registers of low and of high rank, the number
# of empty registers, and a zero.
_ARRAY_HEADER = Struct("<8B3d2I")
_VERSION, _FAMILY = 1, 7
_LIST, _SET, _ARRAY = 8, 9, 10
_HEADER_BYTES = {_LIST: _HEADER.size, _SET: _SET_HEADER.size, _ARRAY: _ARRAY_HEADER.size}
_EMPTY, _COMPACT, _NO_RUNNING_COUNT = 4, 8, 16
_LONGEST_LIST = 7
_HIGH_RANK = 32
_COUPON = np.dtype("<u4")


def most_coupons(lg_k: int) -> int:
    """Returns how many coupons a sketch of 2^lg_k registers keeps before it switches to the registers."""
    return _LONGEST_LIST if lg_k < 8 else 3 << (lg_k - 5)


def pack(lg_k: int, state: Coupons | Registers) -> bytes:
    """Writes the state of a sketch of 2^lg_k registers."""
    if isinstance(state, Registers):
        return _pack_registers(lg_k, state)
    count = len(state)
    if count <= _LONGEST_LIST:
        flags = _COMPACT if count else _COMPACT | _EMPTY
        header = _HEADER.pack(2, _VERSION, _FAMILY, lg_k, 3, flags, count, _LIST)
    else:
        # A reader's table is at most three quarters full.
        lg_table = max(5, ((4 * count - 1) // 3).bit_length())
        header = _SET_HEADER.pack(3, _VERSION, _FAMILY, lg_k, lg_table, _COMPACT, 0, _SET, count)
    return header + state.astype(_COUPON, copy=False).tobytes()


def _pack_registers(lg_k: int, registers: Registers) -> bytes:
    ranks, running = registers.ranks, registers.running
    flags = _COMPACT | (_NO_RUNNING_COUNT if running is None else 0)
    high = float(CHANCES[ranks[ranks >= _HIGH_RANK]].sum())
    figures = running or 0, registers.room - high, high, len(ranks) - np.count_nonzero(ranks), 0
    return _ARRAY_HEADER.pack(10, _VERSION, _FAMILY, lg_k, 0, flags, 0, _ARRAY, *figures) + ranks.tobytes()


def unpack(lg_k: int, data: bytes) -> Coupons | Registers:
    """Reads what `pack` wrote, as read-only views of `data`. Raises ValueError if it is damaged."""
    words, version, family, stored_lg_k, _, flags, count, mode = data[: _HEADER.size]
    start = 4 * words
    if (version, family, stored_lg_k, start) != (_VERSION, _FAMILY, lg_k, _HEADER_BYTES.get(mode)):
        raise ValueError("its header is not that of its size of HLL_8")
    if mode == _ARRAY:
        ranks = np.frombuffer(data, np.uint8, -1, start).reshape(1 << lg_k)
        running = _ARRAY_HEADER.unpack_from(data)[8]
        if ranks.max() > MAX_RANK or not 0 <= running < inf:
            raise ValueError("its registers are out of range")
        return Registers(ranks, None if flags & _NO_RUNNING_COUNT else running)
    coupons = np.frombuffer(data, _COUPON, -1, start)
    if mode == _SET:
        count = _SET_HEADER.unpack_from(data)[8]
    if count != len(coupons) or count > most_coupons(lg_k):
        raise ValueError("it has the wrong number of coupons")
    return coupons
