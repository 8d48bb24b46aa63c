"""Text: the whole message as `$value`, and the named groups of a pattern as its fields."""

from dataclasses import replace
from itertools import repeat
from typing import Any

from pipeline.core.messages import Messages
from pipeline.formats.charsets import DAMAGE, decode_text, without_damage
from pipeline.formats.payloads import Payloads, gather, refusal
from pipeline.formats.records import Decoded, Documents, Unusable
from pipeline.transforms.patterns import Pattern, compile_pattern

_NO_MATCH = Unusable("no_match", "the text does not match the pattern")


class _Matches:
    def __init__(self, matches: list[Any], pattern: Pattern) -> None:
        self._matches = matches
        self._pattern = pattern

    def __len__(self) -> int:
        return len(self._matches)

    def member(self, name: str) -> list[Any]:
        if name not in self._pattern.names:
            return [None] * len(self)
        return _checked(self._pattern.group(name, self._matches))

    def whole(self) -> list[Any]:
        return _checked(self._pattern.texts(self._matches))


class TextFormat:
    def __init__(self, pattern: str | None, encoding: str) -> None:
        self._pattern = compile_pattern(pattern) if pattern else None
        self._encoding = encoding

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        texts = texts_of(payloads, self._encoding)
        if self._pattern is None:
            decoded = gather(texts)
            return replace(decoded, records=Documents(_checked(decoded.records.whole())))
        search = self._pattern.search
        decoded = gather([(search(text) or _NO_MATCH) if type(text) is str else text for text in texts])
        return replace(decoded, records=_Matches(decoded.records.whole(), self._pattern))


def texts_of(payloads: Any, encoding: str) -> list[Any]:
    """Without their line ends, which some producers send along. An Unusable where there is no text."""
    if encoding == "utf-8" and all(payloads):
        joined = b"".join(payloads)
        if joined.isascii() and b"\0" not in joined:
            return list(map(str.rstrip, map(bytes.decode, payloads), repeat("\r\n")))
    return [refusal(one) or decode_text(one, encoding).rstrip("\r\n") for one in payloads]


def _checked(column: list[Any]) -> list[Any]:
    return list(map(without_damage, column)) if DAMAGE in "".join(filter(None, column)) else column
