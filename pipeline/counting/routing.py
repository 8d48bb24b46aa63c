"""Finds the pane and group of each row of a batch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pipeline.decoding.columns import DictionaryEncoded, Indexes
from pipeline.decoding.rows import Rows
from pipeline.decoding.times import Times

# A group as the rows spell it, before its values are made into labels.
RawGroupKey = tuple[str, ...]
NOWHERE = -1


@dataclass
class Route:
    # The pane and group of each cell that the batch has rows for, in order of first occurrence.
    cells: list[tuple[int, RawGroupKey]]
    # Each row's index into `cells`, or NOWHERE for a row that is not kept.
    places: Indexes

    @cached_property
    def rows_by_cell(self) -> list[list[int]]:
        kept = np.flatnonzero(self.places != NOWHERE)
        places = self.places[kept]
        ordered = kept[places.argsort(kind="stable")].tolist()
        ends = np.bincount(places).cumsum().tolist()
        return [ordered[start:end] for start, end in pairwise([0, *ends])]

    @property
    def is_one_cell(self) -> bool:
        """Whether all rows are kept, and go to the same cell."""
        return not self.places.any()

    def in_parts(self, most_cells: int) -> Iterator["Route"]:
        """Each part has some of the cells, with all of their rows."""
        if len(self.cells) <= most_cells:
            yield self
            return
        for start in range(0, len(self.cells), most_cells):
            places = self.places - start
            places[(places < 0) | (places >= most_cells)] = NOWHERE
            yield Route(self.cells[start : start + most_cells], places)


def route(rows: Rows, panes: int | Times) -> Route:
    """`panes` is that of all rows, or of each. Sketches that differ only in their field share the work."""
    if isinstance(panes, int) and rows.kept is None and not rows.groups:
        return Route([(panes, ())], np.zeros(rows.events.size, np.intp))
    kept = None if rows.kept is None else rows.kept.tobytes()
    key = ("route", panes if isinstance(panes, int) else panes.tobytes(), kept, *map(id, rows.groups))
    return rows.events.once(key, lambda: _route(rows, panes))


def _route(rows: Rows, panes: int | Times) -> Route:
    size = rows.events.size
    kept = np.arange(size) if rows.kept is None else np.flatnonzero(rows.kept)
    columns = [_coded_panes(panes, size), *rows.groups]
    # Rows get one number if they agree in every column so far.
    numbers, firsts = np.zeros(len(kept), np.intp), np.arange(len(kept[:1]))
    for distinct, codes in columns:
        if len(distinct) > 1:
            numbers, firsts = _numbered(numbers * len(distinct) + codes[kept], len(firsts) * len(distinct))
    places = np.full(size, NOWHERE, np.intp)
    places[kept] = numbers
    first_rows = kept[firsts]
    starts, *groups = ([distinct[code] for code in codes[first_rows].tolist()] for distinct, codes in columns)
    raw_keys = zip(*groups, strict=True) if groups else [()] * len(starts)
    return Route(list(zip(starts, raw_keys, strict=True)), places)


def _coded_panes(panes: int | Times, size: int) -> DictionaryEncoded:
    if isinstance(panes, int):
        return DictionaryEncoded([panes], np.zeros(size, np.intp))
    starts, codes = np.unique(panes, return_inverse=True)
    return DictionaryEncoded(starts.tolist(), codes)


def _numbered(keys: Indexes, limit: int) -> tuple[Indexes, Indexes]:
    """Numbers keys below `limit` in order of first occurrence. Also gives where each first occurs."""
    # NumPy sorts keys of 16 bits several times faster than wider ones.
    narrow = keys.astype(np.min_scalar_type(limit))
    _, firsts, ranks = np.unique(narrow, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return order.argsort()[ranks], firsts[order]
