"""One sketch's state in one partition."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Mapping

from pipeline.sketches.batch import Batch
from pipeline.state.group_tally import Labels
from pipeline.state.pane import AmountOf, Pane, PaneChanges
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import SketchProgress

# The start of the one pane of a sketch with no window.
ALL_TIME = 0

# Gives the items that have just arrived for some groups, together.
BatchOf = Callable[[tuple[Labels, ...]], Batch]


class SketchState:
    """A sketch's progress and its panes, with the limit on groups that applies to each pane.

    Items come in through `count`. When memory is short, the `Evictor` calls `lower_group_limit`.
    """

    def __init__(self, plan: SketchPlan, progress: SketchProgress) -> None:
        self.plan = plan
        self.progress = progress
        # By start.
        self.panes: dict[int, Pane] = {}
        # What has changed in each pane since the last checkpoint that is known to have committed.
        self.changed: defaultdict[int, PaneChanges] = defaultdict(PaneChanges)
        # The most groups that have a cell in one pane. It is below `max_groups` while memory is short.
        self.group_limit = plan.max_groups
        # The groups that get a cell first, so that all of one worker's partitions keep the same ones.
        self._favoured: Container[Labels] = ()
        # The starts of the panes that may have open cells.
        self._unpacked: set[int] = set()

    def count(self, start: int, groups: Collection[Labels], amount_of: AmountOf, batch_of: BatchOf) -> None:
        """Adds what has arrived for some groups to a pane: to a group's own cell, or else to the overflow."""
        left_out = self.admit(start, groups, amount_of)
        for group in groups:
            if group not in left_out:
                self.add(start, group, batch_of((group,)))
        if left_out:
            self.add_to_overflow(start, left_out, batch_of(tuple(left_out)))

    def admit(self, start: int, groups: Iterable[Labels], amount_of: AmountOf) -> dict[Labels, int]:
        """Makes cells for the arriving groups that earn one. Returns those left out, with their amounts."""
        if start not in self.panes:
            self.panes[start] = Pane(self.plan.prototype)
        pane = self.panes[start]
        return pane.admit(groups, amount_of, self.group_limit, self._favoured, self.changed[start])

    def add(self, start: int, group: Labels, batch: Batch) -> None:
        """Adds items to a group's cell. If its total would reach 2⁶³, they count as skipped."""
        self._unpacked.add(start)
        try:
            self.panes[start].add(group, batch, self.changed[start])
        except OverflowError:
            self.progress.record_skips("total_too_large", len(batch.items))

    def add_to_overflow(self, start: int, amounts: Mapping[Labels, int], batch: Batch) -> None:
        """Adds the items of all the groups in `amounts`, which `batch` holds together. Skips like `add`."""
        self._unpacked.add(start)
        try:
            self.panes[start].add_to_overflow(amounts, batch, self.changed[start])
        except OverflowError:
            self.progress.record_skips("total_too_large", len(batch.items))

    def lower_group_limit(self, limit: int, favoured: Container[Labels] = ()) -> int:
        """Sets the limit on groups, and evicts those beyond it into each pane's overflow. Returns how many.

        The favoured groups are kept first, and then the largest.
        """
        self.group_limit, self._favoured = limit, favoured
        evicted = 0
        for start, pane in self.panes.items():
            if len(pane.groups) > limit:
                evicted += pane.keep_largest(limit, favoured, self.changed[start])
                self._unpacked.add(start)
        self.pack_before(max(self.panes, default=ALL_TIME))
        return evicted

    def raise_group_limit(self, limit: int) -> None:
        """Makes room for more groups, up to `max_groups`. What was evicted stays in the overflow."""
        self.group_limit = min(limit, self.plan.max_groups)
        if self.group_limit == self.plan.max_groups:
            self._favoured = ()

    def pack_before(self, open_pane: int) -> None:
        """Compresses the panes that start before `open_pane`, since they seldom change again."""
        for start in [start for start in self._unpacked if start < open_pane]:
            self._unpacked.remove(start)
            if start in self.panes:
                self.panes[start].pack()

    def expire(self, oldest_kept: int) -> None:
        """Drops the panes that start before `oldest_kept`."""
        for start in [start for start in self.panes if start < oldest_kept]:
            del self.panes[start]
            self.changed.pop(start, None)
