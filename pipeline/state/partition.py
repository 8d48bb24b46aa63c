"""All that is kept of one input partition."""

from collections.abc import Iterable
from typing import Self

from pipeline.core.messages import Partition
from pipeline.decoding.times import NO_TIME
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import Cursor, Gap, PartitionProgress, SketchProgress
from pipeline.state.sketch_state import SketchState


class PartitionState:
    """One partition's progress and the state of each of its sketches.

    The partition and every sketch each have a next offset of their own. A sketch's is behind the
    partition's while it backfills.
    """

    def __init__(self, partition: Partition, progress: PartitionProgress) -> None:
        self.partition = partition
        self.progress = progress
        # By fingerprint.
        self.sketches: dict[str, SketchState] = {}

    @classmethod
    def empty(
        cls,
        partition: Partition,
        plans: Iterable[SketchPlan],
        now: int,
        offset: int = 0,
        since: int | None = None,
    ) -> Self:
        """Returns the state of a partition that is first read at `offset`. See `add_sketch` for `since`."""
        state = cls(partition, PartitionProgress(offset, offset))
        for plan in plans:
            state.add_sketch(plan, now, since)
        return state

    def add_sketch(
        self,
        plan: SketchPlan,
        now: int,
        since: int | None = None,
        offset: int | None = None,
        missed_up_to: int = NO_TIME,
    ) -> SketchState:
        """Starts an empty sketch at the partition's next offset, or at an earlier `offset`.

        `since` is the time from which it counts, if it leaves earlier messages out on purpose.
        `missed_up_to` is the newest event time that is known to lie before its first offset.
        """
        offset = self.progress.next_offset if offset is None else offset
        progress = SketchProgress(plan.name, offset, offset, since)
        # After a loss, offset 0 may be that of a topic that was made again.
        if offset or self.progress.data_losses:
            progress.record_late_start(Gap(since or now, newest=missed_up_to))
        sketch = self.sketches[plan.fingerprint] = SketchState(plan, progress)
        return sketch

    @property
    def cursors(self) -> list[Cursor]:
        """The progress of the partition and of each sketch."""
        return [self.progress, *(sketch.progress for sketch in self.sketches.values())]

    @property
    def read_offset(self) -> int:
        """The first offset that some sketch has yet to count."""
        return min(cursor.next_offset for cursor in self.cursors)

    def advance(self, offset: int, read_from: int = 0) -> None:
        """Records that the log holds no unread message from `read_from` up to `offset`.

        A sketch that stands before `read_from` stays there, since it still lacks the messages between.
        """
        for cursor in self.cursors:
            if read_from <= cursor.next_offset < offset:
                cursor.advance_to(offset)

    def mark_saved(self) -> None:
        """Records that a checkpoint of the state as it is now has committed."""
        for sketch in self.sketches.values():
            sketch.changed.clear()
