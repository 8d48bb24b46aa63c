"""One sketch's state in one partition: a cell for each pane and group."""

from collections.abc import Callable, Container, Iterable, Mapping
from itertools import filterfalse
from math import isqrt

from pipeline.core.labels import OVERFLOW_LABEL
from pipeline.sketches.base import MAX_TOTAL, Sketch
from pipeline.sketches.batch import Batch
from pipeline.state.cells import Cell, opened, packed
from pipeline.state.group_tally import GroupTally, Labels
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import SketchProgress

# A label value for each `group_by` field, or None for the overflow.
Group = Labels | None
CellKey = tuple[int, Group]
Pane = dict[Group, Cell]
# The one pane of a sketch with no window.
ALL_TIME = 0
# Where a pane that has an overflow keeps its tally. No real group has this label.
TALLY: Labels = (OVERFLOW_LABEL,)
TALLY_PROTOTYPE = GroupTally()


def prototype_of(plan: SketchPlan, group: Group) -> Sketch:
    return TALLY_PROTOTYPE if group == TALLY else plan.prototype


def kept_groups(pane: Mapping[Group, object]) -> list[Labels]:
    return [group for group in pane if group is not None and group != TALLY]


def _to_outgrow(size: int) -> int:
    """A lead that chance alone seldom gives, so that groups of about one size do not trade places."""
    return size + size // 10 + 4 * isqrt(size)


class SketchState:
    """Each pane keeps its largest groups, and pools the items of all others in its overflow."""

    def __init__(self, plan: SketchPlan, progress: SketchProgress) -> None:
        self.plan = plan
        self.progress = progress
        self.panes: dict[int, Pane] = {}
        # Below `max_groups` while memory is short.
        self.group_limit = plan.max_groups
        # Groups that go first, so that all partitions keep the same ones and those are whole.
        self.favoured: Container[Labels] = ()
        # Since the last checkpoint that is known to have committed.
        self.changed: set[CellKey] = set()
        # The panes that may have open cells.
        self._unpacked: set[int] = set()

    def admit(
        self, start: int, groups: Iterable[Labels], amount_of: Callable[[Labels], int]
    ) -> dict[Labels, int]:
        """Makes cells for those of the arriving groups that earn one. Returns the others, with their amounts.

        The caller then gives the first to `add`, and the others to `pool`.
        """
        pane = self.panes.setdefault(start, {})
        left_out = {group: amount_of(group) for group in groups if group not in pane}
        if not left_out:
            return left_out
        free = max(0, self.group_limit - len(pane) + 2 * (None in pane))
        claims = left_out
        if None in pane:
            least = self._tally(start).least
            claims = {group: amount + least(group) for group, amount in left_out.items()}
        # Of equal claims the first wins.
        ranked = sorted(claims, key=claims.__getitem__, reverse=True) if len(claims) > free else list(claims)
        if self.favoured and free:
            first = dict.fromkeys(sorted(ranked, key=self.favoured.__contains__, reverse=True)[:free])
            ranked = [*first, *filterfalse(first.__contains__, ranked)]
        dismissed = (
            self._outgrown(start, map(claims.__getitem__, ranked[free:]), amount_of) if ranked[free:] else []
        )
        admitted = ranked[: free + len(dismissed)]
        if admitted and None in pane:
            self._tally(start).admit(admitted)
            self.changed.add((start, TALLY))
        for group in admitted:
            pane[group] = self.plan.prototype.empty()
            del left_out[group]
        return left_out | {
            group: amount for group in self.fold(start, dismissed) if (amount := amount_of(group))
        }

    def _outgrown(
        self, start: int, claims: Iterable[int], amount_of: Callable[[Labels], int]
    ) -> list[Labels]:
        """The smallest kept groups, one for each of the falling `claims` that is clearly larger."""
        sizes = {group: size + amount_of(group) for group, size in self.sizes(start).items()}
        outgrown = []
        for claim, group in zip(claims, sorted(sizes, key=sizes.__getitem__), strict=False):
            if claim <= _to_outgrow(sizes[group]):
                break
            outgrown.append(group)
        return outgrown

    def sizes(self, start: int) -> dict[Labels, int]:
        """The least that each kept group has had in the pane."""
        pane = self.panes[start]
        sizes = {group: pane[group].total for group in kept_groups(pane)}
        if None in pane:
            earlier = opened(pane[TALLY], TALLY_PROTOTYPE).least_before_admission
            sizes = {group: size + earlier(group) for group, size in sizes.items()}
        return sizes

    def add(self, start: int, group: Group, batch: Batch) -> bool:
        """Returns whether the cell could take it."""
        try:
            self._open(start, group).update(batch)
        except OverflowError:
            self.count_skips("total_too_large", len(batch.items))
            return False
        return True

    def pool(self, start: int, amounts: Mapping[Labels, int], batch: Batch) -> None:
        """`batch` has the items of all the groups in `amounts`."""
        self._make_overflow(start)
        if self.add(start, None, batch):
            self._tally(start).pool(amounts)

    def fold(self, start: int, groups: Iterable[Labels]) -> dict[Labels, int]:
        """Merges the groups' cells into the overflow. Returns the totals of those that it could take."""
        pane = self.panes[start]
        folded = {}
        for group in groups:
            self._make_overflow(start)
            if pane[None].total + pane[group].total <= MAX_TOTAL:
                cell = opened(pane.pop(group), self.plan.prototype)
                self._open(start, None).merge(cell)
                self.changed.discard((start, group))
                folded[group] = cell.total
        if folded:
            self._tally(start).dismiss(folded)
        return folded

    def keep_largest(self, limit: int, favoured: Container[Labels] = ()) -> int:
        """Folds all but `limit` groups of each pane: the favoured, then the largest. Returns how many."""
        self.group_limit, self.favoured = limit, favoured
        folded = 0
        for start, pane in self.panes.items():
            if len(kept_groups(pane)) > limit:
                sizes = self.sizes(start)
                # The name decides last, so that partitions agree on groups of equal size.
                kept = sorted(sizes, key=lambda group: (group not in favoured, -sizes[group], group))
                folded += len(self.fold(start, kept[limit:]))
        self.pack_before(max(self.panes, default=ALL_TIME))
        return folded

    def pack_before(self, open_pane: int) -> None:
        for start in [start for start in self._unpacked if start < open_pane]:
            self._unpacked.remove(start)
            if pane := self.panes.get(start):
                pane.update({group: packed(cell) for group, cell in pane.items()})

    def count_skips(self, reason: str, amount: int) -> None:
        self.progress.skipped[reason] = self.progress.skipped.get(reason, 0) + amount

    def expire(self, oldest_kept: int) -> None:
        for start in [start for start in self.panes if start < oldest_kept]:
            self.changed.difference_update((start, group) for group in self.panes.pop(start))

    def _make_overflow(self, start: int) -> None:
        if None not in self.panes[start]:
            self.panes[start] |= {None: self.plan.prototype.empty(), TALLY: TALLY_PROTOTYPE.empty()}
        self.changed.add((start, TALLY))

    def _open(self, start: int, group: Group) -> Sketch:
        """For a change."""
        pane = self.panes[start]
        pane[group] = sketch = opened(pane[group], self.plan.prototype)
        self.changed.add((start, group))
        self._unpacked.add(start)
        return sketch

    def _tally(self, start: int) -> GroupTally:
        pane = self.panes[start]
        pane[TALLY] = tally = opened(pane[TALLY], TALLY_PROTOTYPE)
        return tally
