"""What a config is likely to cost and the worst that it can, and the refusal of one that cannot fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple

from pipeline.config.model import Config
from pipeline.config.units import format_size
from pipeline.config.yaml_file import KeyPath
from pipeline.core.clock import SECOND
from pipeline.core.errors import OptionError
from pipeline.core.memory import USUAL_LIMIT, memory_limit
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import TALLY_PROTOTYPE

# The interpreter, its libraries, fetch queues and batches in flight.
BASE_MEMORY = 150 * 2**20
LIKELY_RATE = 1000
# A cell's labels, record key, manifest entry and places in dictionaries.
_CELL_OVERHEAD = 512
_SERIES_PER_PARTITION = 4
_SERIES_PER_WINDOW = 10
# For the likely case: what a new item adds to an open and to a packed cell, and the share of their largest
# sizes that full ones take, with items shorter than the worst case's and with compression.
_OPEN_ITEM_BYTES, _PACKED_ITEM_BYTES = 100, 12
_OPEN_SHARE, _PACKED_SHARE = 0.5, 0.25
_LIKELY_GROUPS = 100


class _Case(NamedTuple):
    """What one partition holds of one sketch."""

    groups: int
    open_panes: int
    open_bytes: float
    packed_bytes: float


@dataclass(frozen=True)
class SketchCost:
    plan: SketchPlan
    key: KeyPath
    partitions: int

    @property
    def groups(self) -> int:
        return self.plan.max_groups + 1 if self.plan.config.group_by else 1

    @property
    def future_panes(self) -> int:
        window = self.plan.config.window
        return ceil(self.plan.max_future * window.panes / window.size.milliseconds) if window else 0

    @property
    def cells(self) -> int:
        """In one partition, at most."""
        return self.groups * (self.plan.panes_kept + self.future_panes)

    @property
    def checkpoint_bytes(self) -> int:
        """When every cell is full, and changes between two checkpoints."""
        tallies = self.cells // self.groups * TALLY_PROTOTYPE.max_bytes if self.plan.config.group_by else 0
        return self.partitions * (self.cells * (self.plan.prototype.max_bytes + _CELL_OVERHEAD) + tallies)

    @property
    def usual_checkpoint_bytes(self) -> int:
        """When events come in order, so that only the open pane changes."""
        return self.checkpoint_bytes * self.groups // self.cells

    def worst_memory(self, role: str) -> int:
        """Every cell is full, and late and early events keep every pane open."""
        prototype = self.plan.prototype
        return self._memory(
            role, _Case(self.groups, self.cells // self.groups, prototype.max_memory, prototype.max_bytes)
        )

    def likely_memory(self, role: str, rate: float) -> int:
        """`rate` events a second come in order, each with a new item. With no window, cells fill up."""
        groups, window = min(self.groups, _LIKELY_GROUPS), self.plan.config.window
        seconds = window.size.milliseconds / window.panes / SECOND if window else inf
        return self._memory(
            role, self._likely_case(groups, rate * seconds / max(1, self.partitions * groups))
        )

    def memory_without_groups(self, role: str) -> int:
        """With every group in the overflow, whose cells are full."""
        return self._memory(role, self._likely_case(1, inf))

    def _likely_case(self, groups: int, items: float) -> _Case:
        prototype = self.plan.prototype
        open_bytes = min(_OPEN_SHARE * prototype.max_memory, _OPEN_ITEM_BYTES * items)
        return _Case(
            groups, 1, open_bytes, min(_PACKED_SHARE * prototype.max_bytes, _PACKED_ITEM_BYTES * items)
        )

    def _memory(self, role: str, case: _Case) -> int:
        """For one process that holds every partition."""
        panes = max(case.open_panes, self.plan.panes_kept)
        packed = case.packed_bytes + _CELL_OVERHEAD
        worker = case.open_panes * (case.open_bytes + _CELL_OVERHEAD) + (panes - case.open_panes) * packed
        per_group = (role != "exporter") * worker + (role != "worker") * panes * packed
        return round(self.partitions * case.groups * per_group)

    @property
    def series(self) -> int:
        config = self.plan.config
        periods = 2 if config.window and config.window.tumbles else 1
        # Each group also has `items` and `complete`.
        return periods * (self.groups * (int(config.estimator.max_series) + 2) + _SERIES_PER_WINDOW)


@dataclass(frozen=True)
class Budget:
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
    """`topics` has each topic's partitions, or is a count to assume for every source."""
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
    # A limit that nobody wrote down refuses nothing that would run outside a container.
    limit = config.max_memory or USUAL_LIMIT
    if budget.memory_without_groups(role) > limit:
        largest = max(costs, key=lambda cost: cost.memory_without_groups(role))
        window = largest.plan.config.window
        mends = ["lengthen window.slide"] if window and not window.tumbles else []
        raise config.origin.error(
            largest.key,
            f"even with no groups the pipeline needs {format_size(budget.memory_without_groups(role))}, "
            f"above max_memory ({format_size(limit)}), and {largest.plan.name} takes "
            f"{format_size(largest.memory_without_groups(role))} of it over {largest.partitions} partitions; "
            f"{', '.join([*mends, largest.plan.config.estimator.shrink_advice])}, or raise max_memory",
        )
    return budget


def process_limit(config: Config, role: str, workers: int) -> int:
    """Under `--workers`, each process has an equal share of the limit, though never too little to run in."""
    if workers == 1:
        return memory_limit(config.max_memory)
    # Of a supervisor with no exporter, only the interpreter counts.
    limit = memory_limit(config.max_memory)
    return max(
        BASE_MEMORY, limit // (workers + 1) if role == "all" else (limit - BASE_MEMORY // 2) // workers
    )
