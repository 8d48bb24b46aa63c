"""A column of values, one for each row, and what can be done with it.

A column is either a Python list or the kernel's `Column`, which makes Python objects only when it is asked
for them. Both can be iterated and have a length. For all else, call the functions here: no other module tells
the two kinds apart.
"""

from collections.abc import Iterable
from types import NoneType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline import kernel

Values: TypeAlias = "list[Any] | kernel.native.Column"
# For each row, an index into some other sequence.
Indexes = NDArray[np.intp]
# For each row, whether it is marked.
Mask = NDArray[np.bool_]


class DictionaryEncoded(NamedTuple):
    """A column that is stored as its distinct values and a code for each row: `distinct[code]`."""

    distinct: list[Any]
    codes: Indexes

    def expand(self, results: list[Any]) -> Values:
        """Turns a result for each distinct value into a column with a result for each row."""
        if kernel.is_on:
            return kernel.native.Column(results, as_words(self.codes))
        return [results[code] for code in self.codes.tolist()]


def encode(values: Values) -> DictionaryEncoded:
    """Dictionary-encodes a column, in order of first occurrence. The values of a list must be hashable."""
    if not isinstance(values, list):
        distinct, codes = values.encode()
        return DictionaryEncoded(distinct, np.frombuffer(codes, np.int64))
    code_of = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return DictionaryEncoded(
        list(code_of), np.fromiter(map(code_of.__getitem__, values), np.intp, len(values))
    )


def encode_with_repeats(values: list[Any]) -> DictionaryEncoded:
    """Gives each row a code of its own, for values whose repeats cannot be found or are not worth finding."""
    return DictionaryEncoded(values, np.arange(len(values)))


def deduplicate_if_cheap(values: Values) -> tuple[list[Any], Indexes | slice]:
    """Returns the values to work on, and `rows`, such that `results[rows]` has a result for each row.

    The kernel finds repeats cheaply, so its column gives each value once. A list is returned whole.
    """
    return (values, slice(None)) if isinstance(values, list) else encode(values)


def as_list(values: Values) -> list[Any]:
    """Returns the values as Python objects. A list is not copied."""
    return values if isinstance(values, list) else values.to_list()


def as_texts(values: Values) -> tuple[Values, Mask | None] | None:
    """Converts a column of texts, integers and None to texts. Returns None if it has any other value.

    None becomes the empty text. The mask marks those rows, and is left out if there are none.
    """
    texts: Values | None
    if isinstance(values, list):
        kinds = set(map(type, values))
        if kinds == {str}:
            return values, None
        if not kinds <= {str, int, NoneType}:
            return None
        try:
            texts = ["" if value is None else str(value) for value in values]
        except ValueError:  # more digits than Python agrees to print
            return None
        absent = as_mask([value is None for value in values] if NoneType in kinds else [])
    else:
        texts, absent = values.as_texts(), as_mask(values.absent())
    if texts is None:
        return None
    return texts, absent if absent.any() else None


def as_integers(values: Values) -> NDArray[np.int64] | None:
    """Converts a column to an array. Returns None unless it has values, and all are integers of 64 bits."""
    if not isinstance(values, list):
        words = values.integers()
        return np.frombuffer(words, np.int64) if words else None
    try:
        return np.fromiter(values, np.int64, len(values)) if all_of_type(values, int) else None
    except OverflowError:
        return None


def longest_text(texts: Values) -> int:
    """Returns the length of the longest text in a column, in characters."""
    return max(map(len, texts), default=0) if isinstance(texts, list) else texts.longest()


def lengths_of(values: Values) -> NDArray[np.intp]:
    return np.fromiter(map(len, values), np.intp, len(values))


def all_of_type(values: list[Any], kind: type) -> bool:
    """Whether there are values, and all have exactly this type. A wrong first value spares the pass."""
    return bool(values) and type(values[0]) is kind and set(map(type, values)) == {kind}


def as_mask(flags: Iterable[int]) -> Mask:
    """Makes an array of an iterable of bools. Going through `bytes` is the quickest way."""
    return np.frombuffer(bytes(flags), np.bool_)


def as_words(numbers: NDArray[Any]) -> bytes:
    """Packs integers as the kernel takes them: 64 bits each, in the machine's byte order."""
    return numbers.astype(np.int64, copy=False).tobytes()
