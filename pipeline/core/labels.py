"""Makes any item safe to show, in a label, a log or a terminal, while different items stay different."""

import json
import re

from xxhash import xxh3_64_hexdigest

OVERFLOW_LABEL = "__overflow__"
MAX_LABEL_CHARACTERS = 128
_EXCERPT_CHARACTERS = 80

# Control codes, line and direction marks, and lone surrogates. Listed rather than taken from
# isprintable(), which changes with Python's Unicode version: group labels are part of stored state.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_AS_JSON = json.JSONEncoder(ensure_ascii=False, skipkeys=True, default=str)
_LOOKS_ALTERED = re.compile(r"~[0-9a-f]{16}\Z")


def escape(text: str) -> str:
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def excerpt(value: object) -> str:
    """The beginning of any decoded value: text and bytes in quotes, the rest as JSON."""
    if isinstance(value, bytes):
        value = value[: 4 * _EXCERPT_CHARACTERS].decode(errors="surrogateescape")
    # Single quotes spare a message of JSON a backslash before each of its own.
    pieces = [f"'{value[:_EXCERPT_CHARACTERS]}'"] if isinstance(value, str) else _AS_JSON.iterencode(value)
    text = ""
    for piece in pieces:
        text += piece[: _EXCERPT_CHARACTERS + 1]
        if len(text) > _EXCERPT_CHARACTERS:
            text = f"{text[:_EXCERPT_CHARACTERS]}..."
            break
    return escape(_UNDECODED.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", text))


def as_label(item: str) -> str:
    """The item itself, or where that will not do, its escaped beginning, `~` and its hash."""
    plain = len(item) <= MAX_LABEL_CHARACTERS and item != OVERFLOW_LABEL and not _UNSAFE.search(item)
    if plain and not _LOOKS_ALTERED.search(item):
        return item
    return (
        f"{escape(item[:MAX_LABEL_CHARACTERS])[: MAX_LABEL_CHARACTERS - 17]}~{xxh3_64_hexdigest(utf8(item))}"
    )


def utf8(item: str) -> bytes:
    """UTF-8 that also carries lone surrogates, which JSON can hold."""
    return item.encode("utf-8", "surrogatepass")
