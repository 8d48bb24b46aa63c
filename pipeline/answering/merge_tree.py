"""Merges one sketch's cells across partitions and panes, a group at a time, redoing only what changed."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from heapq import nlargest
from itertools import groupby, islice
from typing import NamedTuple, Protocol

from pipeline.core.messages import Partition
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, opened, packed
from pipeline.state.group_tally import TALLY_PROTOTYPE, Labels
from pipeline.state.pane import Pane
from pipeline.state.sketch_state import ALL_TIME

# How many partitions merge into a block, and also how many sketches are open at once in a merge.
_BLOCK = 16
# How many groups with no cell keep a bound of their own in a merge.
_BOUNDS_KEPT = 4096


class OverflowBounds(NamedTuple):
    """The most items that each group has in the overflow."""

    by_group: Mapping[Labels, int] = {}
    # The bound for any one group that is not listed.
    by_others: int = 0

    def of(self, group: Labels) -> int:
        return self.by_group.get(group, self.by_others)


class Node(Protocol):
    """Some panes of some partitions, read as if they were one pane.

    A cell is merged only when it is asked for. The sketch may be shared, so the caller only reads it.
    """

    @property
    def version(self) -> Hashable:
        """A value that changes whenever the node's content does."""

    @property
    def totals(self) -> Mapping[Labels, int]:
        """The total of each group that has a cell."""

    @property
    def has_overflow(self) -> bool: ...

    @property
    def overflow_bounds(self) -> OverflowBounds: ...

    def has_group(self, group: Labels) -> bool: ...

    def sketch(self, group: Labels) -> Sketch:
        """Returns the merged cell of a group that the node has."""

    def overflow(self) -> Sketch:
        """Returns the merged overflow of a node that has one."""


class Leaf:
    """The `Node` for one pane of one partition, which it loads when it is first read.

    `open_cell` takes a cell and its prototype. It and `load` may raise if the pane is damaged.
    """

    def __init__(
        self, version: Hashable, load: Callable[[], Pane], open_cell: Callable[[Cell, Sketch], Sketch]
    ) -> None:
        self.version = version
        self._load = load
        self._open_cell = open_cell

    @cached_property
    def _pane(self) -> Pane:
        return self._load()

    @property
    def totals(self) -> Mapping[Labels, int]:
        return {group: cell.total for group, cell in self._pane.groups.items()}

    @property
    def has_overflow(self) -> bool:
        return self._pane.overflow is not None

    @property
    def overflow_bounds(self) -> OverflowBounds:
        if self._pane.tally is None:
            return OverflowBounds()
        tally = opened(self._open_cell(self._pane.tally, TALLY_PROTOTYPE), TALLY_PROTOTYPE)
        return OverflowBounds(tally.upper_bounds(self._pane.groups), tally.error)

    def has_group(self, group: Labels) -> bool:
        return group in self._pane.groups

    def sketch(self, group: Labels) -> Sketch:
        return self._open_cell(self._pane.groups[group], self._pane.prototype)

    def overflow(self) -> Sketch:
        assert self._pane.overflow is not None
        return self._open_cell(self._pane.overflow, self._pane.prototype)


# One sketch's leaves, by the start of their pane and then by partition.
Leaves = Mapping[int, Mapping[Partition, Leaf]]


def merge_sketches(parts: Iterable[Sketch]) -> Sketch:
    """Returns the merge of one or more sketches, and changes none. It draws a few at a time."""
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


