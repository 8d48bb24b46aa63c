"""Kafka from before KRaft, with ZooKeeper, on loopback."""

import subprocess

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.harness.broker import QUICK_SETTINGS, QUICK_START, free_port, kafka_classpath
from tests.harness.waiting import PATIENCE_SECONDS, wait_for

_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>sketchpipe</groupId><artifactId>old-broker</artifactId><version>1</version>
<dependencies><dependency>
<groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{}</version>
</dependency></dependencies></project>"""
# The last to come with ZooKeeper. Its copy serves the older brokers too.
LAST_VERSION = "3.9.1"


class OldKafka:
    """Only ZooKeeper runs at first. Brokers keep their data and their port from one start to the next."""

    def __init__(self, folder, brokers=1):
        self._folder = folder
        self._keeper_port, self._ports = free_port(), [free_port() for _ in range(brokers)]
        self.address = f"127.0.0.1:{self._ports[0]}"
        self._processes = {}

    def __enter__(self):
        settings = {"dataDir": self._folder / "zookeeper-data", "admin.enableServer": "false"}
        settings |= {"clientPortAddress": "127.0.0.1", "clientPort": self._keeper_port}
        self._launch("zookeeper", LAST_VERSION, "org.apache.zookeeper.server.ZooKeeperServerMain", settings)
        return self

    def __exit__(self, *_):
        for process in self._processes.values():
            process.kill()
            process.wait()

    def start(self, version, *brokers):
        for broker in brokers or [0]:
            settings = QUICK_SETTINGS | {
                "broker.id": broker,
                "zookeeper.connect": f"127.0.0.1:{self._keeper_port}",
                "zookeeper.connection.timeout.ms": 1000 * PATIENCE_SECONDS,
                "listeners": f"PLAINTEXT://127.0.0.1:{self._ports[broker]}",
                "log.dirs": self._folder / f"data-{broker}",
                "offsets.topic.replication.factor": 1,
                "transaction.state.log.replication.factor": 1,
                "transaction.state.log.min.isr": 1,
            }
            self._launch(broker, version, "kafka.Kafka", settings)
        self._await_brokers()

    def stop(self, broker=0):
        process = self._processes.pop(broker)
        process.terminate()
        process.wait(PATIENCE_SECONDS)
        if len(self._processes) > 1:
            self._await_brokers()

    def _await_brokers(self):
        admin = AdminClient(
            {"bootstrap.servers": self.address, "log_level": 0, "reconnect.backoff.max.ms": 200}
        )

        def all_are_listed():
            try:
                return len(admin.list_topics(timeout=1).brokers) == len(self._processes) - 1
            except KafkaException:
                return False

        wait_for(all_are_listed, f"the brokers, whose logs are in {self._folder}")

    def _launch(self, name, version, main_class, settings):
        properties = self._folder / f"{name}.properties"
        properties.write_text("\n".join(f"{key}={value}" for key, value in settings.items()))
        java = ["java", "-Xmx512m", *QUICK_START, "-cp", kafka_classpath(_POM.format(version))]
        with (self._folder / f"{name}.log").open("ab") as log:
            self._processes[name] = subprocess.Popen([*java, main_class, properties], stdout=log, stderr=log)
