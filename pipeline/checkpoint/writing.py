"""Turns a partition's state into the records that bring its stored checkpoint up to date."""

from collections.abc import Collection, Container, Iterator, Mapping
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
    record_key,
    seal,
    slot_names,
)
from pipeline.core.clock import DAY
from pipeline.core.messages import Partition
from pipeline.state.cells import packed
from pipeline.state.partition import PartitionState
from pipeline.state.sketch_state import SketchState

CARRY_FOR = 7 * DAY


@dataclass(frozen=True)
class Stored:
    """What the state topic holds for one partition."""

    topic_id: str
    sequence: int = 0
    written_at: int = 0
    # By fingerprint. Those that the partition's state lacks are carried forward.
    sketches: Mapping[str, SketchEntry] = field(default_factory=dict)
    manifest_chunks: int = 0
    # Records that no manifest names any more.
    stale: Collection[str] = ()
    pipeline: str | None = None


@dataclass(frozen=True)
class Draft:
    records: list[Record]
    # What is stored once the records have committed.
    stored: Stored

    @property
    def size(self) -> int:
        return sum(len(key) + len(value or b"") for key, value in self.records)


def draft_checkpoint(state: PartitionState, stored: Stored, now: int) -> Draft:
    """The changed pieces, tombstones for those that are gone, and last of all the manifest."""
    sketches = carry(stored.sketches, state.sketches, now)
    for fingerprint, cells in state.sketches.items():
        unchanged = _unchanged(cells, stored.sketches.get(fingerprint))
        sketches[fingerprint] = SketchEntry(cells.progress, unchanged, max_groups=cells.plan.max_groups)
    taken = {piece.slot for entry in sketches.values() for piece in entry.pieces}
    free_slots = (slot for slot in count() if slot not in taken)
    writes: dict[str, bytes | None] = {}
    for fingerprint, cells in state.sketches.items():
        _write_cells(cells, sketches[fingerprint].pieces, free_slots, writes)
    manifest = Manifest(
        *state.partition, stored.topic_id, stored.sequence + 1, now, state.progress, sketches, stored.pipeline
    )
    return _draft(manifest, stored, writes)


def draft_revision(manifest: Manifest, stored: Stored, sketches: dict[str, SketchEntry]) -> Draft:
    """The same checkpoint with fewer sketches or pieces. It is no newer for that."""
    return _draft(
        msgspec.structs.replace(manifest, sequence=stored.sequence + 1, sketches=sketches), stored, {}
    )


def carry(sketches: Mapping[str, SketchEntry], named: Container[str], now: int) -> dict[str, SketchEntry]:
    """Those that the config does not name, for as long as they are kept."""
    return {
        fingerprint: msgspec.structs.replace(entry, removed_at=entry.removed_at or now)
        for fingerprint, entry in sketches.items()
        if fingerprint not in named and now - (entry.removed_at or now) < CARRY_FOR
    }


def _unchanged(cells: SketchState, before: SketchEntry | None) -> list[PieceEntry]:
    return [
        piece
        for piece in (before.pieces if before else ())
        if piece.cell not in cells.changed and piece.group in cells.panes.get(piece.pane, ())
    ]


def _write_cells(
    cells: SketchState, pieces: list[PieceEntry], free_slots: Iterator[int], writes: dict[str, bytes | None]
) -> None:
    """Adds each cell that `pieces` lacks to them, and to `writes`."""
    unchanged = {piece.cell for piece in pieces}
    for pane, groups in cells.panes.items():
        for group, cell in groups.items():
            if (pane, group) not in unchanged:
                checksum, chunks = in_chunks(packed(cell).data)
                pieces.append(
                    PieceEntry(pane, group, checksum, len(chunks), slot := next(free_slots), cell.total)
                )
                writes.update(zip(slot_names(slot, len(chunks)), chunks, strict=True))


def _draft(manifest: Manifest, stored: Stored, writes: dict[str, bytes | None]) -> Draft:
    chunks = seal(msgspec.msgpack.encode(manifest))
    last = {manifest_name(index): chunks[index] for index in reversed(range(len(chunks)))}
    dead = [*stored.stale, *map(manifest_name, range(stored.manifest_chunks))]
    for fingerprint, entry in stored.sketches.items():
        kept = set(manifest.sketches[fingerprint].pieces if fingerprint in manifest.sketches else ())
        dead += (
            name for piece in entry.pieces if piece not in kept for name in piece.record_names(fingerprint)
        )
    tombstones = dict.fromkeys(name for name in dead if name not in writes and name not in last)
    after = Stored(
        manifest.topic_id,
        manifest.sequence,
        manifest.written_at,
        manifest.sketches,
        len(chunks),
        pipeline=manifest.pipeline,
    )
    return Draft(records_of(Partition(manifest.topic, manifest.partition), tombstones | writes | last), after)


def deletion_of(partition: Partition, names: Collection[str]) -> list[Record]:
    """The manifest goes last, as that is what puts the others into effect."""
    return records_of(partition, dict.fromkeys([*(name for name in names if name != MANIFEST), MANIFEST]))


def records_of(partition: Partition, writes: Mapping[str, bytes | None]) -> list[Record]:
    return [(record_key(partition, name), value) for name, value in writes.items()]


def start_record(offsets: StartOffsets) -> Record:
    (chunk,) = seal(msgspec.msgpack.encode(offsets))
    return START_KEY, chunk