class _Branch:
    """The `Node` that merges other nodes. It can cache what it has merged, in packed form."""

    def __init__(self, children: Sequence[Node], prototype: Sketch) -> None:
        self.version = _version_of(children)
        self._children = children
        self._prototype = prototype
        self._cache: Pane | None = None

    def renew(self, children: Sequence[Node], cached: bool) -> None:
        """Takes children of the same version as its own, and starts, keeps or drops its cache."""
        # Point at the new children even though they are equal, so that the old checkpoint can be freed.
        self._children = children
        if not cached:
            self._cache = None
        elif self._cache is None:
            self._cache = Pane(self._prototype)

    @cached_property
    def totals(self) -> Mapping[Labels, int]:
        totals: Counter[Labels] = Counter()
        for child in self._children:
            totals.update(child.totals)
        return totals

    @cached_property
    def has_overflow(self) -> bool:
        return any(child.has_overflow for child in self._children)

    @cached_property
    def overflow_bounds(self) -> OverflowBounds:
        # A group's bound is the sum of its bounds in the children. Not every child lists it, so add up the
        # bounds for unlisted groups, and apart from that how far each listed group differs from those.
        differences: Counter[Labels] = Counter()
        by_others = 0
        for child in self._children:
            by_group, others = child.overflow_bounds
            by_others += others
            differences.update({group: most - others for group, most in by_group.items()})
        # Of the groups with no cell only the largest stay listed, and the bound for others covers the rest.
        without_cell = [group for group in differences if group not in self.totals]
        kept = set(nlargest(_BOUNDS_KEPT, without_cell, key=lambda group: (differences[group], group)))
        dropped = [differences.pop(group) for group in without_cell if group not in kept]
        by_group = {group: by_others + differences[group] for group in (*self.totals, *kept)}
        return OverflowBounds(by_group, by_others + max([0, *dropped]))

    def has_group(self, group: Labels) -> bool:
        return group in self.totals

    def sketch(self, group: Labels) -> Sketch:
        if self._cache is not None and group in self._cache.groups:
            return opened(self._cache.groups[group], self._prototype)
        holders = [child for child in self._children if child.has_group(group)]
        if len(holders) == 1:
            return holders[0].sketch(group)
        merged = merge_sketches(child.sketch(group) for child in holders)
        if self._cache is not None:
            self._cache.groups[group] = packed(merged)
        return merged

    def overflow(self) -> Sketch:
        if self._cache is not None and self._cache.overflow is not None:
            return opened(self._cache.overflow, self._prototype)
        holders = [child for child in self._children if child.has_overflow]
        if len(holders) == 1:
            return holders[0].overflow()
        merged = merge_sketches(child.overflow() for child in holders)
        if self._cache is not None:
            self._cache.overflow = packed(merged)
        return merged


class MergeTree:
    """Merges partitions into blocks, blocks into a pane, and panes into a window.

    HLL and Misra–Gries depend on the order of merging. The tree's shape follows from the names of the
    partitions and panes alone, so every exporter gets the same answer whatever it has cached.
    """

    def __init__(self, prototype: Sketch, keep_merges: bool = True) -> None:
        self._prototype = prototype
        self._keeps_merges = keep_merges
        # By their position in the tree.
        self._branches: dict[Hashable, _Branch] = {}
        self._used: set[Hashable] = set()

    def keep_merges(self, keep: bool) -> None:
        """Turns the caching of merged cells on or off. A branch drops its cache when it is next used."""
        self._keeps_merges = keep

    def window(self, panes: Leaves) -> Node:
        """Returns the node that merges all of these leaves. Nothing is merged until it is read."""
        starts = sorted(panes)
        # Old panes seldom change, so only the newest two are worth the memory of their blocks.
        nodes = [self._pane(start, panes[start], cache_blocks=start in starts[-2:]) for start in starts]
        if len(nodes) > 2:
            nodes = [self._branch(("closed", *starts[:-1]), nodes[:-1], cached=True), nodes[-1]]
        return self._branch(("window", *starts), nodes, cached=False)

    def forget_unused(self) -> None:
        """Drops the branches that no window has used since the last call."""
        self._branches = {key: branch for key, branch in self._branches.items() if key in self._used}
        self._used = set()

    def _pane(self, start: int, leaves: Mapping[Partition, Leaf], cache_blocks: bool) -> Node:
        """Returns the node that merges one pane of all partitions."""
        blocks = {
            (start, block): [leaves[partition] for partition in members]
            for block, members in groupby(sorted(leaves), _block_of)
        }
        # A sketch with no window has one pane, whose answers are cached in place of its merges.
        cached = start != ALL_TIME
        if len(blocks) > 1:
            # While all blocks change together, none of their merges would be used again.
            cached = cache_blocks and any(self._is_unchanged(key, block) for key, block in blocks.items())
        nodes = [self._branch(key, block, cached) for key, block in blocks.items()]
        return self._branch(start, nodes, cached=start != ALL_TIME)

    def _is_unchanged(self, key: Hashable, children: Sequence[Node]) -> bool:
        return key in self._branches and self._branches[key].version == _version_of(children)

    def _branch(self, key: Hashable, children: Sequence[Node], cached: bool) -> Node:
        """Returns the node that merges the children: the same one as last time, if they are unchanged."""
        if len(children) == 1:
            return children[0]
        self._used.add(key)
        if not self._is_unchanged(key, children):
            self._branches[key] = _Branch(children, self._prototype)
        branch = self._branches[key]
        branch.renew(children, cached and self._keeps_merges)
        return branch


def _block_of(partition: Partition) -> tuple[str, int]:
    return partition.topic, partition.number // _BLOCK
