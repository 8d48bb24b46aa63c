"""What the guarantee takes for granted of librdkafka."""

import random
from contextlib import closing

from pipeline.config.load import load_config
from pipeline.core.messages import Partition
from pipeline.kafka.clients import Clients
from pipeline.kafka.input_reader import InputReader
from pipeline.kafka.membership import generation_of
from pipeline.kafka.settings import Connection
from tests.harness.product import write_config
from tests.harness.waiting import wait_for


def clients_of(kafka, folder, topic):
    return Clients(Connection.of(load_config(write_config(folder, address=kafka.address, topics=topic))))


def test_nothing_fetched_before_a_stop_comes_out_after_a_start(kafka, tmp_path):
    topic, end = kafka.create_topic(), 20_000
    kafka.produce(topic, range(end))
    partition, choice = Partition(topic, 0), random.Random(1)
    with closing(InputReader(clients_of(kafka, tmp_path, topic))) as reader:
        for _ in range(15):
            # Leaves messages, an end or an error from this start in flight or in the queue.
            reader.start(partition, choice.choice([0, end - 1, end, end + 100]))
            reader.fetch(choice.choice([0, 0.001, 0.02]))
            reader.stop([partition])
            offset = choice.randrange(end - 10_000)
            reader.start(partition, offset)

            def fetch():
                fetched = reader.fetch(0.01)
                return (fetched.batches or fetched.ends or fetched.out_of_range) and fetched

            fetched = wait_for(fetch, "messages", interval=0)
            assert (fetched.ends, fetched.out_of_range) == ({}, {})
            (batch,) = fetched.batches
            assert batch.offsets() == list(range(offset, offset + len(batch)))
            reader.stop([partition])


def test_the_generation_can_be_read_from_the_group_metadata(kafka, tmp_path):
    topic = kafka.create_topic()
    with closing(clients_of(kafka, tmp_path, topic).member()) as member:
        assert generation_of(member.consumer_group_metadata()) == -1
        member.subscribe([topic])
        wait_for(lambda: (member.poll(0.1), member.assignment())[1], "an assignment")
        assert generation_of(member.consumer_group_metadata()) == 1
