"""Reads a few of the newest messages, from many partitions."""

from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.kafka.batches import KafkaMessages
from pipeline.kafka.cluster import Cluster, partitions_of
from pipeline.kafka.offset_ranges import OffsetRanges, RangeReader, size_of, whole_logs

_PATIENCE_SECONDS = 30
# From each partition that is read, since its last offsets may be transaction markers.
_LEAST = 10


def sample_topics(cluster: Cluster, amount: int) -> list[KafkaMessages]:
    return sample_of(cluster, whole_logs(cluster, partitions_of(cluster.require_input_topics())), amount)


def sample_of(cluster: Cluster, ranges: OffsetRanges, amount: int) -> list[KafkaMessages]:
    """About `amount` messages, of which a longer stretch gives more."""
    longest = dict(sorted(ranges.items(), key=lambda pair: -len(pair[1]))[: max(1, amount // _LEAST)])
    share = amount / max(1, size_of(longest))
    ends = {partition: own[-max(_LEAST, round(share * len(own))) :] for partition, own in longest.items()}
    batches: list[KafkaMessages] = []
    try:
        for fetched in RangeReader(cluster, ends).fetches(_PATIENCE_SECONDS):
            batches += fetched
    except UnavailableError as error:
        if not batches:
            raise SketchpipeError(f"could not read a sample: {error}") from None
    return batches
