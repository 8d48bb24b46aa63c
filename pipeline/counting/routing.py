"""Finds the pane and group of each row of a batch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pipeline.decoding.columns import DictionaryEncoded, Indexes
from pipeline.decoding.rows import Rows
from pipeline.decoding.times import Times

# A group's values as the rows have them, before they are made into labels.
RawGroupKey = tuple[str, ...]
# The cell index of a row that is not kept.
NOWHERE = -1


@dataclass
class Route:
    """Says which cell each row of a batch goes to."""

    # The pane and group of each cell that the batch has rows for, in order of first occurrence.
    cells: list[tuple[int, RawGroupKey]]
    # Each row's index into `cells`, or NOWHERE for a row that is not kept.
    cell_indexes: Indexes

    @cached_property
    def rows_by_cell(self) -> list[list[int]]:
        """The indexes of the rows of each cell, in the order of `cells`."""
        kept = np.flatnonzero(self.cell_indexes != NOWHERE)
        cell_indexes = self.cell_indexes[kept]
        ordered = kept[cell_indexes.argsort(kind="stable")].tolist()
        ends = np.bincount(cell_indexes).cumsum().tolist()
        return [ordered[start:end] for start, end in pairwise([0, *ends])]

    @property
    def is_one_cell(self) -> bool:
        """Whether all rows are kept, and go to the same cell."""
        return not self.cell_indexes.any()

    def in_parts(self, most_cells: int) -> Iterator["Route"]:
        """Splits the route into parts of at most that many cells, each with all of its cells' rows."""
        if len(self.cells) <= most_cells:
            yield self
            return
        for start in range(0, len(self.cells), most_cells):
            cell_indexes = self.cell_indexes - start
            cell_indexes[(cell_indexes < 0) | (cell_indexes >= most_cells)] = NOWHERE
            yield Route(self.cells[start : start + most_cells], cell_indexes)


def route(rows: Rows, panes: int | Times) -> Route:
    """Returns the route of the rows. `panes` is the start of the pane of all rows, or of each.

    Sketches that differ only in their field share the work.
    """
    if isinstance(panes, int) and rows.kept is None and not rows.groups:
        return Route([(panes, ())], np.zeros(rows.events.size, np.intp))
    kept = None if rows.kept is None else rows.kept.tobytes()
    key = ("route", panes if isinstance(panes, int) else panes.tobytes(), kept, *map(id, rows.groups))
    return rows.events.cached(key, lambda: _route(rows, panes))


def _route(rows: Rows, panes: int | Times) -> Route:
    size = rows.events.size
    kept = np.arange(size) if rows.kept is None else np.flatnonzero(rows.kept)
    columns = [_dictionary_encoded(panes, size), *rows.groups]
    # Rows get the same number if they agree in every column so far.
    numbers, firsts = np.zeros(len(kept), np.intp), np.arange(len(kept[:1]))
    for distinct, codes in columns:
        if len(distinct) > 1:
            numbers, firsts = _numbered(numbers * len(distinct) + codes[kept], len(firsts) * len(distinct))
    cell_indexes = np.full(size, NOWHERE, np.intp)
    cell_indexes[kept] = numbers
    first_rows = kept[firsts]
    starts, *groups = ([distinct[code] for code in codes[first_rows].tolist()] for distinct, codes in columns)
    raw_keys = zip(*groups, strict=True) if groups else [()] * len(starts)
    return Route(list(zip(starts, raw_keys, strict=True)), cell_indexes)


def _dictionary_encoded(panes: int | Times, size: int) -> DictionaryEncoded:
    if isinstance(panes, int):
        return DictionaryEncoded([panes], np.zeros(size, np.intp))
    starts, codes = np.unique(panes, return_inverse=True)
    return DictionaryEncoded(starts.tolist(), codes)


def _numbered(keys: Indexes, limit: int) -> tuple[Indexes, Indexes]:
    """Numbers keys below `limit` in order of first occurrence. Also returns where each first occurs."""
    # NumPy sorts keys of 16 bits several times faster than wider ones.
    narrow = keys.astype(np.min_scalar_type(limit))
    _, firsts, ranks = np.unique(narrow, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return order.argsort()[ranks], firsts[order]
