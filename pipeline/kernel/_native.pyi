"""The kernel's interface. Arrays of numbers cross it as bytes: 64 bits each, in the machine's order."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, final

@final
class Column(Collection[Any]):
    """A value for each row. It never changes, and holds texts and integers without Python objects."""

    def __init__(self, distinct: list[Any], codes: bytes) -> None:
        """Makes a column in which each row has the value `distinct[code]`."""
    def __len__(self) -> int: ...
    def __contains__(self, value: object) -> bool: ...
    def __iter__(self) -> Iterator[Any]: ...
    def to_list(self) -> list[Any]: ...
    def with_inserted(self, rows: list[int], inserted: list[Any]) -> Column:
        """Returns a longer column, in which `rows` have the inserted values."""
    def as_texts(self) -> Column | None:
        """Converts the values to texts: integers to their digits, and None to "".

        Returns None if there is any value but a text, an integer or None.
        """
    def longest(self) -> int:
        """Returns the length of the longest value as a text, in characters."""
    def absent(self) -> bytes:
        """Returns a byte for each row, which is 1 where the value is None."""
    def integers(self) -> bytes | None:
        """Returns the values as an array, or None unless every one is an integer of 64 bits."""
    def encode(self) -> tuple[list[Any], bytes]:
        """Returns the distinct values, in order of first occurrence, and each row's code.

        It is the inverse of the constructor. Equal floats may get two codes.
        """

@final
class JsonReader:
    """Reads columns of scalars out of JSON objects."""

    def __init__(self, columns: list[list[list[str]]], max_bytes: int) -> None:
        """Takes each column as the paths at which its value may stand, and each path as names."""
    def read(self, payloads: list[bytes | None]) -> tuple[list[Column], list[int]]:
        """Returns the columns, with a row for each payload that it took, and the indexes of the others.

        It takes only strict JSON objects in which each column has at most one value, a plain scalar.
        """

@final
class Counts:
    """Exact counts of texts, in order of first occurrence."""

    def __init__(self, parts: Sequence[Counts] = ()) -> None:
        """Begins with the sum of `parts`."""
    def __len__(self) -> int: ...
    def total(self) -> int: ...
    def to_dict(self) -> dict[str, int]: ...
    def item_hashes(self) -> bytes:
        """Returns the XXH3 hash of each text."""
    def murmur_hashes(self, seed: int) -> bytes | None:
        """Returns each text's MurmurHash3 in 16 bytes, or None if one is empty or has a lone surrogate."""
    def amounts(self) -> bytes:
        """Returns the count of each text."""

def count(
    cells: list[Counts], cell_indexes: bytes, items: Column | list[str], weights: list[int] | None
) -> None:
    """Adds each row's item to its cell, as `cell_indexes` gives it. A negative index leaves the row out."""
