"""Parses logfmt: lines of `key=value` pairs. A value with spaces is quoted and escaped as in Go."""

import re
from collections.abc import Container

from pipeline.core.limits import MAX_ARRAY_ELEMENTS
from pipeline.core.messages import Messages
from pipeline.formats.charsets import DAMAGE, without_damage
from pipeline.formats.payloads import NO_EVENTS, TOO_MANY_EVENTS, Payloads, gather_records
from pipeline.formats.records import Decoded, Unusable
from pipeline.formats.text import texts_of

_IN_QUOTES = r'(?:[^"\\]++|\\.?)*+'
# Quoted text with no key is passed over whole, so that nothing in it is taken for a pair.
_PAIR = re.compile(rf'([^\s="]++)(?:(=)(?:(")({_IN_QUOTES})("?)|(\S*+)))?|"{_IN_QUOTES}"?', re.ASCII)
_ESCAPE = re.compile(r"(?:\\u[0-9a-fA-F]{4})++|\\x[0-7][0-9a-fA-F]|\\.")
_ESCAPED = dict(zip('abfnrtv"\\/', '\a\b\f\n\r\t\v"\\/', strict=True))
_NO_PAIRS = Unusable("invalid_logfmt", "the line has no key=value")
_UNCLOSED = Unusable("invalid_logfmt", "has a quote that is never closed")


class LogfmtFormat:
    """Parses each line to a record. It keeps only the keys in `names`, unless that is None."""

    def __init__(self, encoding: str, names: Container[str] | None) -> None:
        self._names = names
        self._encoding = encoding

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        return gather_records(
            [
                _events(text, self._names) if type(text) is str else text
                for text in texts_of(payloads, self._encoding)
            ]
        )


def _events(text: str, names: Container[str] | None) -> object:
    if "\n" not in text:
        return read_logfmt(text, names)
    lines = text.split("\n", MAX_ARRAY_ELEMENTS)
    if len(lines) > MAX_ARRAY_ELEMENTS:
        return TOO_MANY_EVENTS
    return [read_logfmt(line, names) for line in lines if line.strip()] or NO_EVENTS


def read_logfmt(line: str, names: Container[str] | None = None) -> object:
    """Parses a line to a dict, or to an Unusable if it has no pair. Only `names` are kept, if given.

    A key with no value is true. Of repeated keys the last counts.
    """
    event: dict[str, object] = {}
    has_pair = False
    for match in _PAIR.finditer(line):
        key, equals, opening, quoted, closing, bare = match.groups()
        has_pair = has_pair or bool(equals)
        if names is not None and key not in names:
            continue
        if opening:
            event[key] = _unescaped(quoted) if closing else _UNCLOSED
        elif equals:
            event[key] = bare
        elif key:
            # A word of unquoted prose must not replace a pair's value.
            event.setdefault(key, True)
    if not has_pair:
        return _NO_PAIRS
    return without_damage(event) if DAMAGE in line else event


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(_unescape_match, text) if "\\" in text else text


def _unescape_match(escape: re.Match[str]) -> str:
    text = escape[0]
    if len(text) == 2:
        return _ESCAPED.get(text[1], text)
    if text[1] == "x":
        return chr(int(text[2:], 16))
    return bytes.fromhex(text.replace("\\u", "")).decode("utf-16-be", "surrogatepass")
