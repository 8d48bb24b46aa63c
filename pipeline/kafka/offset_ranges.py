"""Chooses a range of offsets in each partition and reads it, joining no group and committing nothing."""

from collections.abc import Collection, Generator, Mapping
from contextlib import closing

from pipeline.core.clock import SECOND, Clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition, count_before
from pipeline.core.pacing import Timer
from pipeline.kafka.clients import Clients
from pipeline.kafka.cluster import Cluster, Topics, partitions_of
from pipeline.kafka.input_reader import InputReader, KafkaMessages

OffsetRanges = Mapping[Partition, range]

_STALL_SECONDS = 60
_POLL_SECONDS = 0.05
_QUIET_SECONDS = 3
# Defaults for reading a backlog at full speed. A broker holds a fetch at a log's end for the whole wait, and
# a transactional topic's end shows only after such a fetch. The queue must last while the client backs off.
_BULK_READING = {"fetch.wait.max.ms": "50", "queued.min.messages": "50000", "fetch.queue.backoff.ms": "2"}
# How often `newest` halves the span of time in which it searches.
_BISECTIONS = 8

_SAMPLE_PATIENCE_SECONDS = 30
# The fewest offsets to read from a partition, since its last ones may be transaction markers.
_LEAST_SAMPLED = 10


def size_of(ranges: OffsetRanges) -> int:
    return sum(map(len, ranges.values()))


def whole_logs(cluster: Cluster, partitions: Collection[Partition]) -> OffsetRanges:
    """Returns all that can be read of each partition, which ends before any open transaction."""
    starts, ends = cluster.earliest_offsets(partitions), cluster.last_stable_offsets(partitions)
    return {
        partition: range(starts[partition], max(starts[partition], ends[partition]))
        for partition in partitions
    }


def since(cluster: Cluster, ranges: OffsetRanges, timestamp: int) -> OffsetRanges:
    """Cuts each range so that it begins at its first message from `timestamp` on."""
    firsts = cluster.offsets_since(ranges, timestamp)
    return {
        partition: offsets[max(0, firsts.get(partition, offsets.stop) - offsets.start) :]
        for partition, offsets in ranges.items()
    }


def newest(cluster: Cluster, ranges: OffsetRanges, amount: int, now: int) -> OffsetRanges:
    """Cuts the ranges to their newest `amount` offsets in all.

    They begin at about one time in all partitions, so that a busy partition gives more.
    """
    if size_of(ranges) <= amount:
        return ranges
    # The search keeps two ages: one with too few messages since, and one with enough.
    too_young, old_enough = 0, SECOND
    while old_enough < now and size_of(enough := since(cluster, ranges, now - old_enough)) < amount:
        too_young, old_enough = old_enough, 8 * old_enough
    if old_enough >= now:
        old_enough, enough = now, ranges
    for _ in range(_BISECTIONS):
        middle = (too_young + old_enough) // 2
        if size_of(found := since(cluster, ranges, now - middle)) < amount:
            too_young = middle
        else:
            old_enough, enough = middle, found
    return _tails(enough, amount)


def _tails(ranges: OffsetRanges, amount: int) -> OffsetRanges:
    """Takes `amount` offsets from the ends of the ranges, from each in proportion to its length."""
    tails, left = {}, size_of(ranges)
    for partition, offsets in ranges.items():
        taken = round(amount * len(offsets) / left) if offsets else 0
        tails[partition] = range(offsets.stop - taken, offsets.stop)
        amount, left = amount - taken, left - len(offsets)
    return tails


