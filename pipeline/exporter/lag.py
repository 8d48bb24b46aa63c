"""Measures how far each partition's checkpoint is behind its log."""

from collections.abc import Mapping
from contextlib import suppress

from pipeline.answering.report import Freshness
from pipeline.checkpoint.format import Manifest
from pipeline.config.model import Config
from pipeline.core.clock import SECOND, Clock
from pipeline.core.errors import SketchpipeError
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import Cluster, Topics, partitions_of, same_topic
from pipeline.kafka.stable_offsets import StableOffsetHistory
from pipeline.state.plan import MAX_MANIFEST_AGE, allowed_age
from pipeline.store.base import StateStore


class LagMonitor:
    """Compares checkpoints with the ends of the input, in offsets (`lag`) and in time (`freshness`)."""

    def __init__(self, config: Config, cluster: Cluster, store: StateStore, clock: Clock) -> None:
        self._cluster = cluster
        self._store = store
        self._clock = clock
        self._allowed_age = allowed_age(config)
        # Freshness goes by what can be read, and lag by all that has been written.
        self._readable_ends = StableOffsetHistory(
            cluster, clock, config.checkpoint.interval.seconds, self._allowed_age
        )
        self._ends: dict[Partition, int] = {}
        self._topics: Topics = {}
        self._has_workers = True
        # Times before which a partition's first unread message was not yet written.
        self._quiet_until: dict[Partition, int] = {}

    @property
    def period(self) -> float:
        """The seconds to leave between two calls of `measure`."""
        return self._readable_ends.period

    def measure(self, topics: Topics, manifests: Mapping[Partition, Manifest]) -> None:
        """Asks for the ends of the input. It keeps what it has learnt, even if it then raises."""
        self._topics = topics
        self._readable_ends.sample(partitions_of(topics))
        self._ends = self._cluster.end_offsets(partitions_of(topics))
        has_workers = True
        if any(self.lag(partition, manifest) for partition, manifest in manifests.items()):
            # An exporter need not have the right to ask.
            with suppress(SketchpipeError):
                has_workers = self._store.running_workers() > 0
        self._has_workers = has_workers

    def date_unread_messages(self, manifests: Mapping[Partition, Manifest]) -> None:
        """Finds the partitions whose unread messages are all recent, by those messages' timestamps.

        This serves a reader that has only just begun, and so has no earlier ends to go by. A worker may not
        have said lately that it had caught up, because its partition was idle or it has only just started.
        That does not make it behind, if the first message that it lacks is recent.
        """
        now = self._clock.now()
        recent = now - self._allowed_age + round(2 * self.period * SECOND)
        waiting = [
            partition
            for partition, manifest in manifests.items()
            if self.freshness(partition, manifest).has_unread
            and now - manifest.written_at < MAX_MANIFEST_AGE + self._allowed_age
        ]
        # A timestamp in the future says nothing of when its message came.
        ahead = self._cluster.offsets_since(waiting, now + SECOND)
        for partition, offset in self._cluster.offsets_since(waiting, recent).items():
            if offset <= self._next_offset(partition, manifests[partition]) and partition not in ahead:
                self._quiet_until[partition] = recent

    def lag(self, partition: Partition, manifest: Manifest | None) -> int | None:
        """Returns the offsets between the checkpoint and the log's end, or None if that is not known."""
        end = self._ends.get(partition)
        if end is None or manifest is None:
            return end
        return max(0, end - self._next_offset(partition, manifest))

    def freshness(self, partition: Partition, manifest: Manifest) -> Freshness:
        offset = self._next_offset(partition, manifest)
        claims = filter(None, (manifest.progress.caught_up_at, self._quiet_until.get(partition)))
        return Freshness(
            as_of=self._readable_ends.caught_up_at(partition, offset, max(claims, default=None)),
            has_unread=(self._readable_ends.end(partition) or 0) > offset,
            has_workers=self._has_workers,
            replaced=self._is_replaced(partition, manifest),
        )

    def _next_offset(self, partition: Partition, manifest: Manifest) -> int:
        return 0 if self._is_replaced(partition, manifest) else manifest.progress.next_offset

    def _is_replaced(self, partition: Partition, manifest: Manifest) -> bool:
        topic = self._topics.get(partition.topic)
        return topic is not None and not same_topic(manifest.topic_id, topic.id)
