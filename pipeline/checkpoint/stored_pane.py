"""One pane of one sketch in a checkpoint. Most panes are as they were in the checkpoint before."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, Self

import msgspec
from xxhash import xxh3_128_intdigest

from pipeline.checkpoint.format import Packed, PieceEntry, SketchEntry, UnusableCheckpointError
from pipeline.state.cells import PackedCell
from pipeline.state.sketch_state import Group


class StoredPane(NamedTuple):
    # Of the manifest's entries for it, which have the pieces' checksums.
    digest: int
    # A piece of format 1 has a total of zero here.
    cells: Mapping[Group, PackedCell]
    record_names: tuple[str, ...]
    record_values: tuple[bytes, ...]

    @classmethod
    def verified(
        cls, pieces: list[PieceEntry], fingerprint: str, sketch: str, records: Mapping[str, bytes]
    ) -> Self:
        cells: dict[Group, PackedCell] = {}
        names: list[str] = []
        values: list[bytes] = []
        what = f"a piece of {sketch}"
        for piece in pieces:
            own_names = piece.record_names(fingerprint)
            chunks = [record(records, name) for name in own_names]
            data = Packed(piece.checksum, chunks).verified(what)
            cells[_shared(piece.group)] = PackedCell(piece.total or 0, data)
            names += own_names
            values += chunks
        return cls(_digest(pieces), cells, tuple(names), tuple(values))

    def is_still(self, pieces: list[PieceEntry], records: Mapping[str, bytes]) -> bool:
        return self.digest == _digest(pieces) and self.record_values == tuple(
            map(records.get, self.record_names)
        )


def record(records: Mapping[str, bytes], name: str) -> bytes:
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
def _shared(group: Group) -> Group:
    """One copy of the labels for all partitions and panes."""
    return group
