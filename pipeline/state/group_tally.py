"""Counts how many items each group has in a pane's overflow."""

from collections.abc import Iterable, Mapping
from typing import Any

from pipeline.sketches.batch import Batch
from pipeline.sketches.misra_gries import MisraGries

# A group: its value for each `group_by` field.
Labels = tuple[str, ...]
# A group is sure to be noticed once it has a thousandth of the overflow.
_COUNTERS = 1024
# Joins a group's labels into one item. No label holds a control code.
_SEPARATOR = "\0"


class GroupTally(MisraGries):
    """A Misra–Gries sketch whose items are the groups in an overflow.

    Its lower bounds tell which group deserves a cell of its own. Its upper bounds tell how much a group's
    answer may be missing.
    """

    algorithm = "group_tally"

    def __init__(self) -> None:
        super().__init__(counters=_COUNTERS)

    def record_overflow(self, amounts: Mapping[Labels, int]) -> None:
        """Records that these amounts of each group have gone into the overflow."""
        self.update(Batch.counted(dict(zip(map(_SEPARATOR.join, amounts), amounts.values(), strict=True))))

    def record_admission(self, groups: list[Labels]) -> None:
        """Records that the groups have got cells. No more of their items overflow, so their bounds freeze."""
        keys = list(map(_SEPARATOR.join, groups))
        for key, count in zip(keys, self.counts(keys), strict=True):
            if count.upper:
                self._admitted[key] = int(count.lower), int(count.upper)

    def record_eviction(self, totals: Mapping[Labels, int]) -> None:
        """Records that the groups' cells, of these totals, have been merged into the overflow."""
        for group in totals:
            self._admitted.pop(_SEPARATOR.join(group), None)
        self.record_overflow(totals)

    def lower_bound(self, group: Labels) -> int:
        """Returns a lower bound on the items in the overflow of a group that has no cell."""
        return self._seen.get(_SEPARATOR.join(group), 0)

    def lower_bound_at_admission(self, group: Labels) -> int:
        """Returns a lower bound on the items in the overflow of a group that has a cell."""
        return self._admitted.get(_SEPARATOR.join(group), (0, 0))[0]

    def upper_bounds(self, with_cells: Iterable[Labels]) -> dict[Labels, int]:
        """Returns the most items that each group has in the overflow. One not listed has up to `error`."""
        keys, _, upper = self.bounds()
        most = {
            tuple(key.split(_SEPARATOR)): amount for key, amount in zip(keys, upper.tolist(), strict=True)
        }
        return most | {group: self._admitted.get(_SEPARATOR.join(group), (0, 0))[1] for group in with_cells}

    def _clear(self) -> None:
        super()._clear()
        # The lower and upper bound that each group with a cell had when it got it, unless both were 0.
        self._admitted: dict[str, tuple[int, int]] = {}

    def _dump(self) -> list[Any]:
        return [*super()._dump(), self._admitted]

    def _restore(self, fields: list[Any]) -> None:
        super()._restore(fields[:-1])
        self._admitted = {key: (least, most) for key, (least, most) in dict(fields[-1]).items()}


TALLY_PROTOTYPE = GroupTally()
