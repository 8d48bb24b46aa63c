"""Packs the arrays and texts that several sketches save into compact MessagePack values, and back."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.core.labels import utf8

# Made once, since NumPy takes longer to read a type's name than to unpack a small array.
WORD = np.dtype("<u8")
_INTEGERS = {size: np.dtype(f"<i{size}") for size in (1, 2, 4, 8)}


def pack_integers(numbers: NDArray[np.signedinteger[Any]]) -> tuple[int, bytes]:
    """Returns the least size in bytes that holds every number, and the numbers packed at that size."""
    largest = max(int(numbers.max(initial=0)), -int(numbers.min(initial=0)))
    size = 1 if largest < 2**7 else 2 if largest < 2**15 else 4 if largest < 2**31 else 8
    return size, numbers.astype(_INTEGERS[size]).tobytes()


def unpack_integers(size: int, data: bytes) -> NDArray[np.signedinteger[Any]]:
    """Returns the numbers that `pack_integers` packed, as a read-only view of `data`."""
    return np.frombuffer(data, _INTEGERS[size])


def pack_with_outliers(numbers: NDArray[np.signedinteger[Any]]) -> list[Any]:
    """Packs numbers from zero up, of which a few may be far larger than the rest.

    Each is saved as its distance from the least. Where that does not fit, the largest value of the size marks
    it as an outlier, and it is saved apart.
    """
    least = int(numbers.min())
    distances = (numbers - least).astype(np.uint64)
    marks = {size: np.uint64(2 ** (8 * size) - 1) for size in (1, 2, 4, 8)}
    size = min(marks, key=lambda size: size * len(distances) + 8 * np.count_nonzero(distances >= marks[size]))
    usual = np.minimum(distances, marks[size]).astype(f"<u{size}")
    return [least, size, usual.tobytes(), *pack_integers(numbers[distances >= marks[size]])]


def unpack_with_outliers(fields: list[Any]) -> NDArray[np.int64]:
    least, size, data, *outliers = fields
    usual = np.frombuffer(data, f"<u{size}")
    numbers: NDArray[np.int64] = usual.astype(np.int64) + int(least)
    numbers[usual == np.iinfo(usual.dtype).max] = unpack_integers(*outliers)
    return numbers


def pack_texts(texts: Iterable[str]) -> list[str] | list[bytes]:
    """Returns the texts as strings, which load fastest.

    If any holds a lone surrogate, which a MessagePack string cannot, it returns them all as bytes.
    """
    packed = list(texts)
    try:
        "".join(packed).encode()
    except UnicodeEncodeError:
        return list(map(utf8, packed))
    return packed


def unpack_texts(packed: list[Any]) -> list[str]:
    if packed and isinstance(packed[0], bytes):
        return [str(text, "utf-8", "surrogatepass") for text in packed]
    "".join(packed)  # The cheapest check that all are text.
    return packed
