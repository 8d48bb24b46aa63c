"""`start: latest`: records where the input ended at the pipeline's first start."""

from collections.abc import Callable
from contextlib import closing

from pipeline.checkpoint.format import TopicStart
from pipeline.checkpoint.reading import StateRecords
from pipeline.checkpoint.writing import start_record
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import Cluster, TopicInfo, Topics, partitions_of
from pipeline.kafka.transactions import StateWriter
from pipeline.store.reader import StateReader
from pipeline.store.state_topic import describe_state_topic


def record_first_start(
    cluster: Cluster, state_topic: TopicInfo, topics: Topics, writer: StateWriter, waiting: Callable[[], None]
) -> None:
    """Does nothing at a later start. With no `topics` it records that, so that all count in full."""
    records = StateRecords(wanted=lambda _: False)
    # Ends first. If two workers both find no record, neither then writes ends from after the other's start.
    ends = cluster.end_offsets(partitions_of(topics))
    with closing(StateReader(cluster, records, waiting)) as reader:
        reader.follow(range(describe_state_topic(cluster, state_topic).partitions))
        reader.read_to_fresh_end()
    if not records.has_start and not records.checkpointed:
        start = {
            name: TopicStart(info.id, [ends[Partition(name, number)] for number in range(info.partitions)])
            for name, info in topics.items()
        }
        writer.commit([(0, start_record(start))], {}, None)
