"""Counts the groups in a pane's overflow."""

from collections.abc import Mapping
from typing import Any, Self

from pipeline.sketches.batch import Batch
from pipeline.sketches.misra_gries import MisraGries

Labels = tuple[str, ...]
# A group is sure to be noticed once it has a thousandth of the overflow.
_COUNTERS = 1024
# No label holds a control code.
_SEPARATOR = "\0"


class GroupTally(MisraGries):
    """Tells which group deserves a cell of its own, and bounds how many of a group's items are pooled."""

    algorithm = "group_tally"

    def __init__(self) -> None:
        super().__init__(counters=_COUNTERS)

    @classmethod
    def of_unknown_groups(cls, total: int) -> Self:
        """For an overflow that was stored with no tally. The groups that have cells are all whole."""
        tally = cls()
        tally.total = tally.error = total
        return tally

    def pool(self, amounts: Mapping[Labels, int]) -> None:
        self.update(Batch.counted(dict(zip(map(_SEPARATOR.join, amounts), amounts.values(), strict=True))))

    def least(self, group: Labels) -> int:
        """Of a group with no cell."""
        return self._seen.get(_SEPARATOR.join(group), 0)

    def admit(self, groups: list[Labels]) -> None:
        """No more of their items will be pooled, so their bounds stay as they are now."""
        keys = list(map(_SEPARATOR.join, groups))
        for key, count in zip(keys, self.counts(keys), strict=True):
            if count.upper:
                self._admitted[key] = int(count.lower), int(count.upper)

    def least_before_admission(self, group: Labels) -> int:
        return self._admitted.get(_SEPARATOR.join(group), (0, 0))[0]

    def dismiss(self, amounts: Mapping[Labels, int]) -> None:
        """Their cells, of these totals, have gone into the overflow."""
        for group in amounts:
            self._admitted.pop(_SEPARATOR.join(group), None)
        self.pool(amounts)

    def most(self, with_cells: list[Labels]) -> dict[Labels, int]:
        """The most items that each group has in the overflow. One that is not listed has up to `error`."""
        keys, _, upper = self.bounds()
        most = {
            tuple(key.split(_SEPARATOR)): amount for key, amount in zip(keys, upper.tolist(), strict=True)
        }
        return most | {group: self._admitted.get(_SEPARATOR.join(group), (0, 0))[1] for group in with_cells}

    def _clear(self) -> None:
        super()._clear()
        self._admitted: dict[str, tuple[int, int]] = {}

    def _dump(self) -> list[Any]:
        return [*super()._dump(), self._admitted]

    def _restore(self, fields: list[Any]) -> None:
        super()._restore(fields[:-1])
        self._admitted = {key: (least, most) for key, (least, most) in dict(fields[-1]).items()}
