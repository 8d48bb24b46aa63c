"""The checkpoint format: its bytes, its record keys and its manifest. See docs/checkpoints.md.

A checkpoint is a piece for each cell and a manifest that lists them. Each is cut into chunks, one a record.
"""

import struct
import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_intdigest

from pipeline.checkpoint import format_1
from pipeline.core.limits import CHUNK_BYTES
from pipeline.core.messages import Partition
from pipeline.state.cells import compress, decompress
from pipeline.state.group_tally import Labels
from pipeline.state.progress import PartitionProgress, SketchProgress

FORMAT_VERSION = 2

_MAGIC = b"SKPP"
# Magic, version, number of chunks and checksum. The first two come first in every version, so that old code
# can tell what it cannot read.
_HEADER = struct.Struct(">4sHIQ")


class UnusableCheckpointError(Exception):
    """A partition's checkpoint cannot be trusted. That is never the same as having none."""

    @property
    def explanation(self) -> str:
        """What is wrong and what to do, in words that follow the partition's name."""
        return f"its checkpoint is damaged ({self}). To start afresh, use `sketchpipe reset`"


class NewerFormatError(UnusableCheckpointError):
    """The checkpoint has a format that this version cannot read."""

    @property
    def explanation(self) -> str:
        return f"its checkpoint is from a newer Sketchpipe ({self}). Upgrade this process"


class OtherPipelineError(UnusableCheckpointError):
    """The checkpoint belongs to another pipeline, whose name is the message."""

    @property
    def explanation(self) -> str:
        return (
            f"the state topic holds the state of the pipeline {self}. Give each a checkpoint.topic of its own"
        )


class Chunked(NamedTuple):
    """Compressed data in chunks that each fit a record, with the checksum of the whole."""

    checksum: int
    chunks: Sequence[bytes]

    def verified(self, what: str) -> bytes:
        """Returns the chunks joined and still compressed. `what` names them if the checksum fails."""
        data = b"".join(self.chunks)
        if xxh3_64_intdigest(data) != self.checksum:
            raise UnusableCheckpointError(f"{what} does not match its checksum")
        return data

    def unpack(self, what: str) -> bytes:
        """Returns the data, verified and decompressed."""
        return decompress(self.verified(what))


def pack(data: bytes) -> Chunked:
    """Compresses the data and cuts it into chunks."""
    return in_chunks(compress(data))


def in_chunks(data: bytes) -> Chunked:
    """Cuts data that is compressed already into chunks."""
    chunks = [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]
    return Chunked(xxh3_64_intdigest(data), chunks)


def pack_with_header(data: bytes) -> list[bytes]:
    """Packs the data and puts a header before its first chunk, for data whose checksum no manifest holds."""
    checksum, chunks = pack(data)
    return [_HEADER.pack(_MAGIC, FORMAT_VERSION, len(chunks), checksum) + chunks[0], *chunks[1:]]


class Header(NamedTuple):
    """The header of a manifest or of the start record, with the chunk that follows it in its record."""

    version: int
    chunks: int
    checksum: int
    first_chunk: bytes


def read_header(head: bytes, what: str) -> Header:
    """Parses a first record. Raises UnusableCheckpointError if its header is invalid or too new."""
    if len(head) < _HEADER.size or not head.startswith(_MAGIC):
        raise UnusableCheckpointError(f"{what} has no valid header")
    _, version, chunks, checksum = _HEADER.unpack_from(head)
    if version > FORMAT_VERSION:
        raise NewerFormatError(f"{what} has format {version}, and this version reads up to {FORMAT_VERSION}")
    if not version or not chunks:
        raise UnusableCheckpointError(f"{what} has no valid header")
    return Header(version, chunks, checksum, head[_HEADER.size :])


# The key of the record that holds the `StartOffsets`.
START_KEY = b"start"
# A record's name is its key without the partition. This one puts a checkpoint into effect.
MANIFEST = "manifest/0"

# A key and a value. A value of None is a tombstone.
Record = tuple[bytes, bytes | None]


def record_key(partition: Partition, name: str) -> bytes:
    return f"{partition.topic}/{partition.number}/{name}".encode()


def split_key(key: bytes) -> tuple[Partition, str] | None:
    """Returns a key's partition and record name, or None for a key that belongs to no partition."""
    try:
        topic, number, name = key.decode().split("/", 2)
        # Every partition has the same slots, so they share the names.
        return Partition(topic, int(number)), sys.intern(name) if name.startswith("piece/") else name
    except ValueError:
        return None


def manifest_name(chunk: int) -> str:
    return f"manifest/{chunk}"


@lru_cache(maxsize=16384)
def slot_names(slot: int, chunks: int) -> tuple[str, ...]:
    """Returns the names of the records of the piece in a slot.

    A new piece takes the slot of one that has gone, so there are never more keys than were once live.
    """
    return tuple(sys.intern(f"piece/{slot}/{chunk}") for chunk in range(chunks))


def is_slot(key: bytes) -> bool:
    return key.find(b"/piece/") >= 0


# The group that a piece holds. `stored_pane.py` says how the overflow and the tally are named.
PieceGroup = Labels | None


class PieceEntry(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A manifest's entry for one piece: which cell it holds, and how to find and verify its bytes."""

    pane: int
    group: PieceGroup
    checksum: int
    chunks: int
    # These two are None for a piece that has not changed since format 1 wrote it.
    slot: int | None = None
    total: int | None = None

    @property
    def cell(self) -> tuple[int, PieceGroup]:
        return self.pane, self.group

    def record_names(self, fingerprint: str) -> Sequence[str]:
        if self.slot is None:
            return format_1.record_names(fingerprint, self.pane, self.group, self.chunks)
        return slot_names(self.slot, self.chunks)


class SketchEntry(msgspec.Struct, frozen=True):
    """A manifest's entry for one sketch."""

    progress: SketchProgress
    pieces: list[PieceEntry]
    # Since when the partition's workers have had a config that does not name this sketch.
    removed_at: int | None = None
    # The value that its fingerprint was made with, if that was recorded.
    max_groups: int | None = None

    def record_names(self, fingerprint: str) -> Iterator[str]:
        for piece in self.pieces:
            yield from piece.record_names(fingerprint)


class Manifest(msgspec.Struct, frozen=True):
    """Says how far one partition has been counted, and lists the pieces that hold those counts."""

    topic: str
    partition: int
    topic_id: str
    # Rises by one with each checkpoint of the partition, whichever worker writes it.
    sequence: int
    written_at: int
    progress: PartitionProgress
    # By fingerprint.
    sketches: dict[str, SketchEntry]
    # The name of the pipeline that wrote it, if that was recorded.
    pipeline: str | None = None


class TopicStart(msgspec.Struct, frozen=True):
    """The offset at which counting begins in each partition of one topic."""

    topic_id: str
    offsets: list[int]


# Where `start: latest` found each topic's partitions at the pipeline's first start.
StartOffsets = dict[str, TopicStart]
