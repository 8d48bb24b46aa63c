"""Creates the topic `clicks`, or fills it with made-up traffic until it is stopped."""

import math
import time

import click
import msgspec
from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic

from pipeline.commands.traffic import Traffic
from pipeline.core.clock import SystemClock

_TOPIC = "clicks"
_PARTITIONS = 6
_BROKER_START_SECONDS = 120
_MEAN_RATE = 2000
_WAVE_SECONDS = 600


@click.group()
def main() -> None:
    pass


@main.command()
@click.argument("brokers")
def create(brokers: str) -> None:
    admin = AdminClient({"bootstrap.servers": brokers, "log_level": 0})
    topic = NewTopic(_TOPIC, _PARTITIONS, config={"retention.ms": "3600000", "segment.ms": "600000"})
    try:
        admin.create_topics([topic], request_timeout=_BROKER_START_SECONDS)[_TOPIC].result()
    except KafkaException as failure:
        if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise click.ClickException(failure.args[0].str()) from None


@main.command()
@click.argument("brokers")
def send(brokers: str) -> None:
    producer = Producer({"bootstrap.servers": brokers, "compression.type": "lz4"})
    traffic = Traffic()
    while True:
        # A slow wave gives the graphs a shape.
        count = round(_MEAN_RATE * (1 + math.sin(math.tau * time.time() / _WAVE_SECONDS) / 2))
        for one in traffic.clicks(count, SystemClock().now()):
            producer.produce(_TOPIC, msgspec.json.encode(one))
        producer.flush()
        time.sleep(1)


if __name__ == "__main__":
    main()
