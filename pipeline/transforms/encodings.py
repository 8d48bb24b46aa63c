"""Checks the names of text encodings, and detects an encoding from the first bytes of the data.

Configs, files and messages all use it.
"""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_MARK = re.compile(b"|".join(_MARKS))
_UNMARKED_UTF16 = re.compile(rb"(?P<le>(?:[\t-~]\0){2})|(?:\0[\t-~]){2}")


def parse_encoding(value: object) -> str:
    """Returns Python's canonical name for a text encoding, or raises ValueError."""
    try:
        name = codecs.lookup(str(value)).name
        # Raises for the codecs that cannot decode any bytes to text, such as base64 and idna.
        b"\xff ".decode(name, "backslashreplace")
    except (LookupError, ValueError):
        raise ValueError("unknown encoding; use a name such as windows-1252, shift_jis or utf-16") from None
    return "utf-8" if name == "utf-8-sig" else name


def detect_encoding(data: bytes, encoding: str = "utf-8") -> tuple[str, int]:
    """Returns the encoding of `data`, and the length of its byte-order mark.

    A mark overrides `encoding`. UTF-16 with no mark is recognized if it begins with ASCII characters.
    """
    if mark := _MARK.match(data):
        return _MARKS[mark[0]], mark.end()
    if encoding in ("utf-8", "utf-16") and (wide := _UNMARKED_UTF16.match(data)):
        return "utf-16-le" if wide["le"] else "utf-16-be", 0
    if encoding in ("utf-16", "utf-32"):
        return f"{encoding}-le", 0
    return encoding, 0
