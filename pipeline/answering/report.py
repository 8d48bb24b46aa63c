"""The whole-stream answers at one moment, as every output format receives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.answering.merge_tree import Leaf
from pipeline.config.sketch import SketchConfig
from pipeline.core.messages import Partition
from pipeline.sketches.estimator import Answer
from pipeline.state.progress import PartitionProgress, SketchProgress


class SketchView(NamedTuple):
    """One sketch in one partition, ready to be merged."""

    progress: SketchProgress
    # By start.
    panes: Mapping[int, Leaf]
    # The config of the partition's worker does not name it.
    removed: bool = False


class Freshness(NamedTuple):
    """How far a partition's checkpoint is behind its log."""

    # The last time at which the log is known to have held nothing that the checkpoint lacks.
    as_of: int | None
    # Whether the log held messages that the checkpoint lacks, when its end was last fetched.
    has_unread: bool
    has_workers: bool
    # The topic was made again, and no worker has recorded that yet.
    replaced: bool = False


@dataclass(frozen=True)
class PartitionView:
    """What is known of one partition. With no `progress`, it has no usable checkpoint."""

    partition: Partition
    progress: PartitionProgress | None
    # By fingerprint.
    sketches: Mapping[str, SketchView]
    checkpoint_time: int | None = None
    lag: int | None = None
    # False for a partition that is gone from the cluster. What was counted from it still counts.
    expected: bool = True
    # Why its newest checkpoint cannot be used. The last good one, if any, stands in.
    problem: str | None = None
    # None where there is no log to fall behind: for a file, or a partition that is gone.
    freshness: Freshness | None = field(default=None, compare=False)
    # Long gone, so that it is no longer listed.
    retired: bool = False

    @property
    def reporting(self) -> bool:
        """Whether its newest checkpoint is in use."""
        return self.progress is not None and self.problem is None


@dataclass(frozen=True)
class GroupAnswer:
    """The estimates for one group, or for `__overflow__`, within a `WindowAnswer`."""

    labels: Mapping[str, str]
    items: float
    # The reasons for which it is not complete.
    incomplete: Sequence[str]
    # Items in it are raw; outputs pass them through `as_label`.
    answer: Answer
    exact_items: float | None = None

    @property
    def complete(self) -> bool:
        return not self.incomplete


@dataclass(frozen=True)
class WindowAnswer:
    """The answer for one selection of one sketch. Times are milliseconds since the epoch."""

    sketch: str
    type: str
    window: str
    period: str | None
    start: int | None
    end: int | None
    # The time from which the sketch has left no message out.
    since: int | None
    # The items under `__overflow__`. None unless the sketch has groups.
    overflow_items: float | None
    groups: Sequence[GroupAnswer]
    # Each reason for which some of the answer is not complete, with its cause in words.
    incomplete: Mapping[str, str]
    # How many offsets the sketch has yet to read to be level with the other sketches.
    backfill: int = 0
    # The least and the most time that a sliding window covers.
    covers: tuple[int, int] | None = None
    # For outputs that say what was counted.
    config: SketchConfig = field(kw_only=True, compare=False)


class Hint(NamedTuple):
    """Why a sketch's answer is empty, or is not what its author meant."""

    kind: str
    text: str


@dataclass(frozen=True)
class Report:
    """Every answer of a pipeline at one moment, and the partitions that they were merged from."""

    pipeline: str
    time: int
    answers: Sequence[WindowAnswer]
    partitions: Sequence[PartitionView]
    # By sketch, which is "" for whole messages, and reason.
    skipped: Mapping[tuple[str, str], int]
    # By sketch.
    hints: Mapping[str, Sequence[Hint]]

    @property
    def listed_partitions(self) -> list[PartitionView]:
        return [view for view in self.partitions if not view.retired]

    @property
    def partitions_expected(self) -> int:
        return sum(view.expected for view in self.partitions)

    @property
    def partitions_reporting(self) -> int:
        return sum(view.expected and view.reporting for view in self.partitions)

    @property
    def messages(self) -> int:
        return sum(view.progress.messages for view in self.partitions if view.progress)
