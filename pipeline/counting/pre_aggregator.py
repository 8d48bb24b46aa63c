"""Counts rows exactly for a while, then adds those counts to the sketches."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from itertools import chain
from math import inf
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from pipeline import kernel
from pipeline.config.sketch import SketchConfig
from pipeline.core.labels import as_label
from pipeline.counting.routing import RawGroupKey, Route, route
from pipeline.counting.watermark import Watermark
from pipeline.decoding.columns import Values, as_list, as_words
from pipeline.decoding.rows import Rows
from pipeline.decoding.times import Times
from pipeline.sketches.batch import Batch
from pipeline.sketches.hashing import MURMUR_SEED, item_hashes, scramble
from pipeline.state.group_tally import Labels
from pipeline.state.sketch_state import ALL_TIME, SketchState

T = TypeVar("T")
# Items counted but not yet sketched, over all of a process's partitions. One takes about 100 bytes in Python.
MAX_BUFFERED = 200_000
# An item of more characters than this counts as several, and so do a group's values.
_ITEM_CHARACTERS = 100
# A cell's own buffer weighs about as much as this many items.
_BUFFER_COST = 4
# A batch is buffered this many cells at a time, since the arrays of one message may name a million groups.
_CELLS_AT_ONCE = MAX_BUFFERED // (_BUFFER_COST + 1)
# With this many items a cell, an update's fixed cost is spread thin. Waiting longer would let the counts
# fall out of the processor's cache.
_ENOUGH_ITEMS = 4000


class PreAggregator:
    """Counts items exactly, in a buffer for each pane and group, and adds them to the sketches on `flush`.

    A sketch's update has a high fixed cost and a cost for each distinct item. Waiting spreads the first
    over many batches and spares the second for every repeat. Its sketches all take the same rows, and so
    share the buffers.
    """

    def __init__(self, sketches: Sequence[SketchState]) -> None:
        self.sketches = sketches
        self.plan = sketches[0].plan
        # The size of the buffers, in items.
        self.buffered = 0
        self._backend = _backend_for(self.plan.config)
        self._buffers: defaultdict[tuple[int, RawGroupKey], Buffer] = defaultdict(self._backend.new)
        progress = sketches[0].progress
        self._watermark: Watermark | None = None
        if self.plan.boundaries:
            self._watermark = Watermark(self.plan, progress.watermark, progress.watermark_offset)
        self._oldest_kept: int | None = None

    def add(self, rows: Rows, wall: int) -> None:
        """Counts the rows, records their skips, and expires the panes that they leave behind."""
        if not rows.events.size:
            return
        panes: int | Times = ALL_TIME
        if self._watermark and rows.times is not None:
            panes = self._watermark.assign_panes(rows, rows.times, wall)
        for part in route(rows, panes).in_parts(_CELLS_AT_ONCE):
            if self.plan.config.estimator.reads_occurrences:
                rows_by_cell = dict(zip(part.cells, part.rows_by_cell, strict=True))
                for pane, by_group in self._by_live_pane(rows_by_cell).items():
                    self._add_unbuffered(rows, pane, by_group)
            else:
                self._buffer_rows(rows, part)
        for sketch in self.sketches:
            for skip in rows.skips:
                sketch.progress.record_skips(skip.reason, skip.amount)
        if self._watermark:
            self._record_watermark(self._watermark)
            self._expire_panes(self._watermark)

    def _buffer_rows(self, rows: Rows, part: Route) -> None:
        """Counts the rows into the buffers, and flushes those if they are full."""
        buffers_before = len(self._buffers)
        buffers = [self._buffers[cell] for cell in part.cells]
        items_before = sum(map(len, buffers))
        self._backend.count(buffers, part, rows.items.values, rows.weights)
        new_items = sum(map(len, buffers)) - items_before
        self.buffered += new_items * (1 + rows.items.longest // _ITEM_CHARACTERS)
        if new_buffers := len(self._buffers) - buffers_before:
            longest_group = sum(max(map(len, column.distinct)) for column in rows.groups)
            self.buffered += new_buffers * (_BUFFER_COST + longest_group // _ITEM_CHARACTERS)
        if self.buffered > min(_ENOUGH_ITEMS * len(self._buffers), MAX_BUFFERED):
            self.flush()

    def _add_unbuffered(self, rows: Rows, pane: int, by_group: dict[Labels, list[int]]) -> None:
        """Adds a pane's rows straight to a sketch that needs every occurrence, and not just counts.

        Such a sketch has a pre-aggregator to itself. `by_group` has the indexes of each group's rows.
        """
        (sketch,) = self.sketches
        items = rows.events.cached(("texts", id(rows.items)), lambda: as_list(rows.items.values))
        positions = rows.events.cached("positions", lambda: _positions(rows))

        def batch_of(groups: tuple[Labels, ...]) -> Batch:
            indexes = sorted(chain.from_iterable(by_group[group] for group in groups))
            weights = [rows.weights[index] for index in indexes] if rows.weights else None
            return Batch([items[index] for index in indexes], weights, positions[indexes])

        def amount_of(group: Labels) -> int:
            indexes = by_group.get(group, [])
            return sum(rows.weights[index] for index in indexes) if rows.weights else len(indexes)

        sketch.count(pane, by_group, amount_of, batch_of)

    def _record_watermark(self, watermark: Watermark) -> None:
        for sketch in self.sketches:
            sketch.progress.record_watermark(watermark.time, watermark.offset)

    def _expire_panes(self, watermark: Watermark) -> None:
        """Drops the expired panes and packs the closed ones, if the watermark has entered a new pane."""
        oldest_kept = watermark.oldest_kept
        if oldest_kept == self._oldest_kept or self.plan.keeps_expired:
            return
        self._oldest_kept = oldest_kept
        self.flush()
        for sketch in self.sketches:
            sketch.expire(oldest_kept)
            sketch.pack_before(watermark.open_pane)

    def flush(self) -> None:
        """Adds all that is buffered to the sketches."""
        for pane, buffers in self._by_live_pane(self._buffers).items():
            self._flush_pane(pane, buffers)
        self._buffers.clear()
        self.buffered = 0

    def _by_live_pane(self, by_cell: Mapping[tuple[int, RawGroupKey], T]) -> dict[int, dict[Labels, T]]:
        """Sorts what belongs to each cell by pane, and then by the labels of its group.

        It leaves out the panes that have expired, as some may within one batch.
        """
        oldest_kept = self._watermark.oldest_kept if self._watermark and not self.plan.keeps_expired else -inf
        # A long value may be part of thousands of groups.
        label = cache(as_label)
        panes: dict[int, dict[Labels, T]] = defaultdict(dict)
        for (pane, raw_key), content in by_cell.items():
            if pane >= oldest_kept:
                panes[pane][tuple(map(label, raw_key))] = content
        return panes

    def _flush_pane(self, pane: int, buffers: dict[Labels, Buffer]) -> None:
        """Adds a pane's buffers to every sketch. The sketches share each batch, and so its hashes."""

        def amount_of(group: Labels) -> int:
            return buffers[group].total() if group in buffers else 0

        @cache
        def batch_of(groups: tuple[Labels, ...]) -> Batch:
            return self._backend.batch([buffers[group] for group in groups])

        for sketch in self.sketches:
            sketch.count(pane, buffers, amount_of, batch_of)


