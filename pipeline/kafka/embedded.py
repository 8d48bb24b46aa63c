"""librdkafka's in-process broker, for the demo. It fences nobody and keeps little, so it proves nothing."""

from collections.abc import Collection, Iterable

from confluent_kafka import Producer

from pipeline.kafka.clients import REQUEST_SECONDS, asking
from pipeline.kafka.cluster import Cluster, TopicInfo, Topics


class EmbeddedBroker:
    """A broker inside this process. It listens on loopback for as long as this object lives."""

    def __init__(self) -> None:
        properties = {"test.mock.num.brokers": 1, "log_level": 0, "compression.type": "lz4", "linger.ms": 20}
        self._producer = Producer(properties)
        (broker,) = self._producer.list_topics(timeout=REQUEST_SECONDS).brokers.values()
        self.address = f"{broker.host}:{broker.port}"

    def create_topic(self, name: str) -> None:
        # It makes a topic when a producer first asks about it.
        self._producer.list_topics(name, timeout=REQUEST_SECONDS)

    def produce(self, topic: str, values: Iterable[bytes]) -> None:
        for value in values:
            self._producer.produce(topic, value)
        self._producer.flush(REQUEST_SECONDS)


class EmbeddedCluster(Cluster):
    """The embedded broker as a `Cluster`. It avoids the admin requests that this broker never answers."""

    def describe(self, names: Collection[str]) -> Topics:
        with asking("list the topics"):
            topics = self._admin.list_topics(timeout=REQUEST_SECONDS).topics
        return {name: TopicInfo("embedded", len(topics[name].partitions)) for name in names if name in topics}

    def group_members(self) -> int:
        """Counts the demo's own worker, which is the only one."""
        return 1
