"""Rewrites text with one byte for each character, so that RE2 reads it as Python's `re` would.

The two differ on `\\w`, `\\d`, `\\s`, `\\b`, `$` and ignoring case, and RE2 takes no lone surrogate.
But a pattern tells only a few kinds of character apart. Python says which characters each part of the
pattern takes, characters that all parts treat alike get one byte, and RE2 sees nothing but those bytes.
"""

import re
import sys
from collections.abc import Collection
from functools import cache

import numpy as np

# A set of characters, as sorted ranges of code points: (start, end, start, end, ...), with ends excluded.
Characters = tuple[int, ...]

NEWLINE: Characters = (10, 11)
_END = sys.maxunicode + 1
# The bytes that RE2's `\b` treats as word characters.
_WORD_BYTES = [byte for byte in range(256) if re.match(rb"\w", bytes([byte]))]


class InexpressibleError(Exception):
    """RE2 cannot match as Python does. The message completes the sentence "this pattern ..."."""


@cache
def _every_character() -> str:
    return np.arange(_END, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")


@cache
def characters_of(one_character: str, flags: int) -> Characters:
    """Returns all characters that match `one_character`, a Python pattern for a single character."""
    runs = re.finditer(f"{one_character}+", _every_character(), flags)
    return tuple(edge for run in runs for edge in run.span())


class Alphabet:
    """Maps characters to bytes for one pattern. Characters that are in the same `sets` share a byte.

    `words` are the word characters for `\\b`, or None if the pattern has no `\\b` or `\\B`.

    RE2's `(?m:$)` stops before the byte of a newline. Unless `every_line` is set, only a newline that ends
    the text gets that byte, which makes it Python's plain `$`.
    """

    def __init__(self, sets: Collection[Characters], words: Characters | None, every_line: bool) -> None:
        columns = list({*sets, NEWLINE, words or ()})
        # Between two edges, all characters are in the same sets.
        edges = {edge for column in columns for edge in column}
        self._edges = np.array(sorted({0, *edges} - {_END}), np.uint32)
        inside = np.array([np.searchsorted(column, self._edges, "right") % 2 for column in columns], np.bool_)
        # Ranges that are in the same sets are of one kind, and each kind gets a byte.
        kinds, kind_at = np.unique(inside, axis=1, return_inverse=True)
        self._kinds_in = dict(zip(columns, kinds, strict=True))
        letters = list(_WORD_BYTES) if words else []
        others = [byte for byte in range(256) if byte != ord("\n") and byte not in letters]
        try:
            codes = [(letters if is_word else others).pop() for is_word in self._kinds_in[words or ()]]
        except IndexError:
            raise InexpressibleError("names too many different characters") from None
        self._codes = np.array(codes, np.uint8)
        if every_line:
            self._codes[self._kinds_in[NEWLINE]] = ord("\n")
        self._code_at = self._codes[kind_at.ravel()]
        self._ascii = self._look_up("".join(map(chr, range(256))))

    def as_class(self, characters: Characters) -> str:
        """Writes one of the sets as a character class of RE2."""
        kinds = self._kinds_in[characters]
        codes = self._codes[kinds].tolist()
        if kinds[self._kinds_in[NEWLINE]].any():
            codes.append(ord("\n"))
        return "[" + ("".join(f"\\x{code:02x}" for code in codes) or r"^\x00-\xff") + "]"

    def encode(self, text: str) -> bytes:
        """Returns a byte for each character, so that positions in the result are positions in the text."""
        data = text.encode().translate(self._ascii) if text.isascii() else self._look_up(text)
        return data[:-1] + b"\n" if text[-1:] == "\n" else data

    def _look_up(self, text: str) -> bytes:
        points = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4")
        return self._code_at[self._edges.searchsorted(points, "right") - 1].tobytes()
