"""An input cluster in memory, for the unit tests of the worker and the exporter. It proves no guarantee.

tests/kafka/test_memory_cluster.py takes it and a real broker through the same steps, and compares them.
"""

import json
from dataclasses import dataclass, field

from confluent_kafka import Message

from pipeline.core.errors import SettlingError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import TopicInfo
from pipeline.kafka.input_reader import Fetched, KafkaMessages
from tests.harness.client import unique

_CREATE_TIME = 1


@dataclass
class Log:
    """One partition. None stands for an offset that holds no committed message."""

    messages: list = field(default_factory=list)
    earliest: int = 0
    # The first offset of a transaction that is still open.
    open_from: int | None = None
    # The offset at which each leader epoch begins.
    epochs: list = field(default_factory=lambda: [0])

    @property
    def end(self):
        return len(self.messages)

    @property
    def readable_end(self):
        return self.end if self.open_from is None else self.open_from


class MemoryCluster:
    """Has the methods of `Cluster` that concern the input, and those of the tests' `Kafka` that change it."""

    refresh_seconds = 10
    servers = "memory"

    def __init__(self, clock):
        self.is_down = False
        # The most messages that one fetch gives of one partition.
        self.batch_size = 1000
        self.readers = []
        self.logs = {}
        self._ids = {}
        self._clock = clock

    # What its other users do

    def create_topic(self, name, partitions=1):
        self._ids[name] = unique("id")
        self.add_partitions(name, partitions)
        return name

    def add_partitions(self, topic, total):
        for number in range(total):
            self.logs.setdefault(Partition(topic, number), Log())

    def delete_topic(self, topic):
        del self._ids[topic]
        self.logs = {partition: log for partition, log in self.logs.items() if partition.topic != topic}

    def produce(self, topic, values, partition=None, timestamp=None):
        count = self._partition_count(topic)
        for index, value in enumerate(values):
            number = index % count if partition is None else partition
            log = self.logs[Partition(topic, number)]
            data = value if isinstance(value, bytes) else json.dumps(value).encode()
            stamp = _CREATE_TIME, timestamp or self._clock.now()
            epoch = len(log.epochs) - 1
            log.messages.append(
                Message(topic, number, log.end, None, data, timestamp=stamp, leader_epoch=epoch)
            )

    def expire(self, topic, partition, before):
        self.logs[Partition(topic, partition)].earliest = before

    def truncate(self, topic, partition, end):
        """Does what an unclean election of a leader does. No test compares this with a real broker."""
        log = self.logs[Partition(topic, partition)]
        del log.messages[end:]
        log.epochs.append(end)

    def open_transaction(self, topic, partition):
        """Writes one message in a transaction, and returns the function that aborts it."""
        log = self.logs[Partition(topic, partition)]
        log.open_from = log.end
        log.messages.append(None)

        def abort():
            log.messages.append(None)
            log.open_from = None

        return abort

    # What the product asks

    def topic_names(self):
        self._require_up()
        return list(self._ids)

    def describe(self, names):
        self._require_up()
        existing = (name for name in names if name in self._ids)
        return {name: TopicInfo(self._ids[name], self._partition_count(name)) for name in existing}

    def is_compacted(self, name):
        return False

    def earliest_offsets(self, partitions):
        return {partition: log.earliest for partition, log in self._logs_of(partitions)}

    def end_offsets(self, partitions):
        return {partition: log.end for partition, log in self._logs_of(partitions)}

    def request_last_stable_offsets(self, partitions):
        wanted = list(partitions)
        known = [] if self.is_down else [partition for partition in wanted if partition in self.logs]
        return _Answered({partition: self.logs[partition].readable_end for partition in known}, len(wanted))

    def offsets_since(self, partitions, time):
        found = {}
        for partition, log in self._logs_of(partitions):
            messages = filter(_is_message, log.messages[log.earliest :])
            if recent := [message.offset() for message in messages if message.timestamp()[1] >= time]:
                found[partition] = recent[0]
        return found

    def open_reader(self):
        self.readers.append(_Reader(self))
        return self.readers[-1]

    def _partition_count(self, topic):
        return sum(partition.topic == topic for partition in self.logs)

    def _logs_of(self, partitions):
        for partition in partitions:
            self._require_up()
            if partition not in self.logs:
                raise SettlingError(f"there is no {partition}")
            yield partition, self.logs[partition]

    def _require_up(self):
        if self.is_down:
            raise UnavailableError("the cluster is down")


def _is_message(entry):
    return entry is not None


class _Answered:
    done = True

    def __init__(self, answers, asked):
        self._answers, self._asked = answers, asked

    def answers(self):
        return self._answers

    def raise_first_failure(self):
        if len(self._answers) < self._asked:
            raise UnavailableError("a partition did not answer")


class _Reader:
    def __init__(self, cluster):
        self.positions = {}
        self.started = []
        self._cluster = cluster
        # An end, or an offset that is out of range, is reported once.
        self._reported = {}
        self._epochs = {}

    def start(self, partition, offset, leader_epoch=None):
        assert partition not in self.positions, "the client refuses to assign a partition twice"
        self.positions[partition], self._reported[partition] = offset, None
        self._epochs[partition] = leader_epoch
        self.started.append(partition)

    def stop(self, partitions):
        for partition in partitions:
            self.positions.pop(partition, None)

    def close(self):
        if self in self._cluster.readers:
            self._cluster.readers.remove(self)

    def last_seen_end(self, partition):
        log = self._cluster.logs.get(partition)
        return log.end if log else -1

    def fetch(self, timeout):
        fetched = Fetched()
        for partition, offset in list(self.positions.items()):
            log = self._cluster.logs.get(partition)
            if log is None or self._cluster.is_down:
                continue
            epoch = self._epochs[partition]
            truncated = epoch is not None and any(start < offset for start in log.epochs[epoch + 1 :])
            if truncated or not log.earliest <= offset <= log.end:
                if self._is_news(partition, "out of range"):
                    fetched.out_of_range[partition] = truncated
                continue
            stop = max(offset, min(log.readable_end, offset + self._cluster.batch_size))
            if messages := list(filter(_is_message, log.messages[offset:stop])):
                fetched.batches.append(KafkaMessages(partition, messages))
                self._epochs[partition] = messages[-1].leader_epoch()
            self.positions[partition] = stop
            if stop < log.readable_end:
                fetched.is_full = True
            elif self._is_news(partition, stop):
                fetched.ends[partition] = stop
        return fetched

    def _is_news(self, partition, event):
        before, self._reported[partition] = self._reported[partition], event
        return before != event