class RangeReader:
    """Reads the committed messages in some offset ranges. With `follow`, it goes on past their ends."""

    def __init__(self, cluster: Cluster, ranges: OffsetRanges, clock: Clock, follow: bool = False) -> None:
        self.ranges = ranges
        self.size = size_of(ranges)
        # Partitions in which messages expired before they were read.
        self.expired: set[Partition] = set()
        # With `follow`: why nothing comes, if that is not for want of new messages.
        self.outage: str | None = None
        self._cluster = cluster
        self._clock = clock
        self._follow = follow
        self._quiet = Timer(clock)
        # The next offset of each partition that is still being read.
        self._positions = {
            partition: offsets.start for partition, offsets in ranges.items() if offsets or follow
        }

    @property
    def unread(self) -> int:
        """How many offsets of the ranges are left."""
        return sum(
            max(0, self.ranges[partition].stop - offset) for partition, offset in self._positions.items()
        )

    def fetches(self, patience: float = _STALL_SECONDS) -> Generator[list[KafkaMessages], None, None]:
        """Yields the batches of each fetch, which may be none. `unread` already counts them as read.

        Raises UnavailableError if nothing comes for `patience` seconds.
        """
        if not self._positions:
            return
        clients = Clients(self._cluster.clients.connection.with_defaults(_BULK_READING))
        with closing(InputReader(clients, needs_group=False)) as reader:
            for partition, start in self._positions.items():
                reader.start(partition, start)
            cause, waited = "its broker is down, or the topic is gone", 0.0
            while self._positions:
                unread, started = self.unread, self._clock.monotonic()
                fetched = reader.fetch(_POLL_SECONDS)
                batches = [self._cut_to_range(batch) for batch in fetched.batches]
                reached = [(batch.partition, batch.offset(-1) + 1) for batch in fetched.batches]
                for partition, offset in (*reached, *fetched.ends.items()):
                    self._advance(reader, partition, offset)
                for partition in fetched.out_of_range.keys() & self._positions.keys():
                    self._skip_expired(reader, partition)
                if self._follow:
                    self._check_for_outage(has_messages=bool(batches))
                cause = next(iter(fetched.errors), cause)
                # A fetch counts for a second at most, since the process may have been suspended meanwhile.
                took = min(1, self._clock.monotonic() - started)
                waited = waited + took if 0 < unread == self.unread else 0
                if waited > patience:
                    raise UnavailableError(
                        f"nothing has come from {self._first_unfinished()} for {patience} seconds: {cause}"
                    )
                yield [batch for batch in batches if len(batch)]

    def _first_unfinished(self) -> Partition:
        return min(partition for partition, at in self._positions.items() if at in self.ranges[partition])

    def _check_for_outage(self, has_messages: bool) -> None:
        """Tells a quiet topic from a lost one by asking the brokers, since the consumer retries silently."""
        if not has_messages and not self._quiet.due:
            return
        self.outage = None
        if not has_messages:
            try:
                self._cluster.end_offsets(self.ranges)
            except UnavailableError as error:
                self.outage = str(error)
        self._quiet.set(_QUIET_SECONDS)

    def _cut_to_range(self, batch: KafkaMessages) -> KafkaMessages:
        stop = self.ranges[batch.partition].stop
        if self._follow or batch.offset(-1) < stop:
            return batch
        return batch.slice(0, count_before(batch, stop))

    def _advance(self, reader: InputReader, partition: Partition, offset: int) -> None:
        """Moves a partition's position forward, and stops reading it at the end of its range."""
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
        self._advance(reader, partition, earliest)


def sample_topics(cluster: Cluster, topics: Topics, amount: int, clock: Clock) -> list[KafkaMessages]:
    """Reads about `amount` of the topics' newest messages."""
    return sample_of(cluster, whole_logs(cluster, partitions_of(topics)), amount, clock)


def sample_of(cluster: Cluster, ranges: OffsetRanges, amount: int, clock: Clock) -> list[KafkaMessages]:
    """Reads about `amount` messages from the ends of the ranges. A longer range gives more of them."""
    longest = dict(sorted(ranges.items(), key=lambda pair: -len(pair[1]))[: max(1, amount // _LEAST_SAMPLED)])
    share = amount / max(1, size_of(longest))
    ends = {
        partition: offsets[-max(_LEAST_SAMPLED, round(share * len(offsets))) :]
        for partition, offsets in longest.items()
    }
    batches: list[KafkaMessages] = []
    try:
        for fetched in RangeReader(cluster, ends, clock).fetches(_SAMPLE_PATIENCE_SECONDS):
            batches += fetched
    except UnavailableError as error:
        if not batches:
            raise SketchpipeError(f"could not read a sample: {error}") from None
    return batches
