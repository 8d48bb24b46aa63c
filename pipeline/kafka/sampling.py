"""Reads a few of the newest messages, from many partitions."""

from pipeline.core.clock import Clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.kafka.batches import KafkaMessages
from pipeline.kafka.cluster import Cluster, Topics, partitions_of
from pipeline.kafka.offset_ranges import OffsetRanges, RangeReader, size_of, whole_logs

_PATIENCE_SECONDS = 30
# The fewest offsets to read from a partition, since its last ones may be transaction markers.
_LEAST = 10


def sample_topics(cluster: Cluster, topics: Topics, amount: int, clock: Clock) -> list[KafkaMessages]:
    """Reads about `amount` of the topics' newest messages."""
    return sample_of(cluster, whole_logs(cluster, partitions_of(topics)), amount, clock)


def sample_of(cluster: Cluster, ranges: OffsetRanges, amount: int, clock: Clock) -> list[KafkaMessages]:
    """Reads about `amount` messages from the ends of the ranges. A longer range gives more of them."""
    longest = dict(sorted(ranges.items(), key=lambda pair: -len(pair[1]))[: max(1, amount // _LEAST)])
    share = amount / max(1, size_of(longest))
    ends = {
        partition: offsets[-max(_LEAST, round(share * len(offsets))) :]
        for partition, offsets in longest.items()
    }
    batches: list[KafkaMessages] = []
    try:
        for fetched in RangeReader(cluster, ends, clock).fetches(_PATIENCE_SECONDS):
            batches += fetched
    except UnavailableError as error:
        if not batches:
            raise SketchpipeError(f"could not read a sample: {error}") from None
    return batches
