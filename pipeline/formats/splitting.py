"""Cuts a message into the payloads of its events. There is always at least one, if only a `Refused`."""

import codecs

from pipeline.core.limits import MAX_ARRAY_ELEMENTS
from pipeline.formats.charsets import decode_text
from pipeline.formats.payloads import NO_EVENTS, TOO_MANY_EVENTS, Refused
from pipeline.formats.records import Unusable
from pipeline.transforms.encodings import detect_encoding

_BAD_LENGTH = Refused.because(Unusable("bad_length", "a length runs past the message's end; check `split`"))


def split_lines(payload: bytes, encoding: str) -> list[bytes]:
    """Cuts a payload into its lines, and leaves out the blank ones."""
    detected, start = detect_encoding(payload, encoding)
    mark = b""
    if start or "\n".encode(detected) != b"\n":
        # A line alone could not tell its encoding, and in wide text or EBCDIC a byte of 10 need not end one.
        payload, mark = decode_text(payload, encoding).encode(errors="surrogatepass"), codecs.BOM_UTF8
    lines = payload.rstrip(b"\r\n").split(b"\n", MAX_ARRAY_ELEMENTS)
    if len(lines) > MAX_ARRAY_ELEMENTS:
        return [Refused.because(TOO_MANY_EVENTS)]
    return [mark + line for line in lines if line.strip()] or [Refused.because(NO_EVENTS)]


def split_by_lengths(payload: bytes, encoding: str = "") -> list[bytes]:
    """Cuts a payload whose events each follow a varint length, as Protobuf's writeDelimitedTo puts it."""
    pieces: list[bytes] = []
    position = 0
    while position < len(payload):
        if len(pieces) == MAX_ARRAY_ELEMENTS:
            return [Refused.because(TOO_MANY_EVENTS)]
        if (span := next_piece(payload, position)) is None:
            return [*pieces, _BAD_LENGTH]
        pieces.append(payload[span[0] : span[1]])
        position = span[1]
    return pieces or [Refused.because(NO_EVENTS)]


def next_piece(data: bytes, position: int) -> tuple[int, int] | None:
    """Returns the start and end of the event whose length is at `position`, or None if it is cut short."""
    if (prefix := read_varint(data, position)) is None:
        return None
    length, start = prefix
    return (start, start + length) if start + length <= len(data) else None


def read_varint(data: bytes, position: int) -> tuple[int, int] | None:
    """Returns the unsigned varint at `position` and the position after it, or None if it does not end."""
    number = 0
    for index, byte in enumerate(data[position : position + 10]):
        number |= (byte & 127) << 7 * index
        if byte < 128:
            return number, position + index + 1
    return None


def varint(number: int) -> bytes:
    """Encodes a number as an unsigned varint."""
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


SPLITTERS = {"lines": split_lines, "length_prefixed": split_by_lengths}
