"""Samples how far partitions can be read, to tell when a reader had last read all that there was."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pipeline.core.clock import SECOND, Clock
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import Cluster, OffsetRequest

_LONGEST_PERIOD_SECONDS = 5.0


class _Sample(NamedTuple):
    # When the request was sent. The logs held no more than `ends` then.
    time: int
    ends: Mapping[Partition, int]


class StableOffsetHistory:
    """The recent history of some partitions' last stable offsets, which it calls their ends.

    These stop before any open transaction, whose messages nobody can read yet. A partition for which the
    brokers do not answer is missing from that sample, so what is known of it grows old.

    A sample is due at least every `seconds`. The history serves to judge ages up to `max_age` milliseconds.
    """

    def __init__(self, cluster: Cluster, clock: Clock, seconds: float, max_age: int) -> None:
        self.period = min(_LONGEST_PERIOD_SECONDS, seconds)
        self._cluster = cluster
        self._clock = clock
        self._kept_for = 2 * max_age
        self._samples: deque[_Sample] = deque()
        self._asked_at = 0
        self._request: OffsetRequest | None = None

    def tick(self, partitions: Iterable[Partition]) -> None:
        """Takes the last request's answer if it has come, and asks again when that is due. Never waits."""
        if self._request and self._request.done:
            self._add_sample(self._request)
            self._request = None
        if self._request is None and abs(self._clock.now() - self._asked_at) >= SECOND * self.period:
            self._request = self._ask(partitions)

    def sample(self, partitions: Iterable[Partition]) -> None:
        """Asks, and waits for the answer. If some partitions fail, it keeps the others and then raises."""
        request = self._ask(partitions)
        self._add_sample(request)
        request.raise_first_failure()

    def end(self, partition: Partition) -> int | None:
        """Returns the newest end that is known of the partition."""
        known = (sample.ends[partition] for sample in reversed(self._samples) if partition in sample.ends)
        return next(known, None)

    def caught_up_at(self, partition: Partition, offset: int, claimed: int | None = None) -> int | None:
        """Returns the last time at which the log ended at or before `offset`, if that is known.

        `claimed` is such a time from another source. It counts as far as no sample contradicts it.
        """
        for time, ends in reversed(self._samples):
            if partition not in ends:
                continue
            if ends[partition] <= offset:
                return max(time, claimed or time)
            claimed = claimed and min(claimed, time)
        return claimed

    def _ask(self, partitions: Iterable[Partition]) -> OffsetRequest:
        self._asked_at = self._clock.now()
        return self._cluster.request_last_stable_offsets(partitions)

    def _add_sample(self, request: OffsetRequest) -> None:
        self._samples.append(_Sample(self._asked_at, request.answers()))
        while self._samples[0].time < self._asked_at - self._kept_for:
            self._samples.popleft()
