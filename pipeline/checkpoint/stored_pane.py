"""Turns a pane into the pieces of a checkpoint, and back.

A manifest names every piece by a group, so there the overflow and the tally go by two that no real group has.
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, Self

import msgspec
from xxhash import xxh3_128_intdigest

from pipeline.checkpoint import format_1
from pipeline.checkpoint.format import Chunked, PieceEntry, PieceGroup, SketchEntry, UnusableCheckpointError
from pipeline.core.labels import OVERFLOW_LABEL
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, PackedCell
from pipeline.state.group_tally import Labels
from pipeline.state.pane import Pane, PaneChanges

_OVERFLOW_PIECE: PieceGroup = None
# A real label with this text is escaped.
_TALLY_PIECE: PieceGroup = (OVERFLOW_LABEL,)


def pieces_of(pane: Pane) -> dict[PieceGroup, Cell]:
    """Returns every cell of the pane under the group of its piece."""
    pieces: dict[PieceGroup, Cell] = dict(pane.groups.items())
    if pane.overflow is not None:
        pieces[_OVERFLOW_PIECE] = pane.overflow
    if pane.tally is not None:
        pieces[_TALLY_PIECE] = pane.tally
    return pieces


def changed_pieces(changes: PaneChanges) -> list[PieceGroup]:
    """Returns the groups of the pieces that have to be written again."""
    groups: list[PieceGroup] = list(changes.groups)
    if changes.overflow:
        groups.append(_OVERFLOW_PIECE)
    if changes.tally:
        groups.append(_TALLY_PIECE)
    return groups


class StoredPane(NamedTuple):
    """One pane of one sketch in a checkpoint, with its checksums verified and its cells still packed.

    Most panes are as they were in the checkpoint before, and a reader then keeps the same `StoredPane`.
    """

    # A hash of the manifest's entries for its pieces, which have their checksums.
    digest: int
    record_names: tuple[str, ...]
    record_values: tuple[bytes, ...]
    # The rest are as in `Pane`.
    groups: dict[Labels, Cell]
    overflow: Cell | None
    tally: Cell | None

    @classmethod
    def verified(
        cls, pieces: list[PieceEntry], fingerprint: str, sketch: str, records: Mapping[str, bytes]
    ) -> Self:
        """Gathers the pieces from the records. Raises UnusableCheckpointError if any is absent or damaged."""
        groups: dict[Labels, Cell] = {}
        overflow = tally = None
        names: list[str] = []
        values: list[bytes] = []
        what = f"a piece of {sketch}"
        for piece in pieces:
            chunk_names = piece.record_names(fingerprint)
            chunks = [required_record(records, name) for name in chunk_names]
            data = Chunked(piece.checksum, chunks).verified(what)
            cell = PackedCell(piece.total or format_1.UNKNOWN_TOTAL, data)
            if piece.group == _OVERFLOW_PIECE:
                overflow = cell
            elif piece.group == _TALLY_PIECE:
                tally = cell
            else:
                groups[_interned(piece.group)] = cell
            names += chunk_names
            values += chunks
        return cls(_digest(pieces), tuple(names), tuple(values), groups, overflow, tally)

    def matches(self, pieces: list[PieceEntry], records: Mapping[str, bytes]) -> bool:
        """Whether `verified` would make this same pane of these pieces and records."""
        if self.digest != _digest(pieces):
            return False
        return self.record_values == tuple(map(records.get, self.record_names))

    def as_pane(self, prototype: Sketch) -> Pane:
        """Returns a pane that shares this one's groups. Copy it before changing it."""
        return Pane(prototype, self.groups, self.overflow, self.tally)


def required_record(records: Mapping[str, bytes], name: str) -> bytes:
    """Returns the record's value. Raises UnusableCheckpointError if there is none."""
    if name not in records:
        raise UnusableCheckpointError(f"the record {name} is missing")
    return records[name]


def pieces_by_pane(entry: SketchEntry) -> dict[int, list[PieceEntry]]:
    panes: dict[int, list[PieceEntry]] = {}
    for start, run in groupby(entry.pieces, attrgetter("pane")):
        panes.setdefault(start, []).extend(run)
    return panes


def _digest(pieces: list[PieceEntry]) -> int:
    return xxh3_128_intdigest(msgspec.msgpack.encode(pieces))


@lru_cache(maxsize=4096)
def _interned(group: Labels) -> Labels:
    """Returns one shared copy of the labels, for all partitions and panes."""
    return group
