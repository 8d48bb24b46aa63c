"""Reads a file's content as chunks of UTF-8, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path

from pipeline.core.errors import SketchpipeError, UsageError
from pipeline.files.batches import BATCH_BYTES
from pipeline.formats.charsets import DAMAGE, MARK_DAMAGE
from pipeline.transforms.encodings import detect_encoding

_AS_CSV = "save it as CSV"
_AS_LINES = "convert it to JSON lines"
_UNPACK = "unpack it into a pipe, and name - as the file"
# Files that cannot be read, by their first bytes: what each is, and what to do about it.
_OTHER_FORMS = {
    b"PK\x03\x04": f"a workbook or a zip archive; {_AS_CSV}, or {_UNPACK}",
    b"\xd0\xcf\x11\xe0": f"an Excel workbook; {_AS_CSV}",
    b"Obj\x01": f"an Avro container; {_AS_LINES}",
    b"PAR1\x15": f"Parquet; {_AS_LINES}",
    b"\x28\xb5\x2f\xfd": f"compressed with zstd; {_UNPACK}",
    b"\xfd7zXZ": f"compressed with xz; {_UNPACK}",
    b"BZh91AY": f"compressed with bzip2; {_UNPACK}",
}


def file_size(name: str) -> int | None:
    """Returns a file's size, or None for a pipe. Raises if it is missing or a folder, before any work."""
    path = Path(name)
    if name != "-" and (path.is_dir() or not path.exists()):
        raise UsageError(f"{name}: {'is a folder; name its files' if path.is_dir() else 'no such file'}")
    return path.stat().st_size if name != "-" and path.is_file() else None


def as_utf8(chunks: Iterator[bytes], name: str, encoding: str) -> Iterator[bytes]:
    """Converts chunks to UTF-8 with line feeds. Raises for a kind of file that is known to be no text.

    Bytes that are not valid in the encoding come out as bytes that are not valid UTF-8.
    """
    head = next(chunks, b"")
    for mark, form in _OTHER_FORMS.items():
        if head.startswith(mark):
            raise UsageError(f"{name}: is {form}")
    encoding, start = detect_encoding(head, encoding)
    chunks = chain([head[start:]], chunks)
    if encoding != "utf-8":
        texts = codecs.iterdecode(chunks, encoding, MARK_DAMAGE)
        chunks = (text.replace(DAMAGE, "\udcff").encode(errors="surrogateescape") for text in texts)
    head = next(chunks, b"")
    chunks = chain([head], chunks)
    # Old Macs, and Excel's "CSV (Macintosh)", end lines with a bare carriage return.
    if head.count(b"\r") > 2 * head.count(b"\n"):
        return (chunk.replace(b"\r", b"\n") for chunk in chunks)
    return chunks


def read_bytes(name: str, on_progress: Callable[[int], None]) -> Iterator[bytes]:
    """Yields a file's content in chunks, with nothing but gzip undone. The name - is standard input."""
    try:
        with ExitStack() as stack:
            raw = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
            assert isinstance(raw, io.BufferedReader)
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            done = 0
            for chunk in iter(partial(stream.read, BATCH_BYTES), b""):
                position = raw.tell() if raw.seekable() else done + len(chunk)
                on_progress(position - done)
                done = position
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise SketchpipeError(
            f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None