def _positions(rows: Rows) -> NDArray[np.uint64]:
    """Returns an identity for each event, from its topic, partition, offset and index in its message."""
    messages, origins = rows.events.messages, rows.events.origins()
    offsets = np.array(messages.offsets(), np.uint64)[origins]
    within = (np.arange(len(origins)) - origins.searchsorted(origins)).astype(np.uint64)
    return scramble(scramble(offsets + item_hashes([str(messages.partition)])) + within)


class Buffer(Protocol):
    """The exact counts of the items that wait for one cell."""

    def __len__(self) -> int:
        """The number of distinct items."""

    def total(self) -> int: ...


B = TypeVar("B", bound=Buffer)


class BufferBackend(Protocol[B]):
    """Makes, fills and reads buffers of one kind: Python's or the kernel's."""

    def new(self) -> B: ...

    def count(self, buffers: list[B], route: Route, items: Values, weights: list[int] | None) -> None:
        """Adds each row's item to the buffer of its cell. There is one for each cell of the route."""

    def batch(self, buffers: Sequence[B]) -> Batch:
        """Returns a batch of the items of all the buffers, which must not change afterwards."""


def _backend_for(sketch: SketchConfig) -> BufferBackend[Any]:
    # One value from outside the events, such as a message's key, could be the item of thousands of cells.
    # Python's buffers share it, where the kernel's would each hold a copy.
    items_are_in_events = sketch.array is None and all(path.root == "value" for path in sketch.field)
    return _KernelBackend() if kernel.is_on and items_are_in_events else _PythonBackend()


