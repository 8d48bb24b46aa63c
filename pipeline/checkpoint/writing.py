"""Turns a partition's state into the records that bring its stored checkpoint up to date."""

from collections.abc import Collection, Container, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import count

import msgspec

from pipeline.checkpoint.format import (
    MANIFEST,
    START_KEY,
    Manifest,
    PieceEntry,
    Record,
    SketchEntry,
    StartOffsets,
    in_chunks,
    manifest_name,
    pack_with_header,
    record_key,
    slot_names,
)
from pipeline.checkpoint.stored_pane import changed_pieces, pieces_of
from pipeline.core.clock import DAY
from pipeline.core.messages import Partition
from pipeline.state.cells import packed
from pipeline.state.partition import PartitionState
from pipeline.state.sketch_state import SketchState

# How long the state of a sketch is kept after the config has stopped naming it.
KEEP_REMOVED_FOR = 7 * DAY


@dataclass(frozen=True)
class StoredCheckpoint:
    """What the state topic holds for one partition, which its next checkpoint builds on."""

    topic_id: str
    sequence: int = 0
    written_at: int = 0
    # By fingerprint. Those that the partition's state lacks count as removed, and are kept for a while.
    sketches: Mapping[str, SketchEntry] = field(default_factory=dict)
    manifest_chunks: int = 0
    # The names of records that no manifest lists any more.
    stale: Collection[str] = ()
    pipeline: str | None = None


@dataclass(frozen=True)
class Draft:
    """A checkpoint that has yet to be committed."""

    records: list[Record]
    # What is stored once the records have committed.
    stored: StoredCheckpoint

    @property
    def size(self) -> int:
        """The bytes of all keys and values."""
        return sum(len(key) + len(value or b"") for key, value in self.records)


def draft_checkpoint(state: PartitionState, stored: StoredCheckpoint, now: int) -> Draft:
    """Drafts the next checkpoint: the changed pieces, tombstones for those that are gone, and a manifest."""
    sketches = removed_sketches_to_keep(stored.sketches, state.sketches, now)
    for fingerprint, sketch in state.sketches.items():
        unchanged = _unchanged_pieces(sketch, stored.sketches.get(fingerprint))
        # A copy, so that what is known to be stored stays behind while counting goes on.
        progress = deepcopy(sketch.progress)
        sketches[fingerprint] = SketchEntry(progress, unchanged, max_groups=sketch.plan.max_groups)
    taken = {piece.slot for entry in sketches.values() for piece in entry.pieces}
    free_slots = (slot for slot in count() if slot not in taken)
    writes: dict[str, bytes | None] = {}
    for fingerprint, sketch in state.sketches.items():
        _add_missing_pieces(sketch, sketches[fingerprint].pieces, free_slots, writes)
    manifest = Manifest(
        *state.partition, stored.topic_id, stored.sequence + 1, now, state.progress, sketches, stored.pipeline
    )
    return _draft(manifest, stored, writes)


def draft_pruned(manifest: Manifest, stored: StoredCheckpoint, sketches: dict[str, SketchEntry]) -> Draft:
    """Drafts the same checkpoint with fewer sketches or pieces. It keeps its time and its offsets."""
    return _draft(
        msgspec.structs.replace(manifest, sequence=stored.sequence + 1, sketches=sketches), stored, {}
    )


def removed_sketches_to_keep(
    sketches: Mapping[str, SketchEntry], named: Container[str], now: int
) -> dict[str, SketchEntry]:
    """Returns the sketches that are not `named` and are still to be kept, each with its time of removal."""
    return {
        fingerprint: msgspec.structs.replace(entry, removed_at=entry.removed_at or now)
        for fingerprint, entry in sketches.items()
        if fingerprint not in named and now - (entry.removed_at or now) < KEEP_REMOVED_FOR
    }


def _unchanged_pieces(sketch: SketchState, before: SketchEntry | None) -> list[PieceEntry]:
    """Returns the stored pieces whose cells still exist and have not changed."""
    if before is None:
        return []
    unchanged = {start: set(pieces_of(pane)) for start, pane in sketch.panes.items()}
    for start, changes in sketch.changed.items():
        unchanged[start].difference_update(changed_pieces(changes))
    return [piece for piece in before.pieces if piece.group in unchanged.get(piece.pane, ())]


def _add_missing_pieces(
    sketch: SketchState, pieces: list[PieceEntry], free_slots: Iterator[int], writes: dict[str, bytes | None]
) -> None:
    """Makes a piece of each cell that `pieces` lacks. Adds its entry to them, and its chunks to `writes`."""
    unchanged = {piece.cell for piece in pieces}
    for start, pane in sketch.panes.items():
        for group, cell in pieces_of(pane).items():
            if (start, group) not in unchanged:
                checksum, chunks = in_chunks(packed(cell).data)
                slot = next(free_slots)
                pieces.append(PieceEntry(start, group, checksum, len(chunks), slot, cell.total))
                writes.update(zip(slot_names(slot, len(chunks)), chunks, strict=True))


def _draft(manifest: Manifest, stored: StoredCheckpoint, writes: dict[str, bytes | None]) -> Draft:
    """Puts the records in order: tombstones, then `writes`, then the manifest with its first chunk last."""
    chunks = pack_with_header(msgspec.msgpack.encode(manifest))
    manifest_records = {manifest_name(index): chunks[index] for index in reversed(range(len(chunks)))}
    dead = [*stored.stale, *map(manifest_name, range(stored.manifest_chunks))]
    for fingerprint, entry in stored.sketches.items():
        kept = set(manifest.sketches[fingerprint].pieces if fingerprint in manifest.sketches else ())
        dead += (
            name for piece in entry.pieces if piece not in kept for name in piece.record_names(fingerprint)
        )
    tombstones = dict.fromkeys(name for name in dead if name not in writes and name not in manifest_records)
    after = StoredCheckpoint(
        manifest.topic_id,
        manifest.sequence,
        manifest.written_at,
        manifest.sketches,
        len(chunks),
        pipeline=manifest.pipeline,
    )
    partition = Partition(manifest.topic, manifest.partition)
    return Draft(_records_of(partition, tombstones | writes | manifest_records), after)


def deletion_of(partition: Partition, names: Collection[str]) -> list[Record]:
    """Returns tombstones for the records. The manifest's is last, as it puts the others into effect."""
    return _records_of(partition, dict.fromkeys([*(name for name in names if name != MANIFEST), MANIFEST]))


def _records_of(partition: Partition, writes: Mapping[str, bytes | None]) -> list[Record]:
    return [(record_key(partition, name), value) for name, value in writes.items()]


def start_record(offsets: StartOffsets) -> Record:
    """Returns the record that says where `start: latest` began."""
    (chunk,) = pack_with_header(msgspec.msgpack.encode(offsets))
    return START_KEY, chunk
