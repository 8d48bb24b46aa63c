"""Evicts the smallest groups into the overflow when memory is short."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from pipeline.config.units import format_size
from pipeline.core.clock import Clock
from pipeline.core.memory import MemoryGauge
from pipeline.core.pacing import LogThrottle, Timer
from pipeline.counting.counter import PartitionCounter
from pipeline.state.cells import Cell, PackedCell
from pipeline.state.group_tally import Labels
from pipeline.state.pane import Pane
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import SketchState

log = logging.getLogger(__name__)

# The share of a sketch's groups that one round of eviction keeps.
_SHARE_KEPT = 0.75
# Groups that take less than this share of the memory limit are not what fills it.
_WORTH_EVICTING = 0.01
# The time between two rises of the limits on groups.
_RAISE_SECONDS = 10
_QUIET_SECONDS = 60
# Rough sizes, which only have to tell the sketches apart.
_CELL_BYTES, _ITEM_BYTES = 1000, 100


class Evictor:
    """Lowers the limit on a sketch's groups under memory pressure, and raises it again when there is room.

    Each round picks the sketch whose groups take the most memory, and calls `SketchState.lower_group_limit`
    in every partition. That has each `Pane` merge its smallest groups into its overflow cell.

    No item is lost and every bound holds. But answers show an evicted group's items under `__overflow__`, and
    mark as incomplete whatever is left of that group in other panes and partitions.
    """

    def __init__(self, gauge: MemoryGauge, clock: Clock) -> None:
        # Cells evicted so far. A group counts once for each pane and partition.
        self.evicted = 0
        # True from the first sign of pressure until every limit is back at `max_groups`.
        self.is_active = False
        self._gauge = gauge
        # The lowered limits, and the groups that all of this process's partitions are to keep under them.
        self._limits: dict[SketchPlan, int] = {}
        self._favoured: dict[SketchPlan, set[Labels]] = {}
        self._raise_timer = Timer(clock)
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)

    def apply_limits(self, state: PartitionState) -> None:
        """Applies the lowered limits to a partition that has just been restored."""
        for sketch in state.sketches.values():
            if sketch.plan in self._limits:
                self.evicted += sketch.lower_group_limit(
                    self._limits[sketch.plan], self._favoured[sketch.plan]
                )

    def tick(self, counters: Iterable[PartitionCounter]) -> None:
        """Measures the memory in use, and evicts or raises the limits. Give it all of our partitions."""
        if self._gauge.is_under_pressure:
            self.is_active = True
            self._evict_from_heaviest([counter.flushed_state() for counter in counters])
            self._gauge.record_eviction()
            self._raise_timer.set(_RAISE_SECONDS)
        elif self.is_active and self._raise_timer.due:
            self._raise_timer.set(_RAISE_SECONDS)
            if self._gauge.has_room:
                self._raise_limits([counter.state for counter in counters])

    def _evict_from_heaviest(self, states: Collection[PartitionState]) -> None:
        by_plan = _by_plan(states)
        sizes = {plan: _bytes_in_groups(by_plan[plan]) for plan in by_plan if plan.config.group_by}
        heaviest = max(sizes, key=sizes.__getitem__, default=None)
        if heaviest is None or sizes[heaviest] < _WORTH_EVICTING * self._gauge.limit:
            self._warn("no sketch has groups worth evicting")
            return
        sketches = by_plan[heaviest]
        limit = int(_SHARE_KEPT * max(len(pane.groups) for pane in _panes_of(sketches)))
        self._limits[heaviest] = limit
        self._favoured[heaviest] = favoured = _largest_groups(sketches, limit)
        self.evicted += sum(sketch.lower_group_limit(limit, favoured) for sketch in sketches)
        self._warn(
            f"sketch {heaviest.name} now keeps {limit:,} groups, and evicts the others to the overflow"
        )

    def _raise_limits(self, states: Collection[PartitionState]) -> None:
        """Undoes one round's lowering of every limit."""
        raised = {plan: int(limit / _SHARE_KEPT) + 1 for plan, limit in self._limits.items()}
        for plan, sketches in _by_plan(states).items():
            for sketch in sketches:
                sketch.raise_group_limit(raised.get(plan, plan.max_groups))
        self._limits = {plan: limit for plan, limit in raised.items() if limit < plan.max_groups}
        if not self._limits:
            self.is_active = False
            log.info("memory is no longer short")

    def _warn(self, outcome: str) -> None:
        if self._throttle.allows():
            limit = format_size(self._gauge.limit)
            log.warning(
                "memory is near its limit of %s: %s. Raise max_memory, or add workers", limit, outcome
            )


def _by_plan(states: Collection[PartitionState]) -> dict[SketchPlan, list[SketchState]]:
    """Returns each sketch's state in every partition."""
    by_plan = defaultdict(list)
    for state in states:
        for sketch in state.sketches.values():
            by_plan[sketch.plan].append(sketch)
    return by_plan


def _panes_of(sketches: Sequence[SketchState]) -> Iterator[Pane]:
    for sketch in sketches:
        yield from sketch.panes.values()


def _bytes_in_groups(sketches: Sequence[SketchState]) -> int:
    """Estimates the memory that evicting all of one sketch's groups would free."""
    most = sketches[0].plan.prototype.max_memory

    def size(cell: Cell) -> int:
        return _CELL_BYTES + (
            len(cell.data) if isinstance(cell, PackedCell) else min(most, _ITEM_BYTES * cell.total)
        )

    return sum(size(cell) for pane in _panes_of(sketches) for cell in pane.groups.values())


def _largest_groups(sketches: Sequence[SketchState], limit: int) -> set[Labels]:
    """Returns the `limit` largest groups over all panes and the given partitions."""
    totals: Counter[Labels] = Counter()
    for pane in _panes_of(sketches):
        totals.update(pane.group_sizes())
    return set(sorted(totals, key=lambda group: (-totals[group], group))[:limit])
