"""One slice of time of one sketch in one partition, and the rule for which groups have a cell in it."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from math import isqrt
from typing import Self

from pipeline.sketches.base import MAX_TOTAL, Sketch
from pipeline.sketches.batch import Batch
from pipeline.state.cells import Cell, opened, packed
from pipeline.state.group_tally import TALLY_PROTOTYPE, GroupTally, Labels

# Gives the number of items, or their weight, that have just arrived for a group. It is 0 for any other group.
AmountOf = Callable[[Labels], int]


@dataclass(slots=True)
class PaneChanges:
    """The cells of a pane that the next checkpoint has to write."""

    groups: set[Labels] = field(default_factory=set)
    overflow: bool = False
    tally: bool = False


@dataclass(slots=True, eq=False)
class Pane:
    """A cell for each of the largest groups, and one overflow cell for the items of all the others.

    Items reach the overflow in two ways: their group is not admitted because the pane is full, or their
    group's cell is evicted, for a larger group or because memory is short. No item is lost, but those in the
    overflow can no longer be told apart by group. So the tally counts roughly how many each group has there.
    An answer for a group that may have any is marked incomplete, and its bounds are widened by that many.

    A method that changes cells notes which in the `changes` that it is given.
    """

    # An empty sketch, from which cells are made and loaded.
    prototype: Sketch
    # A sketch with no `group_by` has the one group `()`.
    groups: dict[Labels, Cell] = field(default_factory=dict)
    # These two are made together, when the first group is left out or evicted.
    overflow: Cell | None = None
    tally: Cell | None = None

    def copy(self) -> Self:
        """Returns a pane with the same cells, whose set of groups is its own. Open cells are shared."""
        return replace(self, groups=dict(self.groups))

    def group_sizes(self) -> dict[Labels, int]:
        """Returns a lower bound on the items of each group that has a cell, with those in the overflow."""
        sizes = {group: cell.total for group, cell in self.groups.items()}
        if self.tally is not None:
            in_overflow = opened(self.tally, TALLY_PROTOTYPE).lower_bound_at_admission
            sizes = {group: size + in_overflow(group) for group, size in sizes.items()}
        return sizes

    def admit(
        self,
        arriving: Iterable[Labels],
        amount_of: AmountOf,
        limit: int,
        favoured: Container[Labels],
        changes: PaneChanges,
    ) -> dict[Labels, int]:
        """Makes cells for the arriving groups that earn one. Returns the groups left out, with their amounts.

        Up to `limit` groups there is room, which goes to the `favoured` and then to the largest. Beyond that,
        a group gets a cell only by evicting a clearly smaller one.
        """
        left_out = {group: amount_of(group) for group in arriving if group not in self.groups}
        if not left_out:
            return left_out
        room = max(0, limit - len(self.groups))
        sizes = left_out
        if self.tally is not None:
            in_overflow = self._open_tally().lower_bound
            sizes = {group: amount + in_overflow(group) for group, amount in left_out.items()}
        candidates = _ranked(sizes, room, favoured)
        outgrown = []
        if challengers := candidates[room:]:
            outgrown = self._outgrown_by(map(sizes.__getitem__, challengers), amount_of)
        admitted = candidates[: room + len(outgrown)]
        if admitted and self.tally is not None:
            self._open_tally().record_admission(admitted)
            changes.tally = True
        for group in admitted:
            self.groups[group] = self.prototype.empty()
            del left_out[group]
        for group in self.evict(outgrown, changes):
            # What has just arrived for an evicted group follows its cell into the overflow.
            if amount := amount_of(group):
                left_out[group] = amount
        return left_out

    def _outgrown_by(self, challenger_sizes: Iterable[int], amount_of: AmountOf) -> list[Labels]:
        """Returns the smallest groups, one for each of the falling sizes that is clearly larger than it."""
        sizes = {group: size + amount_of(group) for group, size in self.group_sizes().items()}
        outgrown = []
        for challenger, group in zip(challenger_sizes, sorted(sizes, key=sizes.__getitem__), strict=False):
            if challenger <= _size_to_beat(sizes[group]):
                break
            outgrown.append(group)
        return outgrown

    def add(self, group: Labels, batch: Batch, changes: PaneChanges) -> None:
        """Adds items to the cell of an admitted group. Raises OverflowError if its total would reach 2⁶³."""
        self.groups[group] = cell = opened(self.groups[group], self.prototype)
        changes.groups.add(group)
        cell.update(batch)

    def add_to_overflow(self, amounts: Mapping[Labels, int], batch: Batch, changes: PaneChanges) -> None:
        """Adds the items of all the groups in `amounts`, which `batch` holds together. Raises like `add`."""
        self._ensure_overflow(changes)
        self._open_overflow(changes).update(batch)
        self._open_tally().record_overflow(amounts)

    def keep_largest(self, limit: int, favoured: Container[Labels], changes: PaneChanges) -> int:
        """Evicts all but `limit` groups, keeping the favoured and then the largest. Returns how many went."""
        sizes = self.group_sizes()
        # The name decides last, so that partitions agree on groups of equal size.
        ranked = sorted(sizes, key=lambda group: (group not in favoured, -sizes[group], group))
        return len(self.evict(ranked[limit:], changes))

    def evict(self, groups: Sequence[Labels], changes: PaneChanges) -> dict[Labels, int]:
        """Merges the groups' cells into the overflow and drops them. Returns the total of each that went.

        A group keeps its cell if the overflow's total would reach 2⁶³ with it.
        """
        evicted: dict[Labels, int] = {}
        for group in groups:
            if self._ensure_overflow(changes).total + self.groups[group].total <= MAX_TOTAL:
                cell = opened(self.groups.pop(group), self.prototype)
                self._open_overflow(changes).merge(cell)
                changes.groups.discard(group)
                evicted[group] = cell.total
        if evicted:
            self._open_tally().record_eviction(evicted)
        return evicted

    def pack(self) -> None:
        """Compresses every cell. One that changes later is opened again."""
        self.groups.update({group: packed(cell) for group, cell in self.groups.items()})
        if self.overflow is not None:
            self.overflow = packed(self.overflow)
        if self.tally is not None:
            self.tally = packed(self.tally)

    def _ensure_overflow(self, changes: PaneChanges) -> Cell:
        """Returns the overflow, after making it and the tally if there is none. The tally is to change."""
        if self.overflow is None:
            self.overflow, self.tally = self.prototype.empty(), TALLY_PROTOTYPE.empty()
        changes.tally = True
        return self.overflow

    def _open_overflow(self, changes: PaneChanges) -> Sketch:
        """Returns the overflow as a mutable sketch, and marks it for the next checkpoint."""
        assert self.overflow is not None
        self.overflow = overflow = opened(self.overflow, self.prototype)
        changes.overflow = True
        return overflow

    def _open_tally(self) -> GroupTally:
        assert self.tally is not None
        self.tally = tally = opened(self.tally, TALLY_PROTOTYPE)
        return tally


def _ranked(sizes: Mapping[Labels, int], room: int, favoured: Container[Labels]) -> list[Labels]:
    """Orders groups that ask for a cell: first the `room` that get a free one, then the rest by size."""
    # Of groups of equal size, the first to arrive wins.
    ranked = sorted(sizes, key=sizes.__getitem__, reverse=True) if len(sizes) > room else list(sizes)
    if favoured and room:
        first = dict.fromkeys(sorted(ranked, key=favoured.__contains__, reverse=True)[:room])
        ranked = [*first, *filterfalse(first.__contains__, ranked)]
    return ranked


def _size_to_beat(size: int) -> int:
    """Adds a lead that chance alone seldom gives, so that groups of about one size do not keep swapping."""
    return size + size // 10 + 4 * isqrt(size)
