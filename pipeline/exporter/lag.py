"""How far each partition's checkpoint is behind its log."""

from collections.abc import Mapping
from contextlib import suppress

from pipeline.answering.report import Freshness
from pipeline.checkpoint.format import Manifest
from pipeline.checkpoint.topic_ids import same_topic
from pipeline.core.clock import MINUTE, SECOND, wall_clock
from pipeline.core.errors import SketchpipeError
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import Cluster, Topics, partitions_of
from pipeline.kafka.end_offsets import EndOffsets
from pipeline.state.plan import allowed_age


class Backlog:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._watch = EndOffsets(cluster)
        self.period = self._watch.period
        self._topics: Topics = {}
        self._ends: dict[Partition, int] = {}
        self._has_workers = True
        # Times before which a partition's first unread message was not yet written.
        self._quiet_until: dict[Partition, int] = {}

    def measure(self, topics: Topics, manifests: Mapping[Partition, Manifest]) -> None:
        """Raises UnavailableError, and still keeps what it has learnt."""
        self._topics = topics
        self._watch.look(partitions_of(topics))
        self._ends = self._cluster.end_offsets(partitions_of(topics))
        has_workers = True
        if any(self.lag(partition, manifest) for partition, manifest in manifests.items()):
            # An exporter need not have the right to ask.
            with suppress(SketchpipeError):
                has_workers = self._cluster.group_members() > 0
        self._has_workers = has_workers

    def date_first_unread(self, manifests: Mapping[Partition, Manifest]) -> None:
        """For a reader that has only just begun to watch.

        A worker may not have said lately that it had caught up, because its partition was idle or it has only
        just started. That says nothing against it if the first unread message, or one before, is recent.
        """
        now, allowed = wall_clock(), allowed_age(self._cluster.config)
        recent = now - allowed + round(2 * self.period * SECOND)
        waiting = [
            partition
            for partition, manifest in manifests.items()
            if self.freshness(partition, manifest).has_unread and now - manifest.written_at < MINUTE + allowed
        ]
        # A timestamp in the future says nothing of when its message came.
        ahead = self._cluster.offsets_since(waiting, now + SECOND)
        for partition, offset in self._cluster.offsets_since(waiting, recent).items():
            if offset <= self._offset(partition, manifests[partition]) and partition not in ahead:
                self._quiet_until[partition] = recent

    def lag(self, partition: Partition, manifest: Manifest | None) -> int | None:
        end = self._ends.get(partition)
        return end if end is None or manifest is None else max(0, end - self._offset(partition, manifest))

    def freshness(self, partition: Partition, manifest: Manifest) -> Freshness:
        offset = self._offset(partition, manifest)
        claims = filter(None, (manifest.progress.caught_up_at, self._quiet_until.get(partition)))
        return Freshness(
            as_of=self._watch.caught_up_at(partition, offset, max(claims, default=None)),
            has_unread=(self._watch.end(partition) or 0) > offset,
            has_workers=self._has_workers,
            replaced=self._is_replaced(partition, manifest),
        )

    def _offset(self, partition: Partition, manifest: Manifest) -> int:
        return 0 if self._is_replaced(partition, manifest) else manifest.progress.next_offset

    def _is_replaced(self, partition: Partition, manifest: Manifest) -> bool:
        topic = self._topics.get(partition.topic)
        return topic is not None and not same_topic(manifest.topic_id, topic.id)
