"""The unit tests' stand-in for the input cluster must answer as a real broker does."""

from contextlib import closing

from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import connect
from pipeline.kafka.settings import Connection
from tests.harness.client import unique
from tests.harness.memory_cluster import MemoryCluster
from tests.harness.product import write_config
from tests.harness.waiting import PATIENCE_SECONDS, wait_for


def read_from(cluster, partition, offset):
    """Returns the offsets that a reader gives up to its first other news, and that news."""
    offsets = []
    with closing(cluster.open_reader()) as reader:
        reader.start(partition, offset)

        def fetch():
            fetched = reader.fetch(0.05)
            offsets.extend(offset for batch in fetched.batches for offset in batch.offsets())
            return (fetched.ends or fetched.out_of_range) and fetched

        last = wait_for(fetch, "an end", interval=0)
        return offsets, last.ends, last.out_of_range, last.ends and reader.last_seen_end(partition)


def observations(users, cluster, open_transaction, topic, now):
    """Changes the topic as its `users`, and yields what the product then sees of the `cluster`."""
    first, second, absent = (Partition(topic, number) for number in range(3))
    both = [first, second]
    users.create_topic(topic, 2)
    users.produce(topic, range(6), partition=0, timestamp=now - 2000)
    users.produce(topic, range(4), partition=0, timestamp=now - 1000)
    users.expire(topic, 0, 3)
    yield {name: info.partitions for name, info in cluster.describe([topic, "absent"]).items()}
    yield cluster.earliest_offsets(both), cluster.end_offsets(both), cluster.is_compacted(topic)
    yield cluster.offsets_since(both, now - 1500), cluster.offsets_since(both, now)
    yield [read_from(cluster, first, offset) for offset in (2, 3, 10, 11)]

    abort = open_transaction(topic, 1)
    users.produce(topic, range(2), partition=1)
    request = cluster.request_last_stable_offsets([*both, absent])
    yield request.answers(), cluster.end_offsets(both), read_from(cluster, second, 0)
    try:
        request.raise_first_failure()
    except UnavailableError:
        yield "a partition failed"
    abort()
    wait_for(lambda: cluster.request_last_stable_offsets([second]).answers() == {second: 4}, "the marker")
    yield read_from(cluster, second, 0)


def test_it_answers_as_a_real_broker_does(kafka, tmp_path):
    def open_real_transaction(topic, partition):
        producer = kafka.begin_transaction()
        producer.produce(topic, b"{}", partition=partition)
        assert producer.flush(PATIENCE_SECONDS) == 0
        return producer.abort_transaction

    clock, topic = SystemClock(), unique("input")
    config = load_config(write_config(tmp_path, address=kafka.address, topics=topic))
    real, memory, now = connect(Connection.of(config), clock), MemoryCluster(clock), clock.now()
    expected = list(observations(kafka, real, open_real_transaction, topic, now))
    assert list(observations(memory, memory, memory.open_transaction, topic, now)) == expected
