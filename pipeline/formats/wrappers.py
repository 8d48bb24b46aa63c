"""Takes off what lies around a payload: base64, a registry's frame, compression.

Each function gives the bytes inside, or a `Refused` that says why there are none.
"""

import zlib
from collections.abc import Callable
from itertools import repeat
from typing import Any

import zstandard

from pipeline.config.units import format_size
from pipeline.core.limits import MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES
from pipeline.formats.payloads import Payloads, Refused
from pipeline.formats.records import Unusable
from pipeline.transforms.steps import StepError, from_base64

_GZIP, _ZSTANDARD = b"\x1f\x8b\x08", b"\x28\xb5\x2f\xfd"
GLUE_HEADS, GLUE_BYTES = (b"\3\0", b"\3\5"), 18
APICURIO_BYTES = 9
_OTHER_COMPRESSORS = {
    b"\x04\x22\x4d\x18": "LZ4",
    b"\xff\x06\0\0sNaPpY": "Snappy",
    b"\x82SNAPPY": "Snappy",
    b"\xfd7zXZ": "xz",
    b"BZh9": "bzip2",
    b"\x78\x9c": "zlib",
    b"\x78\xda": "zlib",
    b"\x78\x01": "zlib",
}
# The bytes to decompress at a time. Zstandard's reader has no limit on its output, but these give at most
# 8 MiB.
_ZSTANDARD_STEP = 256
_ZLIB_STEP = 2**13

_NOT_BASE64 = Refused.because(Unusable("invalid_base64", "the message is not base64; check `unwrap`"))
_DAMAGED = Refused.because(Unusable("bad_compression", "the compressed message is damaged or cut short"))
_TOO_LARGE = Refused.because(
    Unusable("too_large", f"the message unpacks to more than {format_size(MAX_MESSAGE_BYTES)}")
)
_NO_FRAME = Refused.because(Unusable("bad_frame", "the message does not begin with its frame; check `frame`"))
_OTHER_TYPE = Refused.because(
    Unusable(
        "bad_frame",
        "the frame names another Protobuf type than message_type, or schema_file is not the registered one",
    )
)


def without_base64(payload: bytes) -> bytes:
    try:
        return from_base64(payload)
    except StepError:
        return _NOT_BASE64


def without_glue_frame(payload: bytes) -> bytes:
    """Takes off AWS Glue's frame: a 3, then a 0 or for zlib a 5, then the UUID of the schema's version."""
    if not payload.startswith(GLUE_HEADS) or len(payload) < GLUE_BYTES:
        return _NO_FRAME
    body = payload[GLUE_BYTES:]
    return _inflated(body, zlib.decompressobj, _ZLIB_STEP) if payload[1] else body


def without_apicurio_frame(payload: bytes) -> bytes:
    """Takes off Apicurio's frame: a 0, then an id of eight bytes."""
    return payload[APICURIO_BYTES:] if payload[0] == 0 and len(payload) >= APICURIO_BYTES else _NO_FRAME


FRAMES = {"glue": without_glue_frame, "apicurio": without_apicurio_frame}


def without_type_mark(mark: bytes, payload: bytes) -> bytes:
    """Takes off the bytes that name the expected Protobuf type, and refuses a payload of another type."""
    return payload[len(mark) :] if payload.startswith(mark) else _OTHER_TYPE


def any_compressed(payloads: Payloads) -> bool:
    """Whether any payload begins like gzip or Zstandard."""
    # Both marks sort before a digit, a letter and a bracket, so one quick pass clears most batches.
    if min(filter(None, payloads), default=b")") >= b")":
        return False
    return any(map(bytes.startswith, filter(None, payloads), repeat((_GZIP, _ZSTANDARD))))


def decompressed(payload: bytes) -> bytes:
    """Undoes gzip or Zstandard. Any other payload is returned as it is."""
    if payload.startswith(_GZIP):
        return _inflated(payload, lambda: zlib.decompressobj(16 + zlib.MAX_WBITS), _ZLIB_STEP)
    if payload.startswith(_ZSTANDARD):
        return _inflated(payload, zstandard.ZstdDecompressor().decompressobj, _ZSTANDARD_STEP)
    return payload


def _inflated(data: bytes, new_reader: Callable[[], Any], step: int) -> bytes:
    """Decompresses one stream or several in a row, `step` bytes at a time, to stop soon after the limit."""
    result = bytearray()
    # A buffer may be sent with its unused zeros, or with a line end.
    position, filled = 0, len(data.rstrip(b"\0\r\n"))
    for _ in range(MAX_ARRAY_ELEMENTS):
        reader = new_reader()
        while not reader.eof:
            if not (piece := data[position : position + step]):
                return _DAMAGED
            try:
                result += reader.decompress(piece)
            except (zlib.error, zstandard.ZstdError):
                return _DAMAGED
            if len(result) > MAX_MESSAGE_BYTES:
                return _TOO_LARGE
            position += len(piece) - len(reader.unused_data)
        if position >= filled:
            return bytes(result)
    return _TOO_LARGE


def other_compressor(payload: bytes) -> str | None:
    """Names the compressor whose mark the payload begins with, of those that are not undone here."""
    return next((name for mark, name in _OTHER_COMPRESSORS.items() if payload.startswith(mark)), None)
