"""`start: latest`: records where the input ended at the pipeline's first start."""

from pipeline.checkpoint.format import TopicStart
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait
from pipeline.kafka.cluster import Cluster, Topics, partitions_of
from pipeline.store.base import StateStore
from pipeline.store.snapshot import start_writes


def record_first_start(store: StateStore, cluster: Cluster, topics: Topics, on_wait: OnWait) -> None:
    """Stores the end offsets of `topics`, unless the store shows that the pipeline has run before.

    With no topics it stores an empty record, so that those that appear later count from their beginning.
    """
    # Take the ends first. If two workers both find no record, then neither writes ends that it took after
    # the other had begun to count.
    ends = cluster.end_offsets(partitions_of(topics))
    snapshot = store.snapshot(wanted=lambda _: False, on_wait=on_wait)
    if snapshot.has_start or snapshot.has_manifests:
        return
    offsets = {
        name: TopicStart(info.id, [ends[Partition(name, number)] for number in range(info.partitions)])
        for name, info in topics.items()
    }
    store.rewrite(start_writes(offsets), on_wait=on_wait)