class _PythonBackend:
    """Keeps each buffer in a `Counter`."""

    def new(self) -> Counter[str]:
        return Counter()

    def count(
        self, buffers: list[Counter[str]], route: Route, items: Values, weights: list[int] | None
    ) -> None:
        texts = as_list(items)
        if weights is not None:
            for buffer, rows in zip(buffers, route.rows_by_cell, strict=True):
                for row in rows:
                    buffer[texts[row]] = buffer.get(texts[row], 0) + weights[row]
        elif route.is_one_cell:
            buffers[0].update(texts)
        else:
            for buffer, rows in zip(buffers, route.rows_by_cell, strict=True):
                buffer.update([texts[row] for row in rows])

    def batch(self, buffers: Sequence[Counter[str]]) -> Batch:
        if len(buffers) == 1:
            return Batch.counted(buffers[0])
        sums: dict[str, int] = {}
        for buffer in buffers:
            for item, amount in buffer.items():
                sums[item] = sums.get(item, 0) + amount
        return Batch.counted(sums)


class _KernelBackend:
    """Keeps each buffer in the kernel, which makes no Python object for an item."""

    def new(self) -> kernel.native.Counts:
        return kernel.native.Counts()

    def count(
        self, buffers: list[kernel.native.Counts], route: Route, items: Values, weights: list[int] | None
    ) -> None:
        kernel.native.count(buffers, as_words(route.cell_indexes), items, weights)

    def batch(self, buffers: Sequence[kernel.native.Counts]) -> Batch:
        return _KernelBatch(buffers[0] if len(buffers) == 1 else kernel.native.Counts(buffers))


class _KernelBatch(Batch):
    """A batch over a buffer of the kernel. It makes Python strings only for a sketch that asks for them."""

    def __init__(self, buffer: kernel.native.Counts) -> None:
        self._buffer = buffer
        self.positions = None
        self.total = buffer.total()

    @cached_property
    def counts(self) -> Mapping[str, int]:
        return self._buffer.to_dict()

    @cached_property
    def items(self) -> Sequence[str]:  # type: ignore[override]
        return list(self.counts)

    @cached_property
    def weights(self) -> Sequence[int]:  # type: ignore[override]
        return list(self.counts.values())

    @cached_property
    def item_hashes(self) -> NDArray[np.uint64]:
        return np.frombuffer(self._buffer.item_hashes(), np.uint64)

    @cached_property
    def murmur_hashes(self) -> bytes:
        return self._buffer.murmur_hashes(MURMUR_SEED) or super().murmur_hashes

    @cached_property
    def amounts(self) -> NDArray[np.int64]:
        return np.frombuffer(self._buffer.amounts(), np.int64)
