"""How far a partition and each of its sketches have counted. Manifests store these classes.

The stored name of a field must never change, so a field that was renamed keeps it with `name=`. Other modules
read the fields, and change them only through the methods. Times are milliseconds since the epoch.
"""

from collections.abc import Iterable

import msgspec

from pipeline.decoding.times import NO_TIME

# How many of the values that a filter refused are kept for each field.
_REFUSED_VALUES_KEPT = 5


class PartitionProgress(msgspec.Struct):
    """How far a partition has been read, whatever its sketches made of the messages."""

    first_offset: int
    next_offset: int
    # The epoch of the last message read. By it the broker can tell whether the log was truncated since.
    leader_epoch: int | None = None
    messages: int = 0
    skipped: dict[str, int] = {}
    data_losses: int = 0
    first_timestamp: int | None = None
    # The last time at which the log held nothing past `next_offset`, as far as the worker saw.
    caught_up_at: int | None = None
    # Why the worker cannot count the next message for now, such as a registry that is down.
    blocked_by: str | None = msgspec.field(default=None, name="held_by")

    def advance_to(self, offset: int) -> None:
        """Records that every message before `offset` has been read."""
        self.next_offset = offset

    def record_messages(self, amount: int) -> None:
        self.messages += amount

    def record_first_timestamp(self, timestamp: int) -> None:
        """Keeps the first timestamp that is given. A negative one means that the message had none."""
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

    def record_blockage(self, cause: str) -> None:
        self.blocked_by = cause

    def clear_blockage(self) -> None:
        self.blocked_by = None

    def record_data_loss(self, offset: int, is_new_topic: bool) -> None:
        """Records that unread input is gone, and that reading goes on from `offset`."""
        self.data_losses += 1
        self.leader_epoch = self.blocked_by = None
        self.next_offset = offset
        if is_new_topic:
            self.first_offset = offset


class Gap(msgspec.Struct, frozen=True):
    """Input that a sketch never saw. Its events are taken to be no newer than `end`.

    At first `end` is the time at which the gap was found. The first few messages after the gap then date it:
    the missed events are taken to be no newer than the newest of theirs.
    """

    end: int
    # How many more of those messages it waits for. One alone could be a straggler.
    awaited: int = 10
    # The newest time among them so far.
    newest: int = NO_TIME

    @property
    def likely_end(self) -> int:
        """The `end` that the messages so far suggest, even if more of them are awaited."""
        return self.end if self.newest == NO_TIME else min(self.end, self.newest)

    def followed_by(self, messages: int, newest: int) -> "Gap":
        """Returns the gap as it is known after some of the awaited messages, whose newest time is given."""
        awaited, newest = self.awaited - messages, max(newest, self.newest)
        return Gap(self.end if awaited else min(self.end, newest), awaited, newest)


class EmptyStreak(msgspec.Struct):
    """What a sketch has seen since it last had an event to count. It explains an empty answer."""

    events: int
    # The fields that none of the events had, each with advice.
    absent: dict[str, str]
    # A few values of each field in the filter. None if there is no filter, or once an event has passed it.
    refused: dict[str, list[str]] | None

    def record_absent(self, advice_by_field: dict[str, str]) -> None:
        """Records the fields that are still absent after the latest events."""
        self.absent = advice_by_field

    def record_filter_passed(self) -> None:
        """Records that an event passed the filter, which is therefore not to blame."""
        self.refused = None

    def wants_refused_values(self, field: str) -> bool:
        """Whether `record_refused_values` would keep any more values of the field."""
        return self.refused is not None and len(self.refused.get(field, ())) < _REFUSED_VALUES_KEPT

    def record_refused_values(self, field: str, values: Iterable[str]) -> None:
        """Keeps the first few distinct values that the field had in events that the filter refused."""
        assert self.refused is not None
        distinct = dict.fromkeys([*self.refused.get(field, ()), *values])
        self.refused[field] = list(distinct)[:_REFUSED_VALUES_KEPT]


class SketchProgress(msgspec.Struct, omit_defaults=True):
    """How far one sketch has counted one partition, and what it has missed."""

    name: str
    first_offset: int
    next_offset: int
    # The time from which it counts, if it did not begin at the partition's earliest message.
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

    def record_loss_gap(self, gap: Gap) -> None:
        """Records what is known of the newest input that was lost. The offsets stay as they are."""
        self.data_loss = gap

    def record_uncounted_events(self, amount: int, fields: Iterable[str], has_filter: bool) -> EmptyStreak:
        """Records events of which the sketch counted none. Returns the streak that they begin or extend.

        `fields` are all that the sketch reads.
        """
        if self.empty_streak is None:
            self.empty_streak = EmptyStreak(0, dict.fromkeys(fields, ""), {} if has_filter else None)
        self.empty_streak.events += amount
        return self.empty_streak

    def end_empty_streak(self) -> None:
        """Records that the sketch has had an event to count."""
        self.empty_streak = None

    def record_data_loss(self, offset: int, is_new_topic: bool, now: int) -> None:
        """Records that unread input is gone, and that counting goes on from `offset`."""
        self.data_loss = Gap(now)
        self.next_offset = offset
        if is_new_topic:
            self.first_offset = offset


# Anything that has a next offset of its own.
Cursor = PartitionProgress | SketchProgress
