"""Fetches input partitions from given offsets, as batches that the decoder takes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, filterfalse, groupby
from operator import itemgetter
from typing import Any, Self

from confluent_kafka import KafkaError, Message, TopicPartition

from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Headers, Partition
from pipeline.kafka.clients import Clients, asking, translate

_MAX_BATCH_MESSAGES = 5000
_MAX_BATCH_BYTES = 8 * 2**20
_OUT_OF_RANGE = {KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE, KafkaError._LOG_TRUNCATION}


class KafkaMessages:
    """Consecutive messages of one partition, as the client returned them. See `Messages`."""

    def __init__(self, partition: Partition, messages: list[Any]) -> None:
        self.partition = partition
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def slice(self, start: int, stop: int) -> Self:
        return type(self)(self.partition, self._messages[start:stop])

    def offset(self, index: int) -> int:
        offset: int = self._messages[index].offset()
        return offset

    @property
    def last_leader_epoch(self) -> int | None:
        epoch: int | None = self._messages[-1].leader_epoch()
        return epoch

    def describe(self, offset: int) -> str:
        return f"topic {self.partition.topic} partition {self.partition.number} offset {offset}"

    def offsets(self) -> list[int]:
        return [message.offset() for message in self._messages]

    def values(self) -> list[bytes | None]:
        return list(map(Message.value, self._messages))

    def keys(self) -> list[bytes | None]:
        return list(map(Message.key, self._messages))

    def timestamps(self) -> list[int]:
        return list(map(itemgetter(1), map(Message.timestamp, self._messages)))

    def headers(self) -> list[Headers]:
        return self._headers

    @cached_property
    def _headers(self) -> list[Headers]:
        found: list[Any] = []
        remaining = map(Message.headers, self._messages)
        while len(found) < len(self._messages):
            try:
                found.extend(remaining)
            except (UnicodeDecodeError, SystemError):
                # A header's name is not UTF-8. Asking again would give a half-built list and crash the
                # process, so the message loses its headers.
                self._messages[len(found)].set_headers([])
                found.append(None)
        return [headers or () for headers in found] if any(found) else [()] * len(found)


@dataclass
class Fetched:
    """What one fetch brought: messages, and news of partitions."""

    batches: list[KafkaMessages] = field(default_factory=list)
    # The partitions that were read to their end, with that offset. Only markers lie between it and `batches`.
    ends: dict[Partition, int] = field(default_factory=dict)
    # Partitions whose log no longer holds their offset, and whether that is because it was truncated.
    out_of_range: dict[Partition, bool] = field(default_factory=dict)
    # Errors that the client retries by itself.
    errors: list[str] = field(default_factory=list)
    # Whether the fetch hit its limit, so that more is likely to be waiting.
    is_full: bool = False


class InputReader:
    """A consumer that reads the partitions that it is told to, in batches, and joins no group.

    The client insists on a group's name and looks for its coordinator, though reading needs no right to the
    group. Without `needs_group`, being denied that right is no error.
    """

    def __init__(self, clients: Clients, needs_group: bool = True) -> None:
        self._needs_group = needs_group
        self._consumer = clients.reader()
        self._partitions: set[Partition] = set()
        self._topics: set[str] = set()
        self._batch_size = 100

    def close(self) -> None:
        self._consumer.close()

    def start(self, partition: Partition, offset: int, leader_epoch: int | None = None) -> None:
        position = TopicPartition(
            *partition, offset, leader_epoch=-1 if leader_epoch is None else leader_epoch
        )
        self._consumer.incremental_assign([position])
        self._partitions.add(partition)
        self._topics.add(partition.topic)

    def stop(self, partitions: Iterable[Partition]) -> None:
        """Stops reading the partitions, and discards what was fetched of them but not yet returned."""
        if stopping := self._partitions.intersection(partitions):
            self._consumer.incremental_unassign([TopicPartition(*partition) for partition in stopping])
            self._partitions -= stopping

    def last_seen_end(self, partition: Partition) -> int:
        """Returns the log's end as of the last fetch, past any open transaction. Negative before that."""
        marks = self._consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)
        return marks[1] if marks else -1

    def fetch(self, timeout: float) -> Fetched:
        """Waits up to `timeout` seconds for a full batch, and splits what came by partition."""
        with asking("read the input"):
            messages: list[Any] = self._consumer.consume(self._batch_size, timeout)
        fetched = Fetched(is_full=len(messages) == self._batch_size)
        if any(map(Message.error, messages)):
            for event in compress(messages, map(Message.error, messages)):
                self._record_event(event, fetched)
            messages = list(filterfalse(Message.error, messages))
        if not messages:
            return fetched
        by_partition: dict[Partition, list[Any]] = {}
        runs = (
            groupby(messages, Message.topic) if len(self._topics) > 1 else [(messages[0].topic(), messages)]
        )
        for topic, of_topic in runs:
            for number, run in groupby(of_topic, Message.partition):
                by_partition.setdefault(Partition(topic or "", number or 0), []).extend(run)
        fetched.batches = [KafkaMessages(partition, run) for partition, run in by_partition.items()]
        # The next batch is sized to about the same bytes, whatever the size of the messages.
        sample = messages[:: 1 + len(messages) // 16]
        typical_bytes = 1 + sum(map(len, sample)) // len(sample)
        self._batch_size = min(_MAX_BATCH_MESSAGES, 1 + _MAX_BATCH_BYTES // typical_bytes)
        return fetched

    def _record_event(self, event: Any, fetched: Fetched) -> None:
        error = event.error()
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED and not self._needs_group:
            return
        partition = Partition(event.topic(), event.partition())
        if error.code() == KafkaError._PARTITION_EOF:
            fetched.ends[partition] = event.offset()
        elif error.code() in _OUT_OF_RANGE:
            fetched.out_of_range[partition] = "truncation" in error.str().lower()
        elif isinstance(failure := translate(error, f"read {partition}"), UnavailableError):
            fetched.errors.append(str(failure))
        else:
            raise failure
