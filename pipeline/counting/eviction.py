"""Folds the smallest groups into the overflow when memory is short."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from pipeline.config.units import format_size
from pipeline.core.clock import Clock
from pipeline.core.memory import MemoryGauge
from pipeline.core.pacing import LogThrottle, Timer
from pipeline.counting.counter import PartitionCounter
from pipeline.state.cells import Cell, PackedCell
from pipeline.state.group_tally import Labels
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import SketchState, kept_groups

log = logging.getLogger(__name__)

_SHARE_KEPT = 0.75
# Groups that take less than this share of the limit are not what fills it.
_WORTH_FOLDING = 0.01
_RELAX_SECONDS = 10
_QUIET_SECONDS = 60
# Rough sizes, which only have to tell the sketches apart.
_CELL_BYTES, _ITEM_BYTES = 1000, 100


class Evictor:
    """No item is lost and every bound holds. The limits that it sets rise again when there is room."""

    def __init__(self, gauge: MemoryGauge, clock: Clock) -> None:
        self.evicted = 0
        self.is_under_pressure = False
        self._gauge = gauge
        self._limits: dict[SketchPlan, int] = {}
        self._favoured: dict[SketchPlan, set[Labels]] = {}
        self._relax_timer = Timer(clock)
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)

    def adopt(self, state: PartitionState) -> None:
        """For a partition that has just been restored."""
        for cells in state.sketches.values():
            if cells.plan in self._limits:
                self.evicted += cells.keep_largest(self._limits[cells.plan], self._favoured[cells.plan])

    def tick(self, counters: Collection[PartitionCounter]) -> None:
        if self._gauge.is_under_pressure:
            self.is_under_pressure = True
            self._relieve([counter.flushed_state() for counter in counters])
            self._gauge.note_eviction()
            self._relax_timer.set(_RELAX_SECONDS)
        elif self.is_under_pressure and self._relax_timer.due:
            self._relax_timer.set(_RELAX_SECONDS)
            if self._gauge.has_room:
                self._relax([counter.state for counter in counters])

    def _relieve(self, states: Collection[PartitionState]) -> None:
        by_plan = _by_plan(states)
        sizes = {plan: _size_of_groups(own) for plan, own in by_plan.items() if plan.config.group_by}
        heaviest = max(sizes, key=sizes.__getitem__, default=None)
        if heaviest is None or sizes[heaviest] < _WORTH_FOLDING * self._gauge.limit:
            self._warn("no sketch has groups worth folding")
            return
        own = by_plan[heaviest]
        limit = int(
            _SHARE_KEPT * max(len(kept_groups(pane)) for cells in own for pane in cells.panes.values())
        )
        self._limits[heaviest] = limit
        self._favoured[heaviest] = favoured = _largest_groups(own, limit)
        self.evicted += sum(cells.keep_largest(limit, favoured) for cells in own)
        self._warn(
            f"sketch {heaviest.name} now keeps {limit:,} groups, and pools the smaller ones in the overflow"
        )

    def _relax(self, states: Collection[PartitionState]) -> None:
        raised = {plan: int(limit / _SHARE_KEPT) + 1 for plan, limit in self._limits.items()}
        for plan, own in _by_plan(states).items():
            for cells in own:
                cells.group_limit = min(plan.max_groups, raised.get(plan, plan.max_groups))
                if cells.group_limit == plan.max_groups:
                    cells.favoured = ()
        self._limits = {plan: limit for plan, limit in raised.items() if limit < plan.max_groups}
        if not self._limits:
            self.is_under_pressure = False
            log.info("memory is no longer short")

    def _warn(self, outcome: str) -> None:
        if self._throttle.allows():
            limit = format_size(self._gauge.limit)
            log.warning(
                "memory is near its limit of %s: %s. Raise max_memory, or add workers", limit, outcome
            )


def _by_plan(states: Collection[PartitionState]) -> dict[SketchPlan, list[SketchState]]:
    by_plan = defaultdict(list)
    for state in states:
        for cells in state.sketches.values():
            by_plan[cells.plan].append(cells)
    return by_plan


def _size_of_groups(own: Sequence[SketchState]) -> int:
    most = own[0].plan.prototype.max_memory

    def size(cell: Cell) -> int:
        return _CELL_BYTES + (
            len(cell.data) if isinstance(cell, PackedCell) else min(most, _ITEM_BYTES * cell.total)
        )

    return sum(
        size(pane[group]) for cells in own for pane in cells.panes.values() for group in kept_groups(pane)
    )


def _largest_groups(own: Sequence[SketchState], limit: int) -> set[Labels]:
    totals: Counter[Labels] = Counter()
    for cells in own:
        for start in cells.panes:
            totals.update(cells.sizes(start))
    return set(sorted(totals, key=lambda group: (-totals[group], group))[:limit])
