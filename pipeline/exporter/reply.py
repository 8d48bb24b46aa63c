"""An HTTP reply, and bodies that are compressed at most once."""

import threading
import zlib
from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple

_GZIP_FRAMING = 16 + zlib.MAX_WBITS
_GZIP_LEVEL = 3


class Reply(NamedTuple):
    """The answer to one HTTP request."""

    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = {}


class Document:
    """Text that many replies begin with. It is compressed once, when the first client asks for gzip."""

    def __init__(self, text: bytes, content_type: str) -> None:
        self._text = text
        self._content_type = content_type
        self._compressor = zlib.compressobj(_GZIP_LEVEL, wbits=_GZIP_FRAMING)
        self._compressed: bytes | None = None
        self._lock = threading.Lock()

    def reply(self, gzip: bool, ending: bytes = b"") -> Reply:
        """Returns the text followed by `ending`, which may differ from one reply to the next."""
        if not gzip:
            return Reply(HTTPStatus.OK, self._text + ending, self._content_type)
        with self._lock:
            if self._compressed is None:
                self._compressed = self._compressor.compress(self._text)
            # The ending continues the same gzip stream, since many clients read only the first of two.
            rest = self._compressor.copy()
        body = self._compressed + rest.compress(ending) + rest.flush()
        return Reply(HTTPStatus.OK, body, self._content_type, {"Content-Encoding": "gzip"})
