"""The checkpoint format: its bytes, its record keys and its manifest. See docs/checkpoints.md."""

import struct
import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_intdigest, xxh3_128_hexdigest

from pipeline.core.messages import Partition
from pipeline.state.cells import compress, decompress
from pipeline.state.progress import Gap, PartitionProgress, SketchProgress
from pipeline.state.sketch_state import CellKey, Group

FORMAT_VERSION = 2
# Half of the broker's default message limit.
CHUNK_BYTES = 512 * 1024

_MAGIC = b"SKPP"
# Magic and version come first in every version, so that old code can tell what it cannot read.
_HEADER = struct.Struct(">4sHIQ")


class UnusableCheckpointError(Exception):
    """A partition's checkpoint cannot be trusted. That is never the same as having none."""

    @property
    def explanation(self) -> str:
        return f"its checkpoint is damaged ({self}). To start afresh, use `sketchpipe reset`"


class NewerFormatError(UnusableCheckpointError):
    @property
    def explanation(self) -> str:
        return f"its checkpoint is from a newer Sketchpipe ({self}). Upgrade this process"


class OtherPipelineError(UnusableCheckpointError):
    @property
    def explanation(self) -> str:
        return (
            f"the state topic holds the state of the pipeline {self}. Give each a checkpoint.topic of its own"
        )


class Packed(NamedTuple):
    checksum: int
    chunks: Sequence[bytes]

    def verified(self, what: str) -> bytes:
        """The chunks joined, and still compressed."""
        data = b"".join(self.chunks)
        if xxh3_64_intdigest(data) != self.checksum:
            raise UnusableCheckpointError(f"{what} does not match its checksum")
        return data

    def unpack(self, what: str) -> bytes:
        return decompress(self.verified(what))


def pack(data: bytes) -> Packed:
    return in_chunks(compress(data))


def in_chunks(data: bytes) -> Packed:
    chunks = [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]
    return Packed(xxh3_64_intdigest(data), chunks)


def seal(data: bytes) -> list[bytes]:
    """Chunks for data that no manifest vouches for: the first carries the version and the checksum."""
    checksum, chunks = pack(data)
    return [_HEADER.pack(_MAGIC, FORMAT_VERSION, len(chunks), checksum) + chunks[0], *chunks[1:]]


class Seal(NamedTuple):
    version: int
    chunks: int
    checksum: int
    first_chunk: bytes


def read_seal(head: bytes, what: str) -> Seal:
    if len(head) < _HEADER.size or not head.startswith(_MAGIC):
        raise UnusableCheckpointError(f"{what} has no valid header")
    _, version, chunks, checksum = _HEADER.unpack_from(head)
    if version > FORMAT_VERSION:
        raise NewerFormatError(f"{what} has format {version}, and this version reads up to {FORMAT_VERSION}")
    if not version or not chunks:
        raise UnusableCheckpointError(f"{what} has no valid header")
    return Seal(version, chunks, checksum, head[_HEADER.size :])


START_KEY = b"start"
# The key's remainder after the partition's prefix.
MANIFEST = "manifest/0"

# A value of None is a tombstone.
Record = tuple[bytes, bytes | None]


def record_key(partition: Partition, name: str) -> bytes:
    return f"{partition.topic}/{partition.number}/{name}".encode()


def split_key(key: bytes) -> tuple[Partition, str] | None:
    """None for a key that belongs to no partition."""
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
    """A new piece takes the slot of one that has gone, so there are never more keys than were once live."""
    return tuple(sys.intern(f"piece/{slot}/{chunk}") for chunk in range(chunks))


def is_slot(key: bytes) -> bool:
    return key.find(b"/piece/") >= 0


def format_1_names(fingerprint: str, cell: CellKey, chunks: int) -> list[str]:
    pane, group = cell
    digest = xxh3_128_hexdigest(msgspec.msgpack.encode(group))
    return [f"{fingerprint}/{pane}/{digest}/{chunk}" for chunk in range(chunks)]


class PieceEntry(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """One cell's bytes."""

    pane: int
    group: Group
    checksum: int
    chunks: int
    # None for a piece that has not changed since format 1 wrote it.
    slot: int | None = None
    total: int | None = None

    @property
    def cell(self) -> CellKey:
        return self.pane, self.group

    def record_names(self, fingerprint: str) -> Sequence[str]:
        if self.slot is None:
            return format_1_names(fingerprint, self.cell, self.chunks)
        return slot_names(self.slot, self.chunks)


class SketchEntry(msgspec.Struct, frozen=True):
    progress: SketchProgress
    pieces: list[PieceEntry]
    # Since when the partition's workers have had a config that does not name this sketch.
    removed_at: int | None = None
    # The one that its fingerprint was made with.
    max_groups: int | None = None

    def record_names(self, fingerprint: str) -> Iterator[str]:
        for piece in self.pieces:
            yield from piece.record_names(fingerprint)


class Manifest(msgspec.Struct, frozen=True):
    topic: str
    partition: int
    topic_id: str
    # Rises by one with each checkpoint of the partition, whichever worker writes it.
    sequence: int
    written_at: int
    progress: PartitionProgress
    # By fingerprint.
    sketches: dict[str, SketchEntry]
    # The name of the pipeline that wrote it. Format 1 has none.
    pipeline: str | None = None


def add_gaps_to_format_1(manifest: Manifest) -> None:
    """Format 1 has no gaps, but tells where each sketch began, and of losses at unknown times."""
    for entry in manifest.sketches.values():
        progress = entry.progress
        if progress.first_offset:
            began = progress.since or manifest.progress.first_timestamp or manifest.written_at
            progress.began_late = Gap(began)
        if manifest.progress.data_losses:
            progress.data_loss = Gap(manifest.written_at)


class TopicStart(msgspec.Struct, frozen=True):
    topic_id: str
    offsets: list[int]


# Where `start: latest` found each topic's partitions at the pipeline's first start.
StartOffsets = dict[str, TopicStart]
