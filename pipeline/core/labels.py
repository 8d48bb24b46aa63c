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
# An item that ends as a hashed label does is hashed too, or it could equal another item's label.
_LOOKS_ALTERED = re.compile(r"~[0-9a-f]{16}\Z")


def escape(text: str) -> str:
    """Replaces each character that is unsafe to show with its backslash escape."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def excerpt(value: object) -> str:
    """Returns the start of any decoded value, safe to show: text and bytes in quotes, the rest as JSON."""
    if isinstance(value, bytes):
        value = value[: 4 * _EXCERPT_CHARACTERS].decode(errors="surrogateescape")
    # Single quotes, so that the double quotes in a JSON message need no backslashes.
    pieces = [f"'{value[:_EXCERPT_CHARACTERS]}'"] if isinstance(value, str) else _AS_JSON.iterencode(value)
    text = ""
    for piece in pieces:
        text += piece[: _EXCERPT_CHARACTERS + 1]
        if len(text) > _EXCERPT_CHARACTERS:
            text = f"{text[:_EXCERPT_CHARACTERS]}..."
            break
    return escape(_UNDECODED.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", text))


def as_label(item: str) -> str:
    """Returns a short, safe label that no other item has.

    That is the item itself if possible, and otherwise its escaped beginning, `~` and its hash.
    """
    plain = len(item) <= MAX_LABEL_CHARACTERS and item != OVERFLOW_LABEL and not _UNSAFE.search(item)
    if plain and not _LOOKS_ALTERED.search(item):
        return item
    suffix = f"~{xxh3_64_hexdigest(utf8(item))}"
    return escape(item[:MAX_LABEL_CHARACTERS])[: MAX_LABEL_CHARACTERS - len(suffix)] + suffix


def utf8(item: str) -> bytes:
    """Encodes an item as UTF-8, including the lone surrogates that JSON can hold."""
    return item.encode("utf-8", "surrogatepass")
