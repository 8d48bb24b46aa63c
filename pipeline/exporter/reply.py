"""An HTTP reply, and bodies that are compressed at most once."""

import threading
import zlib
from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple

_GZIP_FRAMING = 16 + zlib.MAX_WBITS
_GZIP_LEVEL = 3


class Reply(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = {}


class Document:
    """Text that many replies begin with."""

    def __init__(self, text: bytes, content_type: str) -> None:
        self._text = text
        self._content_type = content_type
        self._compressor = zlib.compressobj(_GZIP_LEVEL, wbits=_GZIP_FRAMING)
        self._compressed: bytes | None = None
        self._lock = threading.Lock()

    def reply(self, gzip: bool, ending: bytes = b"") -> Reply:
        if not gzip:
            return Reply(HTTPStatus.OK, self._text + ending, self._content_type)
        with self._lock:
            if self._compressed is None:
                self._compressed = self._compressor.compress(self._text)
            # One stream is carried on, since many clients read only the first of two gzip members.
            rest = self._compressor.copy()
        body = self._compressed + rest.compress(ending) + rest.flush()
        return Reply(HTTPStatus.OK, body, self._content_type, {"Content-Encoding": "gzip"})
