"""Decodes bytes to text in such a way that a bad byte spoils only its own field."""

import codecs

from pipeline.formats.records import Unusable
from pipeline.transforms.encodings import detect_encoding

# Stands for bytes that could not be decoded: a noncharacter and a lone surrogate, which no text holds.
DAMAGE = "\ufdd0\udfff"
# The name of the codecs' error handler that writes DAMAGE.
MARK_DAMAGE = "sketchpipe.mark_damage"
codecs.register_error(MARK_DAMAGE, lambda error: (DAMAGE, getattr(error, "end", 0)))

_DAMAGED = Unusable("invalid_encoding", "is not valid text; set `encoding`, such as windows-1252")


def decode_text(data: bytes, encoding: str) -> str:
    """Decodes bytes, with DAMAGE for those that are not valid. A byte order mark outranks `encoding`."""
    encoding, start = detect_encoding(data, encoding)
    return data[start:].decode(encoding, MARK_DAMAGE)


def without_damage(value: object) -> object:
    """Returns the value with an Unusable in place of each text within it that holds DAMAGE."""
    if type(value) is str:
        return _DAMAGED if DAMAGE in value else value
    if type(value) is list:
        return list(map(without_damage, value))
    if type(value) is dict:
        return dict(zip(value, map(without_damage, value.values()), strict=True))
    return value
