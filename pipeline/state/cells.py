"""A cell is the sketch of one group in one pane. It is either open, to be updated, or packed.

A packed cell is compressed just as a checkpoint stores it.
"""

import threading
from typing import NamedTuple, TypeVar

from zstandard import ZstdCompressor, ZstdDecompressor

from pipeline.sketches.base import Sketch

S = TypeVar("S", bound=Sketch)


class _Zstandard(threading.local):
    """Keeps one Zstandard context for each thread.

    Making a context costs more than compressing a small cell, and threads cannot share one.
    """

    def __init__(self) -> None:
        self.compress = ZstdCompressor(level=1).compress
        self.decompress = ZstdDecompressor().decompress


_ZSTANDARD = _Zstandard()


def compress(data: bytes) -> bytes:
    # The result keeps a buffer as large as its input, which a copy does not.
    return bytes(memoryview(_ZSTANDARD.compress(data)))


def decompress(data: bytes) -> bytes:
    return _ZSTANDARD.decompress(data)


class PackedCell(NamedTuple):
    """A sketch's compressed bytes, with its total, which can thus be read without opening it."""

    total: int
    data: bytes


Cell = Sketch | PackedCell


def packed(cell: Cell) -> PackedCell:
    """Returns the cell in its compressed form."""
    return cell if isinstance(cell, PackedCell) else PackedCell(cell.total, compress(cell.to_bytes()))


def opened(cell: Cell, prototype: S) -> S:
    """Returns the cell as a sketch: a new one if it is packed, or else the cell itself."""
    if isinstance(cell, PackedCell):
        return prototype.load(decompress(cell.data))
    assert isinstance(cell, type(prototype))
    return cell
