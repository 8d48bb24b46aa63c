"""Reads a stretch of each partition, joining no group and committing nothing."""

import time
from bisect import bisect_left
from collections.abc import Collection, Generator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import KafkaError

from pipeline.core.clock import SECOND, SystemClock, wall_clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import Timer
from pipeline.kafka.batches import KafkaMessages
from pipeline.kafka.clients import Clients
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.input_reader import Fetched, InputReader

# Offsets, by partition.
OffsetRanges = Mapping[Partition, range]
_STALL_SECONDS = 60
_POLL_SECONDS = 0.05
_QUIET_SECONDS = 3
# Unless the config says otherwise. A broker holds a fetch at a log's end for the whole wait, and the end of a
# transactional topic shows only after one. The queue must not run dry while the client backs off.
_HASTE = {"fetch.wait.max.ms": "50", "queued.min.messages": "50000", "fetch.queue.backoff.ms": "2"}
# Of the search for the time at which the newest messages begin.
_BISECTIONS = 8


def whole_logs(cluster: Cluster, partitions: Collection[Partition]) -> OffsetRanges:
    """Up to any open transaction."""
    starts, ends = cluster.earliest_offsets(partitions), cluster.committed_end_offsets(partitions)
    return {one: range(starts[one], max(starts[one], ends[one])) for one in partitions}


def since(cluster: Cluster, logs: OffsetRanges, timestamp: int) -> OffsetRanges:
    found = cluster.offsets_since(logs, timestamp)
    return {one: log[max(0, found.get(one, log.stop) - log.start) :] for one, log in logs.items()}


def size_of(ranges: OffsetRanges) -> int:
    return sum(map(len, ranges.values()))


def newest(cluster: Cluster, logs: OffsetRanges, amount: int) -> OffsetRanges:
    """`amount` offsets in all. They begin at one time in all partitions, so that busy ones give more."""
    if size_of(logs) <= amount:
        return logs
    now = wall_clock()
    young, old = 0, SECOND
    while old < now and size_of(enough := since(cluster, logs, now - old)) < amount:
        young, old = old, 8 * old
    if old >= now:
        old, enough = now, logs
    for _ in range(_BISECTIONS):
        middle = (young + old) // 2
        if size_of(found := since(cluster, logs, now - middle)) < amount:
            young = middle
        else:
            old, enough = middle, found
    return _ends_of(enough, amount)


def _ends_of(ranges: OffsetRanges, amount: int) -> OffsetRanges:
    """Each gives its share of `amount`."""
    ends, left = {}, size_of(ranges)
    for partition, offsets in ranges.items():
        taken = round(amount * len(offsets) / left) if offsets else 0
        ends[partition] = range(offsets.stop - taken, offsets.stop)
        amount, left = amount - taken, left - len(offsets)
    return ends


class _GrouplessReader(InputReader):
    """The client insists on a group's name and looks for its coordinator. Reading needs no right to that."""

    def _note(self, event: Any, fetched: Fetched) -> None:
        if event.error().code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            super()._note(event, fetched)


class RangeReader:
    """Gives committed messages only. With `follow`, it goes on past the stretches' ends for ever."""

    def __init__(self, cluster: Cluster, ranges: OffsetRanges, follow: bool = False) -> None:
        self.ranges = ranges
        self.size = size_of(ranges)
        # Partitions in which messages expired before their turn came.
        self.expired: set[Partition] = set()
        # With `follow`: why nothing comes, if that is not for want of new messages.
        self.outage: str | None = None
        self._quiet = Timer(SystemClock())
        self._cluster = cluster
        self._follow = follow
        # The next offset of each partition that is still being read.
        self._positions = {one: offsets.start for one, offsets in ranges.items() if offsets or follow}

    @property
    def unread(self) -> int:
        """Offsets of the stretches."""
        return sum(max(0, self.ranges[one].stop - offset) for one, offset in self._positions.items())

    def fetches(self, patience: float = _STALL_SECONDS) -> Generator[list[KafkaMessages], None, None]:
        """The batches of each fetch, which may be none. `unread` counts them as read."""
        if not self._positions:
            return
        config = self._cluster.config
        clients = Clients(config.model_copy(update={"kafka": _HASTE | dict(config.kafka)}))
        with closing(_GrouplessReader(clients)) as reader:
            for partition, start in self._positions.items():
                reader.start(partition, start)
            trouble, waited = "its broker is down, or the topic is gone", 0.0
            while self._positions:
                unread, started = self.unread, time.monotonic()
                fetched = reader.fetch(_POLL_SECONDS)
                batches = [self._within(batch) for batch in fetched.batches]
                reached = [(batch.partition, batch.offset(-1) + 1) for batch in fetched.batches]
                for partition, offset in (*reached, *fetched.ends.items()):
                    self._pass(reader, partition, offset)
                for partition in fetched.out_of_range.keys() & self._positions.keys():
                    self._skip_expired(reader, partition)
                if self._follow:
                    self._watch(has_news=bool(batches))
                trouble = next(iter(fetched.troubles), trouble)
                # Time for which the process was suspended is no fault of the brokers.
                waited = waited + min(1, time.monotonic() - started) if 0 < unread == self.unread else 0
                if waited > patience:
                    stuck = min(one for one, offset in self._positions.items() if offset in self.ranges[one])
                    raise UnavailableError(f"nothing has come from {stuck} for {patience} seconds: {trouble}")
                yield [batch for batch in batches if len(batch)]

    def _watch(self, has_news: bool) -> None:
        """The client retries in silence, so only a question tells a quiet topic from a lost one."""
        if not has_news and not self._quiet.due:
            return
        self.outage = None
        try:
            self._cluster.end_offsets(() if has_news else self.ranges)
        except UnavailableError as error:
            self.outage = str(error)
        self._quiet.set(_QUIET_SECONDS)

    def _within(self, batch: KafkaMessages) -> KafkaMessages:
        stop = self.ranges[batch.partition].stop
        if self._follow or batch.offset(-1) < stop:
            return batch
        return batch.slice(0, bisect_left(range(len(batch)), stop, key=batch.offset))

    def _pass(self, reader: InputReader, partition: Partition, offset: int) -> None:
        if offset <= self._positions.get(partition, offset):
            return
        self._positions[partition] = offset
        if offset >= self.ranges[partition].stop and not self._follow:
            reader.stop([partition])
            del self._positions[partition]

    def _skip_expired(self, reader: InputReader, partition: Partition) -> None:
        earliest = self._cluster.earliest_offsets([partition])[partition]
        if earliest <= self._positions[partition]:
            raise SketchpipeError(f"{partition} was cut back while it was being read; try again")
        self.expired.add(partition)
        reader.stop([partition])
        reader.start(partition, earliest)
        self._pass(reader, partition, earliest)
