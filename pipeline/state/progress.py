"""How far a partition and each of its sketches have counted. Manifests store these by field name.

Times are milliseconds since the epoch.
"""

import msgspec

from pipeline.decoding.times import NO_TIME


class PartitionProgress(msgspec.Struct):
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
    held_by: str | None = None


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


class Drought(msgspec.Struct):
    """The events since a sketch last had one to count, to explain an empty answer by."""

    events: int
    # The fields that none of them had, each with advice.
    absent: dict[str, str]
    # A few values of each field in the filter. None once an event has passed it.
    refused: dict[str, list[str]] | None


class SketchProgress(msgspec.Struct, omit_defaults=True):
    name: str
    first_offset: int
    next_offset: int
    # When it began, if that was not at the partition's earliest message.
    since: int | None = None
    # The event time by which panes expire, and the message that set it.
    clock: int = NO_TIME
    clock_offset: int = -1
    skipped: dict[str, int] = {}
    # What came before its first offset, and the newest input that was gone before it was read.
    began_late: Gap | None = None
    data_loss: Gap | None = None
    drought: Drought | None = None


Cursor = PartitionProgress | SketchProgress
