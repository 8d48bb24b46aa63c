"""`make kafka`: the tests' broker, with made-up clicks for config/quickstart.yaml, until Ctrl-C."""

import argparse
import signal
import sys
import time
from contextlib import suppress

import msgspec

from pipeline.commands.traffic import Traffic
from pipeline.core.clock import SystemClock
from tests.harness.broker import NoKafkaError, real_kafka
from tests.harness.client import Kafka


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--rate", type=int, default=1000, help="clicks a second; 0 for none")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka. The first start downloads it.", flush=True)
    with suppress(KeyboardInterrupt), real_kafka(options.port) as address:
        kafka = Kafka(address)
        kafka.create_topic("clicks", partitions=4)
        print(f"Kafka is at {address}, with {options.rate} messages a second in `clicks`. Ctrl-C deletes it.")
        sys.stdout.flush()
        traffic = Traffic()
        while True:
            kafka.produce(
                "clicks", map(msgspec.json.encode, traffic.clicks(options.rate, SystemClock().now()))
            )
            time.sleep(1)


if __name__ == "__main__":
    try:
        main()
    except (NoKafkaError, RuntimeError) as error:
        sys.exit(str(error))
