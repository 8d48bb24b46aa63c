"""Forecasts the likely and the worst cost of a config, and refuses one that cannot fit in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple

from pipeline.config.model import Config
from pipeline.config.units import format_size
from pipeline.config.yaml_file import KeyPath
from pipeline.core.clock import SECOND
from pipeline.core.errors import OptionError
from pipeline.core.memory import DEFAULT_LIMIT, memory_limit
from pipeline.state.group_tally import TALLY_PROTOTYPE
from pipeline.state.plan import SketchPlan

# The interpreter, its libraries, fetch queues and batches in flight.
BASE_MEMORY = 150 * 2**20
# Events a second, unless another rate is given.
LIKELY_RATE = 1000
# A cell's labels, record key, manifest entry and dictionary entries.
_CELL_OVERHEAD = 512
_SERIES_PER_PARTITION = 4
_SERIES_PER_WINDOW = 10
# What a new item is likely to add to an open cell, and to a packed one.
_OPEN_ITEM_BYTES, _PACKED_ITEM_BYTES = 100, 12
# The share of its largest size that a full cell is likely to take: real items are shorter, and compress.
_OPEN_SHARE, _PACKED_SHARE = 0.5, 0.25
_LIKELY_GROUPS = 100


class _Case(NamedTuple):
    """An assumption about what one partition holds of one sketch. The bytes are those of one cell."""

    groups: int
    open_panes: int
    open_bytes: float
    packed_bytes: float


@dataclass(frozen=True)
class SketchCost:
    """Forecasts one sketch's memory, checkpoint size and series, over the partitions that it reads."""

    plan: SketchPlan
    # Where the sketch is in the config.
    key: KeyPath
    partitions: int

    @property
    def groups(self) -> int:
        """The most cells in one pane, the overflow included."""
        return self.plan.max_groups + 1 if self.plan.config.group_by else 1

    @property
    def future_panes(self) -> int:
        """How many panes ahead of the wall clock early events can open."""
        window = self.plan.config.window
        return ceil(self.plan.max_future * window.panes / window.size.milliseconds) if window else 0

    @property
    def cells(self) -> int:
        """The most cells in one partition."""
        return self.groups * (self.plan.panes_kept + self.future_panes)

    @property
    def checkpoint_bytes(self) -> int:
        """The size of a checkpoint of all partitions, if every cell is full and has changed."""
        tallies = self.cells // self.groups * TALLY_PROTOTYPE.max_bytes if self.plan.config.group_by else 0
        return self.partitions * (self.cells * (self.plan.prototype.max_bytes + _CELL_OVERHEAD) + tallies)

    @property
    def usual_checkpoint_bytes(self) -> int:
        """The same size if events come in order, so that only the open pane changes."""
        return self.checkpoint_bytes * self.groups // self.cells

    def worst_memory(self, role: str) -> int:
        """Returns the bytes needed if every cell is full, and late and early events keep all panes open."""
        prototype = self.plan.prototype
        return self._memory(
            role, _Case(self.groups, self.cells // self.groups, prototype.max_memory, prototype.max_bytes)
        )

    def likely_memory(self, role: str, rate: float) -> int:
        """Returns the bytes needed if `rate` events a second come in order, each with a new item.

        With no window, the cells are taken to be full.
        """
        groups, window = min(self.groups, _LIKELY_GROUPS), self.plan.config.window
        seconds = window.size.milliseconds / window.panes / SECOND if window else inf
        return self._memory(
            role, self._likely_case(groups, rate * seconds / max(1, self.partitions * groups))
        )

    def memory_without_groups(self, role: str) -> int:
        """Returns the bytes needed with every group evicted into the overflow, whose cells are full."""
        return self._memory(role, self._likely_case(1, inf))

    def _likely_case(self, groups: int, items: float) -> _Case:
        prototype = self.plan.prototype
        open_bytes = min(_OPEN_SHARE * prototype.max_memory, _OPEN_ITEM_BYTES * items)
        return _Case(
            groups, 1, open_bytes, min(_PACKED_SHARE * prototype.max_bytes, _PACKED_ITEM_BYTES * items)
        )

    def _memory(self, role: str, case: _Case) -> int:
        """Returns the bytes that one process of this role needs, if it holds every partition."""
        panes = max(case.open_panes, self.plan.panes_kept)
        packed = case.packed_bytes + _CELL_OVERHEAD
        worker = case.open_panes * (case.open_bytes + _CELL_OVERHEAD) + (panes - case.open_panes) * packed
        exporter = panes * packed
        per_group = {"worker": worker, "exporter": exporter}.get(role, worker + exporter)
        return round(self.partitions * case.groups * per_group)

    @property
    def series(self) -> int:
        """The most Prometheus series that the sketch exports."""
        config = self.plan.config
        periods = 2 if config.window and config.window.tumbles else 1
        # Each group also has `items` and `complete`.
        return periods * (self.groups * (int(config.estimator.max_series) + 2) + _SERIES_PER_WINDOW)


@dataclass(frozen=True)
class Budget:
    """The forecasts of `SketchCost` for a whole config, and the memory limit to hold them against."""

    sketches: list[SketchCost]
    partitions: int
    limit: int

    def worst_memory(self, role: str = "all") -> int:
        return BASE_MEMORY + sum(cost.worst_memory(role) for cost in self.sketches)

    def likely_memory(self, role: str = "all", rate: float = LIKELY_RATE) -> int:
        return BASE_MEMORY + sum(cost.likely_memory(role, rate) for cost in self.sketches)

    def memory_without_groups(self, role: str = "all") -> int:
        return BASE_MEMORY + sum(cost.memory_without_groups(role) for cost in self.sketches)

    @property
    def series(self) -> int:
        return sum(cost.series for cost in self.sketches) + _SERIES_PER_PARTITION * self.partitions


def check_budget(
    config: Config, plans: list[SketchPlan], topics: Mapping[str, int] | int, role: str
) -> Budget:
    """Returns the config's budget, or raises a config error if it cannot fit even with no groups.

    `topics` has each topic's number of partitions, or is a number to assume for every source.
    """
    costs = []
    for plan, (key, source, sketch) in zip(plans, config.sketch_keys(), strict=True):
        count = (
            topics if isinstance(topics, int) else sum(n for name, n in topics.items() if source.reads(name))
        )
        try:
            sketch.estimator.check_placement(sketch.placement(count))
        except OptionError as error:
            raise config.origin.error((*key, error.key), str(error)) from None
        costs.append(SketchCost(plan, key, count))
    partitions = topics * len(config.sources) if isinstance(topics, int) else sum(topics.values())
    budget = Budget(costs, partitions, memory_limit(config.max_memory))
    # Without `max_memory`, a container's limit is no ground to refuse a config that would run outside it.
    limit = config.max_memory or DEFAULT_LIMIT
    if budget.memory_without_groups(role) > limit:
        largest = max(costs, key=lambda cost: cost.memory_without_groups(role))
        window = largest.plan.config.window
        remedies = ["lengthen window.slide"] if window and not window.tumbles else []
        raise config.origin.error(
            largest.key,
            f"even with no groups the pipeline needs {format_size(budget.memory_without_groups(role))}, "
            f"above max_memory ({format_size(limit)}), and {largest.plan.name} takes "
            f"{format_size(largest.memory_without_groups(role))} of it over {largest.partitions} partitions; "
            f"{', '.join([*remedies, largest.plan.config.estimator.shrink_advice])}, or raise max_memory",
        )
    return budget


def process_limit(config: Config, role: str, workers: int) -> int:
    """Returns the memory limit of one process.

    Under `--workers`, each has an equal share of the service's limit, though never too little to run in.
    """
    limit = memory_limit(config.max_memory)
    if workers == 1:
        return limit
    # A supervisor that runs the exporter takes a share too. One that does not needs only its interpreter.
    share = limit // (workers + 1) if role == "all" else (limit - BASE_MEMORY // 2) // workers
    return max(BASE_MEMORY, share)
