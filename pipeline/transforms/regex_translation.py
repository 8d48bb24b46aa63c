"""Translates a Python regular expression for RE2, from the tree that Python's own parser makes of it.

Text is rewritten with one byte for each character, so that RE2 reads it as Python's `re` would.
The two differ on `\\w`, `\\d`, `\\s`, `\\b`, `$` and ignoring case, and RE2 takes no lone surrogate.
But a pattern tells only a few kinds of character apart. Python says which characters each part of the
pattern takes, characters that all parts treat alike get one byte, and RE2 sees nothing but those bytes.
"""

import re
import sys
from collections.abc import Collection
from functools import cache
from re import _parser  # type: ignore[attr-defined]
from typing import Any

import numpy as np

# A set of characters, as sorted ranges of code points: (start, end, start, end, ...), with ends excluded.
Characters = tuple[int, ...]

NEWLINE: Characters = (10, 11)
_END = sys.maxunicode + 1
# The bytes that RE2's `\b` treats as word characters.
_WORD_BYTES = [byte for byte in range(256) if re.match(rb"\w", bytes([byte]))]

# A pattern in RE2's syntax. Its sets of characters are written out later, once the alphabet is known.
_Pieces = list[str | Characters]

_MAX_REPEAT = 1000
_CATEGORIES = {
    "CATEGORY_DIGIT": r"\d",
    "CATEGORY_NOT_DIGIT": r"\D",
    "CATEGORY_SPACE": r"\s",
    "CATEGORY_NOT_SPACE": r"\S",
    "CATEGORY_WORD": r"\w",
    "CATEGORY_NOT_WORD": r"\W",
}
_UNSUPPORTED = {
    "ASSERT": "looks ahead or behind",
    "ASSERT_NOT": "looks ahead or behind",
    "GROUPREF": "refers back to a group",
    "GROUPREF_EXISTS": "refers back to a group",
    "ATOMIC_GROUP": "has an atomic group",
    "POSSESSIVE_REPEAT": "has a possessive repeat",
}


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


def translate(pattern: str, captures: bool, numbered: bool) -> tuple[str, Alphabet]:
    """Returns the pattern for RE2, and the alphabet in which its texts must be encoded.

    With `captures`, the named groups still capture, in their order. With `numbered` as well, all groups do.
    Raises InexpressibleError if RE2 would not match as Python does.
    """
    tree = _parser.parse(pattern)
    kept = range(1, tree.state.groups) if numbered else tree.state.groupdict.values()
    writer = _Writer(set(kept) if captures else set())
    pieces = writer.sequence(tree, tree.state.flags)
    if len(writer.words) > 1 or len(writer.every_line) > 1:
        raise InexpressibleError("changes the meaning of \\b or $ midway")
    sets = {piece for piece in pieces if isinstance(piece, tuple)}
    alphabet = Alphabet(sets, next(iter(writer.words), None), True in writer.every_line)
    classes = {characters: alphabet.as_class(characters) for characters in sets}
    return "".join(piece if isinstance(piece, str) else classes[piece] for piece in pieces), alphabet


class _Writer:
    """Walks Python's parse tree, and writes each node in RE2's syntax."""

    def __init__(self, captured: set[int]) -> None:
        self._captured = captured
        # The meanings that `\b` and `$` have had so far. An alphabet can serve only one of each.
        self.words: set[Characters] = set()
        self.every_line: set[bool] = set()

    def sequence(self, nodes: Any, flags: int) -> _Pieces:
        return [piece for kind, value in nodes for piece in self._node(str(kind), value, flags)]

    def _node(self, kind: str, value: Any, flags: int) -> _Pieces:
        if kind == "LITERAL" and not flags & re.IGNORECASE:
            return [(value, value + 1)]
        if kind in ("LITERAL", "NOT_LITERAL", "ANY", "IN"):
            source = "." if kind == "ANY" else f"[{_set_member(kind, value)}]"
            return [characters_of(source, flags & (re.IGNORECASE | re.DOTALL | re.ASCII))]
        if kind == "AT":
            return [self._anchor(str(value), flags)]
        if kind == "BRANCH":
            choices = [piece for choice in value[1] for piece in ("|", *self.sequence(choice, flags))]
            return ["(?:", *choices[1:], ")"]
        if kind == "SUBPATTERN":
            number, added, removed, body = value
            if added & (re.ASCII | re.UNICODE) & ~flags:
                # Python's search then misses some matches: it picks their first character by the outer flag.
                raise InexpressibleError("switches between ASCII and Unicode midway")
            opening = "(" if number in self._captured else "(?:"
            return [opening, *self.sequence(body, (flags | added) & ~removed), ")"]
        if kind in ("MAX_REPEAT", "MIN_REPEAT"):
            return [*self._repeat(flags, *value), "?" if kind == "MIN_REPEAT" else ""]
        raise InexpressibleError(_UNSUPPORTED.get(kind, "has a part that RE2 lacks"))

    def _repeat(self, flags: int, least: int, most: int, body: Any) -> _Pieces:
        endless = most == _parser.MAXREPEAT
        if (least if endless else most) > _MAX_REPEAT:
            raise InexpressibleError(f"counts a repeat past {_MAX_REPEAT:,}")
        # If the body can be empty, both engines match the same texts, but may capture different groups.
        if self._captured and most > max(least, 1) and body.getwidth()[0] == 0:
            raise InexpressibleError("repeats a part that can be empty")
        return ["(?:", *self.sequence(body, flags), f"){{{least},{'' if endless else most}}}"]

    def _anchor(self, name: str, flags: int) -> str:
        if name in ("AT_BOUNDARY", "AT_NON_BOUNDARY"):
            self.words.add(characters_of(r"[\w]", flags & re.ASCII))
            return r"\b" if name == "AT_BOUNDARY" else r"\B"
        multiline = bool(flags & re.MULTILINE)
        if name == "AT_END" or (name == "AT_BEGINNING" and multiline):
            self.every_line.add(multiline)
            return "(?m:$)" if name == "AT_END" else "(?m:^)"
        return r"\z" if name == "AT_END_STRING" else r"\A"


def _set_member(kind: str, value: Any) -> str:
    """Writes a node as a part of a character class, in Python's syntax and without the brackets."""
    if kind == "IN":
        return "".join(_set_member(str(inner), part) for inner, part in value)
    if kind == "RANGE":
        return "-".join(_set_member("LITERAL", end) for end in value)
    if kind == "CATEGORY":
        return _CATEGORIES[str(value)]
    if kind == "NEGATE":
        return "^"
    character = f"\\U{value:08x}"
    return f"^{character}" if kind == "NOT_LITERAL" else character
