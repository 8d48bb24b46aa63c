"""The kernel's interface. Arrays of numbers cross it as bytes: 64 bits each, in the machine's order."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, final

@final
class Column(Collection[Any]):
    """A value for each row. It never changes, and holds texts and integers without Python objects."""

    def __init__(self, distinct: list[Any], codes: bytes) -> None:
        """Each row has the value `distinct[code]`."""
    def __len__(self) -> int: ...
    def __contains__(self, value: object) -> bool: ...
    def __iter__(self) -> Iterator[Any]: ...
    def to_list(self) -> list[Any]: ...
    def with_inserted(self, rows: list[int], inserted: list[Any]) -> Column:
        """A longer column, in which `rows` have the inserted values."""
    def spelled(self) -> Column | None:
        """Texts as they are, integers as their digits and None as "". None if there is any other value."""
    def longest(self) -> int:
        """The most characters in any spelling."""
    def absent(self) -> bytes:
        """A byte for each row, which is 1 where the value is None."""
    def integers(self) -> bytes | None:
        """None unless every value is an integer that fits."""
    def encode(self) -> tuple[list[Any], bytes]:
        """The inverse of the constructor, in order of first occurrence. Equal floats may get two codes."""

@final
class JsonReader:
    def __init__(self, columns: list[list[list[str]]], max_bytes: int) -> None:
        """Each column is given as the paths at which its value may stand, and a path as names."""
    def read(self, payloads: list[bytes | None]) -> tuple[list[Column], list[int]]:
        """The columns, with a row for each payload that it took, and the indexes of those that it declined.

        It takes only strict JSON objects in which each column has at most one value, a plain scalar.
        """

@final
class Counts:
    """How often each text came, in order of first occurrence."""

    def __init__(self, parts: Sequence[Counts] = ()) -> None:
        """The sum of `parts`."""
    def __len__(self) -> int: ...
    def total(self) -> int: ...
    def to_dict(self) -> dict[str, int]: ...
    def item_hashes(self) -> bytes:
        """XXH3 of each text."""
    def murmur_hashes(self, seed: int) -> bytes | None:
        """MurmurHash3 of each text, in 16 bytes. None if a text is empty or has a lone surrogate."""
    def amounts(self) -> bytes: ...

def count(cells: list[Counts], places: bytes, items: Column | list[str], weights: list[int] | None) -> None:
    """Adds each row's item to `cells[place]`. A row whose place is negative is left out."""
