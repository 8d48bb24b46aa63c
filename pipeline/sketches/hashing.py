"""Hashes of items, and seeded hash families over those. None depends on the process or the platform."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from mmh3 import hash_bytes
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from pipeline.core.labels import utf8

# The seed that Apache DataSketches uses.
MURMUR_SEED = 9001


def item_hashes(items: Collection[str]) -> NDArray[np.uint64]:
    """Returns each item's 64-bit XXH3 hash. An item may hold lone surrogates."""
    try:
        return np.fromiter(map(xxh3_64_intdigest, map(str.encode, items)), np.uint64, len(items))
    except UnicodeEncodeError:
        return np.fromiter(map(xxh3_64_intdigest, map(utf8, items)), np.uint64, len(items))


def murmur_hashes(items: Collection[str]) -> bytes:
    """Returns each item's 16-byte MurmurHash3, end to end."""
    if "" not in items:
        with suppress(UnicodeEncodeError):
            return b"".join(map(hash_bytes, items, repeat(MURMUR_SEED)))
    return b"".join(map(hash_bytes, map(_hashable, items), repeat(MURMUR_SEED)))


def _hashable(item: str) -> bytes:
    """Returns the bytes to hash for an item.

    DataSketches has no hash for empty text or a lone surrogate, so such an item's XXH3 hash stands in for it.
    """
    with suppress(UnicodeEncodeError):
        if item:
            return item.encode()
    return item_hashes([item]).astype("<u8").tobytes()


def random_words(purpose: str, seed: int, count: int) -> NDArray[np.uint64]:
    """Returns seeded random 64-bit words. It uses SHAKE-256, as NumPy's generators may change."""
    return np.frombuffer(hashlib.shake_256(f"{purpose}:{seed}".encode()).digest(8 * count), "<u8")


def scramble(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Spreads neighbouring words apart with SplitMix64's finaliser, which is a bijection."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def seeded_scramble(words: NDArray[np.uint64], purpose: str, seed: int) -> NDArray[np.uint64]:
    """Scrambles the words by a bijection that orders them differently for each purpose and seed."""
    first, second = random_words(purpose, seed, 2)
    return scramble(scramble(words + first) ^ second)


def remainder(numbers: NDArray[Any], divisor: int) -> NDArray[Any]:
    """Returns `numbers % divisor` several times faster, since NumPy vectorises only the division."""
    rest: NDArray[Any] = numbers - numbers // divisor * divisor
    return rest


class PairwiseHash:
    """`functions` independent hash functions from 64 bits to 64 bits, the top 32 pairwise independent.

    Dietzfelbinger's a·x + b modulo 2⁶⁴ (1996), over the two halves of the key. The low bits only break ties.
    """

    def __init__(self, seed: int, functions: int) -> None:
        self._words = random_words("pairwise", seed, 3 * functions).reshape(3, -1, 1)

    def __call__(self, keys: NDArray[np.uint64], functions: slice = slice(None)) -> NDArray[np.uint64]:
        """Returns a row per function and a column per key."""
        high, low, constant = self._words[:, functions]
        hashes: NDArray[np.uint64] = high * (keys >> np.uint64(32))
        hashes += low * (keys & np.uint64(2**32 - 1))
        hashes += constant
        return hashes


_PRIME = 257
_CAUCHY = np.array([[pow(i + j + 1, -1, _PRIME) for i in range(8)] for j in range(7)], np.int32)
_TABLE_STARTS = np.arange(15, dtype=np.int32)[:, None] * _PRIME


class FourWiseHash:
    """`functions` independent hash functions from 64 bits to 64 bits, each 4-wise independent.

    Thorup and Zhang, "Tabulation based 4-universal hashing with applications to second moment
    estimation" (2004): a key's eight bytes and seven characters derived from them through a Cauchy
    matrix each pick a random word, and the words are XORed.
    """

    def __init__(self, seed: int, functions: int) -> None:
        self._tables = random_words("four-wise", seed, 15 * _PRIME * functions).reshape(-1, functions)

    def __call__(self, keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
        """Returns a row per key and a column per function."""
        characters = np.empty((15, len(keys)), np.int32)
        characters[:8] = np.ascontiguousarray(keys, "<u8").view(np.uint8).reshape(-1, 8).T
        characters[8:] = remainder(np.einsum("ji,in->jn", _CAUCHY, characters[:8]), _PRIME)
        characters += _TABLE_STARTS
        hashes: NDArray[np.uint64] = np.bitwise_xor.reduce(self._tables.take(characters, axis=0), axis=0)
        return hashes


# The tables are large, so sketches with the same seed and size share them.
four_wise_hash = lru_cache(maxsize=32)(FourWiseHash)
