"""Reads a compacted topic from its beginning."""

from collections.abc import Collection, Iterable
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, TopicPartition

from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Partition
from pipeline.kafka.clients import REQUEST_SECONDS, asking, translate
from pipeline.kafka.cluster import Cluster

# A record's partition, key, value and timestamp. A value of None is a tombstone.
LogRecord = tuple[int, bytes | None, bytes | None, int]

_BATCH = 2000
_HANGING = "if this lasts while the brokers are well, run `kafka-transactions.sh find-hanging`"


class TopicReader:
    """A consumer that reads the committed records of one topic, and knows how far it has come."""

    def __init__(self, cluster: Cluster, topic: str, fetch_wait_ms: int) -> None:
        # The next offset in each partition that is being read.
        self.positions: dict[int, int] = {}
        self.why_stalled = f"{topic} is held up by an open transaction or a missing leader; {_HANGING}"
        self._cluster = cluster
        self._topic = topic
        self._consumer = cluster.clients.reader(
            auto_offset_reset="earliest", fetch_wait_max_ms=str(fetch_wait_ms)
        )

    def close(self) -> None:
        self._consumer.close()

    def include(self, partitions: Iterable[int]) -> bool:
        """Begins to read these partitions too. Returns whether any was new."""
        new = [number for number in partitions if number not in self.positions]
        if new:
            self.positions.update(dict.fromkeys(new, 0))
            self._consumer.incremental_assign(
                [TopicPartition(self._topic, number, OFFSET_BEGINNING) for number in new]
            )
        return bool(new)

    def poll(self, timeout: float) -> list[LogRecord]:
        """Returns the records that have come, waiting up to `timeout` seconds for the first."""
        with asking("read the state topic"):
            first = self._consumer.poll(timeout)
            messages: list[Any] = [] if first is None else [first, *self._consumer.consume(_BATCH, 0)]
        records = []
        for message in messages:
            partition, error = message.partition(), message.error()
            if error is None:
                records.append((partition, message.key(), message.value(), message.timestamp()[1]))
                self.positions[partition] = message.offset() + 1
            elif error.code() == KafkaError._PARTITION_EOF:
                # Only this event moves the position past transaction markers at the log's end.
                self.positions[partition] = message.offset()
            # The client retries all errors but a denial by itself.
            elif not isinstance(failure := translate(error, f"read {self._topic}"), UnavailableError):
                raise failure
        return records

    def ends(self) -> dict[int, int]:
        """Asks for the end of each partition that is being read, past any open transaction."""
        ends = self._cluster.end_offsets([Partition(self._topic, number) for number in self.positions])
        return {partition.number: end for partition, end in ends.items()}

    def await_stable_group_offsets(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Waits until no open transaction holds offsets of these input partitions, and returns the group's.

        That wait is what a `read_committed` consumer does for this request, and is why a new owner makes it.
        """
        wanted = [TopicPartition(*partition) for partition in partitions]
        try:
            with asking("read the group's offsets"):
                answers = self._consumer.committed(wanted, timeout=REQUEST_SECONDS)
        except UnavailableError as error:
            raise UnavailableError(f"{error}. A transaction may be open; {_HANGING}") from error
        for answer in answers:
            if answer.error:
                raise translate(answer.error, "read the group's offsets")
        return {
            Partition(answer.topic, answer.partition): answer.offset
            for answer in answers
            if answer.offset >= 0
        }
