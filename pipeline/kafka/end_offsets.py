"""Watches the ends of input partitions, to tell how recently a reader had read all that there was."""

from collections import deque
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel, TopicPartition
from confluent_kafka.admin import OffsetSpec

from pipeline.core.clock import wall_clock
from pipeline.core.messages import Partition
from pipeline.kafka.clients import REQUEST_SECONDS, asking
from pipeline.kafka.cluster import Cluster
from pipeline.state.plan import allowed_age

_LONGEST_PERIOD_SECONDS = 5.0
_Request = Mapping[Any, Future[Any]]


class _Look(NamedTuple):
    time: int
    ends: Mapping[Partition, int]


class EndOffsets:
    """Its ends stop before any open transaction, whose messages nobody can read yet.

    A partition for which the brokers do not answer gets no news, so that what is known of it grows old.
    """

    def __init__(self, cluster: Cluster) -> None:
        self.period = min(_LONGEST_PERIOD_SECONDS, cluster.config.checkpoint.interval.seconds)
        self._cluster = cluster
        self._kept_for = 2 * allowed_age(cluster.config)
        self._looks: deque[_Look] = deque()
        self._asked_at = 0
        self._request: _Request = {}

    def tick(self, partitions: Iterable[Partition]) -> None:
        """Takes the last answer if it has come, and asks again when that is due. Never waits."""
        if self._request and all(future.done() for future in self._request.values()):
            self._take_answer()
        if not self._request and abs(wall_clock() - self._asked_at) >= 1000 * self.period:
            self._ask(partitions)

    def look(self, partitions: Iterable[Partition]) -> None:
        """Asks, and waits for the answer. Keeps what has come even if it raises."""
        self._ask(partitions)
        request = self._request
        self._take_answer()
        with asking("ask the brokers for offsets"):
            for future in request.values():
                future.result()

    def end(self, partition: Partition) -> int | None:
        return next((look.ends[partition] for look in reversed(self._looks) if partition in look.ends), None)

    def caught_up_at(self, partition: Partition, offset: int, claimed: int | None = None) -> int | None:
        """The last time at which the log ended at or before `offset`.

        `claimed` is such a time from another source. It counts as far as no look contradicts it.
        """
        for time, ends in reversed(self._looks):
            if partition not in ends:
                continue
            if ends[partition] <= offset:
                return max(time, claimed or time)
            claimed = claimed and min(claimed, time)
        return claimed

    def _ask(self, partitions: Iterable[Partition]) -> None:
        self._asked_at = wall_clock()
        wanted = {TopicPartition(*partition): OffsetSpec.latest() for partition in partitions}
        self._request = {}
        if wanted:
            self._request = self._cluster.admin.list_offsets(
                wanted, isolation_level=IsolationLevel.READ_COMMITTED, request_timeout=REQUEST_SECONDS
            )

    def _take_answer(self) -> None:
        ends, self._request = _offsets_in(self._request), {}
        self._looks.append(_Look(self._asked_at, ends))
        while self._looks[0].time < self._asked_at - self._kept_for:
            self._looks.popleft()


def _offsets_in(request: _Request) -> dict[Partition, int]:
    wait(request.values())
    answers = {key: future.result().offset for key, future in request.items() if not future.exception()}
    return {Partition(key.topic, key.partition): offset for key, offset in answers.items() if offset >= 0}
