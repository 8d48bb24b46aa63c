"""Selects a range of time and some groups of one sketch, and merges them over all partitions."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

from pipeline.answering.merge_tree import Leaf, Leaves, MergeTree, Node
from pipeline.answering.report import PartitionView
from pipeline.core.messages import Partition
from pipeline.state.group_tally import Labels
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import ALL_TIME

# A set of groups, a predicate on a group's labels, or None for all groups. Answers are cached by it, so a
# predicate must always say the same of the same labels.
GroupChoice = frozenset[Labels] | Callable[[Labels], bool] | None


@dataclass(frozen=True)
class Selection:
    """The part of a sketch that one answer is about: the panes from `start` up to `end`, and some groups.

    The times are boundaries of panes, and `select_range` makes a selection of any others. The defaults select
    all of a sketch that has no window. A report has those of reporter.py, which take every group.
    """

    start: int = ALL_TIME
    end: int = ALL_TIME + 1
    groups: GroupChoice = None
    # For an answer that compares with the range just before: where that begins. It ends at `start`.
    previous_start: int | None = None
    # What the answer calls the range, if the window tumbles: "current" or "previous".
    period: str | None = None

    def picks(self, group: Labels) -> bool:
        if self.groups is None:
            return True
        return self.groups(group) if callable(self.groups) else group in self.groups


def select_range(plan: SketchPlan, start: int, end: int, groups: GroupChoice = None) -> Selection:
    """Selects the whole panes that cover `start` up to `end`. A sketch with no window has only the one.

    Panes that have expired count as empty, so the caller must keep the range within `plan.oldest_kept`.
    """
    if plan.boundaries is None:
        return Selection(groups=groups)
    first = plan.boundaries.start(start)
    return Selection(first, plan.boundaries.start(end - 1, 1) if start < end else first, groups)


@dataclass(frozen=True)
class MergedSelection:
    """A selection's panes of all partitions, as one.

    Its nodes merge a cell only when that is read, so a reader needs memory for one group at a time.
    """

    selection: Selection
    window: Node
    # The range before, if the selection asks for it.
    previous: Node | None

    @property
    def version(self) -> Hashable:
        """A value that is equal for two merges of the same cells and groups."""
        return self.window.version, self.previous.version if self.previous else None, self.selection.groups

    def groups_by_size(self) -> list[Labels]:
        """Returns the selected groups that have a cell, largest first."""
        totals = self.window.totals
        return sorted(filter(self.selection.picks, totals), key=lambda group: (-totals[group], group))

    def reaches_overflow(self) -> bool:
        """Whether the overflow may hold items of a selected group, be that one with a cell or without."""
        groups = self.selection.groups
        if groups is None or not self.window.has_overflow:
            return self.window.has_overflow
        bounds = self.window.overflow_bounds
        if not callable(groups):
            return any(map(bounds.of, groups))
        # The predicate cannot be asked about groups that the bounds do not list.
        return bounds.by_others > 0 or any(most and groups(group) for group, most in bounds.by_group.items())


def merge_selection(selection: Selection, leaves: Leaves, tree: MergeTree) -> MergedSelection:
    """Merges the selected ones of a sketch's leaves. Whatever `tree` has cached of them is used again."""

    def between(start: int, end: int) -> Node:
        return tree.window({pane: leaves[pane] for pane in leaves if start <= pane < end})

    previous = None
    if selection.previous_start is not None:
        previous = between(selection.previous_start, selection.start)
    return MergedSelection(selection, between(selection.start, selection.end), previous)


def leaves_of(views: Iterable[PartitionView], fingerprint: str) -> Leaves:
    """Gathers the panes of one sketch from all the partitions."""
    leaves: dict[int, dict[Partition, Leaf]] = defaultdict(dict)
    for view in views:
        if sketch := view.sketches.get(fingerprint):
            for start, leaf in sketch.panes.items():
                leaves[start][view.partition] = leaf
    return leaves
