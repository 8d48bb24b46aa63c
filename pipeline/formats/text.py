"""Parses text: the whole message is `$value`, and the named groups of a pattern are its fields."""

from dataclasses import replace
from itertools import repeat
from typing import Any

from pipeline.core.messages import Messages
from pipeline.formats.charsets import DAMAGE, decode_text, without_damage
from pipeline.formats.payloads import Payloads, fault_of, gather_records
from pipeline.formats.records import Decoded, Documents, Unusable
from pipeline.transforms.patterns import Pattern, compile_pattern

_NO_MATCH = Unusable("no_match", "the text does not match the pattern")


class _Matches:
    """Records that are matches of a pattern. A group is taken out only when it is asked for."""

    def __init__(self, matches: list[Any], pattern: Pattern) -> None:
        self._matches = matches
        self._pattern = pattern

    def __len__(self) -> int:
        return len(self._matches)

    def member(self, name: str) -> list[Any]:
        if name not in self._pattern.names:
            return [None] * len(self)
        return _mark_damaged(self._pattern.group(name, self._matches))

    def whole(self) -> list[Any]:
        return _mark_damaged(self._pattern.texts(self._matches))


class TextFormat:
    """Parses each payload to its text or, given a pattern, to its match."""

    def __init__(self, pattern: str | None, encoding: str) -> None:
        self._pattern = compile_pattern(pattern) if pattern else None
        self._encoding = encoding

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        texts = texts_of(payloads, self._encoding)
        if self._pattern is None:
            decoded = gather_records(texts)
            return replace(decoded, records=Documents(_mark_damaged(decoded.records.whole())))
        search = self._pattern.search
        decoded = gather_records(
            [(search(text) or _NO_MATCH) if type(text) is str else text for text in texts]
        )
        return replace(decoded, records=_Matches(decoded.records.whole(), self._pattern))


def texts_of(payloads: Any, encoding: str) -> list[Any]:
    """Decodes each payload to text, without the line end that some producers send along.

    Gives an Unusable where there is no text.
    """
    if encoding == "utf-8" and all(payloads):
        joined = b"".join(payloads)
        if joined.isascii() and b"\0" not in joined:
            return list(map(str.rstrip, map(bytes.decode, payloads), repeat("\r\n")))
    return [fault_of(payload) or decode_text(payload, encoding).rstrip("\r\n") for payload in payloads]


def _mark_damaged(column: list[Any]) -> list[Any]:
    """Returns the texts with an Unusable in place of each that could not be decoded."""
    return list(map(without_damage, column)) if DAMAGE in "".join(filter(None, column)) else column
