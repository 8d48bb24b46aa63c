"""Files and topics, as `scan` and `look` read them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from pipeline.answering.completeness import BEHIND, DATA_LOSS
from pipeline.config.format import FormatConfig
from pipeline.config.units import Duration
from pipeline.core.clock import Clock
from pipeline.core.messages import Messages, Partition
from pipeline.files.chunks import file_size
from pipeline.files.forms import read_file
from pipeline.kafka.cluster import Cluster, Topics, partitions_of
from pipeline.kafka.offset_ranges import RangeReader, newest, sample_of, since, whole_logs


class Start(NamedTuple):
    """Where reading begins in one partition."""

    offset: int = 0
    # The time from which nothing is left out, if a time chose the offset.
    since: int | None = None


class Input(Protocol):
    """Partitions of messages to read once.

    `size` and `done` are in one unit, for a progress bar. A pipe has no size.
    """

    starts: Mapping[Partition, Start]
    size: int | None

    @property
    def done(self) -> int: ...

    @property
    def is_read(self) -> bool:
        """Whether `fetches` has given all that there was at the start."""

    @property
    def incomplete_reasons(self) -> dict[str, str]:
        """Why what was read is not all that was asked for, by reason."""

    def fetches(self) -> Iterator[Sequence[Messages]]:
        """Yields batches, and an empty sequence now and then while it waits for a broker. Call it once."""


class FileInput:
    """Files, each of which is a partition. The other arguments are those of `read_file`."""

    def __init__(
        self,
        names: Sequence[str],
        encoding: str,
        fields: Collection[str],
        format_config: FormatConfig | None = None,
    ) -> None:
        sizes = [file_size(name) for name in names]
        self.starts: Mapping[Partition, Start] = {
            Partition(name, number): Start() for number, name in enumerate(names)
        }
        self.size = None if None in sizes else sum(filter(None, sizes))
        self.done = 0
        self.is_read = False
        self.incomplete_reasons: dict[str, str] = {}
        self._encoding, self._fields, self._format_config = encoding, fields, format_config

    def fetches(self) -> Iterator[Sequence[Messages]]:
        for partition in self.starts:
            for batch in read_file(
                partition, self._encoding, self._fields, self._advance, self._format_config
            ):
                yield [batch]
        self.is_read = True

    def _advance(self, amount: int) -> None:
        self.done += amount


class TopicInput:
    """Topics as they are now: whole, or cut to the `last` length of time and to the newest `messages`."""

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        clock: Clock,
        last: Duration | None = None,
        messages: int | None = None,
        follow: bool = False,
    ) -> None:
        logs = whole_logs(cluster, partitions_of(topics))
        start = clock.now() - last.milliseconds if last else None
        recent = logs if start is None else since(cluster, logs, start)
        chosen = newest(cluster, recent, messages, clock.now()) if messages else recent
        starts = {}
        for partition, offsets in chosen.items():
            is_cut_by_time = logs[partition].start < offsets.start == recent[partition].start
            starts[partition] = Start(offsets.start, start if is_cut_by_time else None)
        self.starts: Mapping[Partition, Start] = starts
        self._cluster = cluster
        self._clock = clock
        self._reader = RangeReader(cluster, chosen, clock, follow)
        self.size: int | None = self._reader.size
        self.leaves_older_out = chosen != recent

    @property
    def done(self) -> int:
        return self._reader.size - self._reader.unread

    @property
    def is_read(self) -> bool:
        return not self._reader.unread

    @property
    def incomplete_reasons(self) -> dict[str, str]:
        incomplete_reasons = {BEHIND: self._reader.outage} if self._reader.outage else {}
        if expired := self._reader.expired:
            incomplete_reasons[DATA_LOSS] = f"messages of {min(expired)} expired before they were read"
        return incomplete_reasons

    def sample(self, amount: int) -> Sequence[Messages]:
        """Reads some messages from many partitions. The first that `fetches` gives may all be of one."""
        return sample_of(self._cluster, self._reader.ranges, amount, self._clock)

    def fetches(self) -> Iterator[Sequence[Messages]]:
        return self._reader.fetches()
