"""How far a partition and each of its sketches have counted. Manifests store these by field name.

Times are milliseconds since the epoch.
"""

import msgspec

from pipeline.decoding.times import NO_TIME


class PartitionProgress(msgspec.Struct):
    """How far a partition has been read, whatever its sketches made of the messages."""

    first_offset: int
    next_offset: int
    # Of the last message read. It lets the broker tell whether the log was cut and rewritten since.
    leader_epoch: int | None = None
    messages: int = 0
    skipped: dict[str, int] = {}
    data_losses: int = 0
    first_timestamp: int | None = None
    # The last time at which the log held nothing past `next_offset`, as far as the worker saw.
    caught_up_at: int | None = None
    # Why the worker cannot count the next message for now, such as a registry that is down.
    paused_by: str | None = msgspec.field(default=None, name="held_by")

    def advance_to(self, offset: int) -> None:
        """Records that every message before `offset` has been read."""
        self.next_offset = offset

    def record_messages(self, amount: int) -> None:
        self.messages += amount

    def record_first_timestamp(self, timestamp: int) -> None:
        """Keeps the first that is given. A negative one means that the message had none."""
        if self.first_timestamp is None and timestamp >= 0:
            self.first_timestamp = timestamp

    def record_skips(self, reason: str, amount: int) -> None:
        self.skipped[reason] = self.skipped.get(reason, 0) + amount

    def record_leader_epoch(self, epoch: int | None) -> None:
        """Records the epoch of the offset before `next_offset`, or with None that it is not known."""
        self.leader_epoch = epoch

    def record_caught_up(self, time: int) -> None:
        """Records that at `time` the log held nothing past `next_offset`."""
        self.caught_up_at = time

    def record_pause(self, cause: str) -> None:
        self.paused_by = cause

    def record_resumption(self) -> None:
        self.paused_by = None

    def record_data_loss(self, offset: int, is_new_topic: bool) -> None:
        """Records that unread input is gone, and that reading goes on from `offset`."""
        self.data_losses += 1
        self.leader_epoch = self.paused_by = None
        self.next_offset = offset
        if is_new_topic:
            self.first_offset = offset


class Gap(msgspec.Struct, frozen=True):
    """Input that a sketch never saw. Its events are taken to be no newer than `end`.

    At first that is the time at which the gap was found. The messages that follow it then settle it.
    """

    end: int
    # How many more of them it waits for, and the newest time so far. One alone could be a straggler.
    awaited: int = 10
    newest: int = NO_TIME

    @property
    def likely_end(self) -> int:
        return self.end if self.newest == NO_TIME else min(self.end, self.newest)


class EmptyStreak(msgspec.Struct):
    """The events since a sketch last had one to count, to explain an empty answer by."""

    events: int
    # The fields that none of them had, each with advice.
    absent: dict[str, str]
    # A few values of each field in the filter. None once an event has passed it.
    refused: dict[str, list[str]] | None


class SketchProgress(msgspec.Struct, omit_defaults=True):
    """How far one sketch has counted one partition, and what it has missed."""

    name: str
    first_offset: int
    next_offset: int
    # When it began, if that was not at the partition's earliest message.
    since: int | None = None
    # The event time by which panes expire, and the message that set it.
    watermark: int = msgspec.field(default=NO_TIME, name="clock")
    watermark_offset: int = msgspec.field(default=-1, name="clock_offset")
    skipped: dict[str, int] = {}
    # What came before its first offset, and the newest input that was gone before it was read.
    began_late: Gap | None = None
    data_loss: Gap | None = None
    empty_streak: EmptyStreak | None = msgspec.field(default=None, name="drought")

    def advance_to(self, offset: int) -> None:
        """Records that every message before `offset` has been counted."""
        self.next_offset = offset

    def record_skips(self, reason: str, amount: int) -> None:
        self.skipped[reason] = self.skipped.get(reason, 0) + amount

    def record_watermark(self, time: int, offset: int) -> None:
        """Records that the message at `offset` moved the watermark to `time`."""
        self.watermark, self.watermark_offset = time, offset

    def record_late_start(self, gap: Gap) -> None:
        """Records what the sketch missed before its first offset."""
        self.began_late = gap

    def record_data_loss(self, offset: int, is_new_topic: bool, now: int) -> None:
        """Records that unread input is gone, and that counting goes on from `offset`."""
        self.data_loss = Gap(now)
        self.next_offset = offset
        if is_new_topic:
            self.first_offset = offset


Cursor = PartitionProgress | SketchProgress
