"""Merges one sketch's cells across partitions and panes, a group at a time, redoing only what changed."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from heapq import nlargest
from itertools import groupby, islice
from typing import NamedTuple, Protocol

from pipeline.core.messages import Partition
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, PackedCell, opened, packed
from pipeline.state.group_tally import Labels
from pipeline.state.sketch_state import ALL_TIME, TALLY, TALLY_PROTOTYPE, Group, kept_groups

# Also how many sketches are open at once in a merge.
_BLOCK = 16
# Bounds that a merge keeps for groups that have no cell.
_BOUNDS_KEPT = 4096


class OverflowBounds(NamedTuple):
    """The most items that each group has in the overflow."""

    by_group: Mapping[Labels, int] = {}
    by_others: int = 0

    def of(self, group: Labels) -> int:
        return self.by_group.get(group, self.by_others)


class Node(Protocol):
    """Some panes of some partitions."""

    @property
    def version(self) -> Hashable:
        """Changes whenever anything else does."""

    @property
    def totals(self) -> Mapping[Group, int]: ...

    @property
    def pooled(self) -> OverflowBounds: ...

    def holds(self, group: Group) -> bool: ...

    def sketch(self, group: Group) -> Sketch:
        """Of a group that it holds. It may be shared, so it is only read."""


class Leaf:
    """One pane of one partition. `open_cell` may raise for one that is damaged."""

    def __init__(
        self,
        version: Hashable,
        load: Callable[[], Mapping[Group, Cell]],
        open_cell: Callable[[Group, Cell], Sketch],
    ) -> None:
        self.version = version
        self._load = load
        self._open_cell = open_cell

    @cached_property
    def _pane(self) -> Mapping[Group, Cell]:
        return self._load()

    @property
    def totals(self) -> Mapping[Group, int]:
        return {group: cell.total for group, cell in self._pane.items() if group != TALLY}

    @property
    def pooled(self) -> OverflowBounds:
        if None not in self._pane:
            return OverflowBounds()
        tally = opened(self.sketch(TALLY), TALLY_PROTOTYPE)
        return OverflowBounds(tally.most(kept_groups(self._pane)), tally.error)

    def holds(self, group: Group) -> bool:
        return group in self._pane

    def sketch(self, group: Group) -> Sketch:
        return self._open_cell(group, self._pane[group])


def merge_sketches(parts: Iterable[Sketch]) -> Sketch:
    """`parts` is not empty, and is drawn a few at a time."""
    remaining = iter(parts)
    first = list(islice(remaining, _BLOCK))
    if len(first) == 1:
        return first[0]
    merged = first[0].empty()
    merged.merge(*first)
    while more := list(islice(remaining, _BLOCK)):
        merged.merge(*more)
    return merged


def _version_of(children: Sequence[Node]) -> Hashable:
    return tuple([child.version for child in children])


class _Join:
    """With a `cache`, what it has merged is kept there, packed."""

    def __init__(self, children: Sequence[Node], prototype: Sketch) -> None:
        self.children = children
        self.version = _version_of(children)
        self.cache: dict[Group, PackedCell] | None = None
        self._blank = prototype

    @cached_property
    def totals(self) -> Mapping[Group, int]:
        totals: Counter[Group] = Counter()
        for child in self.children:
            totals.update(child.totals)
        return totals

    @cached_property
    def pooled(self) -> OverflowBounds:
        # Each group's bound is that of the others, and its own difference from it in each child.
        differences: Counter[Labels] = Counter()
        by_others = 0
        for child in self.children:
            by_group, others = child.pooled
            by_others += others
            differences.update({group: most - others for group, most in by_group.items()})
        spare = [group for group in differences if group not in self.totals]
        kept = set(nlargest(_BOUNDS_KEPT, spare, key=lambda group: (differences[group], group)))
        dropped = [differences.pop(group) for group in spare if group not in kept]
        by_group = {group: by_others + differences[group] for group in (*kept_groups(self.totals), *kept)}
        return OverflowBounds(by_group, by_others + max([0, *dropped]))

    def holds(self, group: Group) -> bool:
        return group in self.totals

    def sketch(self, group: Group) -> Sketch:
        if self.cache is not None and group in self.cache:
            return opened(self.cache[group], self._blank)
        holders = [child for child in self.children if child.holds(group)]
        if len(holders) == 1:
            return holders[0].sketch(group)
        merged = merge_sketches(child.sketch(group) for child in holders)
        if self.cache is not None:
            self.cache[group] = packed(merged)
        return merged


class MergeTree:
    """Partitions merge in blocks, blocks into a pane, panes into a window.

    HLL and Misra–Gries depend on the order of merging. The tree's shape follows from the names of the
    partitions and panes alone, so every exporter gets the same answer whatever it has cached.
    """

    def __init__(self, prototype: Sketch) -> None:
        self.keeps_merges = True
        self._blank = prototype
        self._joins: dict[Hashable, _Join] = {}
        self._wanted: set[Hashable] = set()

    def window(self, panes: Mapping[int, Mapping[Partition, Leaf]]) -> Node:
        starts = sorted(panes)
        # Old panes seldom change, so only the newest two are worth the memory of their blocks.
        nodes = [self._pane(start, panes[start], cache_blocks=start in starts[-2:]) for start in starts]
        if len(nodes) > 2:
            nodes = [self._join(("closed", *starts[:-1]), nodes[:-1], cached=True), nodes[-1]]
        return self._join(("window", *starts), nodes, cached=False)

    def forget_unused(self) -> None:
        """Drops what no window has asked for since the last call."""
        self._joins = {key: join for key, join in self._joins.items() if key in self._wanted}
        self._wanted = set()

    def _pane(self, start: int, leaves: Mapping[Partition, Leaf], cache_blocks: bool) -> Node:
        blocks = [
            (block, [leaves[partition] for partition in members])
            for block, members in groupby(sorted(leaves), lambda one: (one.topic, one.number // _BLOCK))
        ]
        # A sketch with no window has one pane, whose answers are kept in place of its merges.
        cached = start != ALL_TIME
        if len(blocks) > 1:
            # While all blocks change together, none of their merges would be used again.
            cached = cache_blocks and any(self._is_known((start, block), own) for block, own in blocks)
        nodes = [self._join((start, block), own, cached) for block, own in blocks]
        return self._join(start, nodes, cached=start != ALL_TIME)

    def _is_known(self, key: Hashable, children: Sequence[Node]) -> bool:
        return key in self._joins and self._joins[key].version == _version_of(children)

    def _join(self, key: Hashable, children: Sequence[Node], cached: bool) -> Node:
        if len(children) == 1:
            return children[0]
        self._wanted.add(key)
        if not self._is_known(key, children):
            self._joins[key] = _Join(children, self._blank)
        join = self._joins[key]
        # Equal ones, of which the old could be all that keeps an old checkpoint in memory.
        join.children = children
        join.cache = (join.cache or {}) if cached and self.keeps_merges else None
        return join
