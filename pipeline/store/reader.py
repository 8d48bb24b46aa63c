"""Reads the state topic into `StateRecords`."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import groupby
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, TopicPartition

from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.checkpoint.reading import Outcome, StateRecords
from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Partition
from pipeline.kafka.clients import REQUEST_SECONDS, asking, translate
from pipeline.kafka.cluster import Cluster

_BATCH = 2000
# Longer than a dead worker's transaction can hold readers up.
_STALL_SECONDS = 60
_HELD_UP = "if this lasts while the brokers are well, run `kafka-transactions.sh find-hanging`"
_BRIEF_PASS_SECONDS = 1.0
_MAX_PASSES = 4


class StateReader:
    """`waiting` is called several times a second while a method waits, and may raise to end the wait."""

    def __init__(
        self,
        cluster: Cluster,
        records: StateRecords,
        waiting: Callable[[], None] = lambda: None,
        fetch_wait_ms: int = 50,
    ) -> None:
        self.records = records
        self._cluster = cluster
        self._topic = cluster.config.state_topic
        self._waiting = waiting
        self._positions: dict[int, int] = {}
        self._consumer = cluster.clients.reader(
            auto_offset_reset="earliest", fetch_wait_max_ms=str(fetch_wait_ms)
        )

    def close(self) -> None:
        self._consumer.close()

    def group_offsets(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Returns only once no open transaction holds offsets for these partitions."""
        wanted = [TopicPartition(*one) for one in partitions]
        try:
            with asking("read the group's offsets"):
                found = self._consumer.committed(wanted, timeout=REQUEST_SECONDS)
        except UnavailableError as error:
            raise UnavailableError(f"{error}. A transaction may be open; {_HELD_UP}") from error
        for one in found:
            if one.error:
                raise translate(one.error, "read the group's offsets")
        return {Partition(one.topic, one.partition): one.offset for one in found if one.offset >= 0}

    def follow(self, state_partitions: Iterable[int]) -> bool:
        """Begins on more state partitions. Returns whether any was new."""
        new = [
            state_partition for state_partition in state_partitions if state_partition not in self._positions
        ]
        if new:
            self._positions.update(dict.fromkeys(new, 0))
            self._consumer.incremental_assign(
                [TopicPartition(self._topic, one, OFFSET_BEGINNING) for one in new]
            )
        return bool(new)

    def poll(self, timeout: float) -> bool:
        """Reads what has come. Returns whether any position moved."""
        with asking("read the state topic"):
            first = self._consumer.poll(timeout)
            messages: list[Any] = [] if first is None else [first, *self._consumer.consume(_BATCH, 0)]
        before = dict(self._positions)
        for (state_partition, are_records), run in groupby(
            messages, lambda one: (one.partition(), one.error() is None)
        ):
            if are_records:
                self._take(state_partition, list(run))
            else:
                for event in run:
                    self._note(event)
        return self._positions != before

    def _note(self, event: Any) -> None:
        if event.error().code() == KafkaError._PARTITION_EOF:
            # This is what passes transaction markers and other gaps.
            self._positions[event.partition()] = event.offset()
        # The client retries by itself; only a refusal is worth the rest of the batch.
        elif not isinstance(failure := translate(event.error(), f"read {self._topic}"), UnavailableError):
            raise failure

    def _take(self, state_partition: int, messages: list[Any]) -> None:
        for message in messages:
            # A topic that format 1 wrote to can hold a day's tombstones, of keys that are long gone.
            if (value := message.value()) is not None or self.records.may_hold(
                state_partition, message.key()
            ):
                self.records.add(state_partition, message.key(), value, message.timestamp()[1])
        self._positions[state_partition] = messages[-1].offset() + 1

    def ends(self) -> dict[int, int]:
        ends = self._cluster.end_offsets(
            Partition(self._topic, state_partition) for state_partition in self._positions
        )
        return {partition.number: end for partition, end in ends.items()}

    def reached(self, ends: Mapping[int, int]) -> bool:
        return all(self._positions[state_partition] >= end for state_partition, end in ends.items())

    def read_to_end(self) -> None:
        """Reads all that is in the log now, waiting for open transactions to end."""
        ends = self.ends()
        deadline = time.monotonic() + _STALL_SECONDS
        while not self.reached(ends):
            self._waiting()
            if self.poll(0.2):
                deadline = time.monotonic() + _STALL_SECONDS
            elif time.monotonic() > deadline:
                raise UnavailableError(
                    f"{self._topic} is held up by an open transaction or a missing leader; {_HELD_UP}"
                )

    def read_to_fresh_end(self) -> None:
        """For a reader beside running workers.

        During a long pass, compaction may take a manifest that is before the pass's end in favour of one
        that is past it. The reader would be left with an older one, so passes go on until one is brief.
        """
        self.read_to_end()
        for _ in range(_MAX_PASSES):
            started = time.monotonic()
            self.read_to_end()
            if time.monotonic() - started < _BRIEF_PASS_SECONDS:
                return

    def checkpoints(self, partitions: Iterable[Partition]) -> dict[Partition, Outcome]:
        """The newest checkpoint of each partition, or why it is unusable."""
        outcomes: dict[Partition, Outcome] = {}
        unsettled = list(partitions)
        while unsettled:
            outcomes |= {partition: self.records.outcome(partition) for partition in unsettled}
            doubted = {
                partition: self.records.revision(partition)
                for partition in unsettled
                if isinstance(outcomes[partition], UnusableCheckpointError)
            }
            if doubted:
                # Compaction takes an old manifest's pieces only once a newer manifest is in the log.
                self.read_to_end()
            unsettled = [one for one, seen in doubted.items() if self.records.revision(one) != seen]
        return outcomes
