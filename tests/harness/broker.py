"""Real Apache Kafka for tests: a container where Docker runs, else KRaft nodes from the Maven jars."""

import fcntl
import hashlib
import os
import random
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.harness.waiting import wait_for

POM = Path(__file__).with_name("pom.xml")
# These only make tests quick.
QUICK_SETTINGS = {
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 6000,
    "group.consumer.min.heartbeat.interval.ms": 200,
    "group.consumer.heartbeat.interval.ms": 500,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 8388608,
}
QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


class NoKafkaError(Exception):
    pass


def cached_folder(name, fill):
    """`fill` runs once, however many tests ask at the same time."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "sketchpipe"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / name).exists():
            fill(partial := Path(tempfile.mkdtemp(dir=cache)))
            partial.rename(cache / name)
    return cache / name


def kafka_classpath(pom=None):
    """Fetches the jars once. `pom` is the text of another list of them."""
    pom = pom or POM.read_text()
    if not (shutil.which("java") and shutil.which("mvn")):
        raise NoKafkaError("a real Kafka needs a Docker engine, or Java 17 and Maven")

    def fetch(folder):
        (folder / "pom.xml").write_text(pom)
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=."]
        maven = subprocess.run(["mvn", "-B", "-q", *goal], cwd=folder, capture_output=True, text=True)
        if maven.returncode:
            raise NoKafkaError(f"Maven could not fetch Kafka's jars: {maven.stdout[-500:]}")

    return f"{cached_folder(f'kafka-{hashlib.sha256(pom.encode()).hexdigest()[:12]}', fetch)}/*"


def kafka_tool(main_class, *arguments, classpath=None):
    command = ["java", *QUICK_START, "-cp", classpath or kafka_classpath(), main_class, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def free_port():
    """Below the range of outgoing connections, so that it is still free when a server restarts."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


class Node:
    """One broker, which is also a controller."""

    def __init__(self, folder, settings, java_options, plugins=None):
        self.folder = folder
        self.process = None
        self._java_options = java_options
        self._classpath = os.pathsep.join(map(str, filter(None, [kafka_classpath(), plugins])))
        folder.mkdir(parents=True)
        self._properties = folder / "server.properties"
        lines = [f"{key}={value}" for key, value in (settings | {"log.dirs": folder / "data"}).items()]
        self._properties.write_text("\n".join(lines))
        arguments = ["format", f"--cluster-id={'A' * 21}g", "--config", self._properties]
        kafka_tool("kafka.tools.StorageTool", *arguments, classpath=self._classpath)

    def start(self):
        java = ["java", "-Xmx768m", *self._java_options, "-Dlog4j2.level=WARN", "-cp", self._classpath]
        with (self.folder / "broker.log").open("ab") as log:
            self.process = subprocess.Popen([*java, "kafka.Kafka", self._properties], stdout=log, stderr=log)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None


class LocalKafka:
    """A cluster on loopback. `listeners` adds ports by protocol to one node, as in {"SSL": 12345}.

    `plugins` is a folder of compiled classes that the settings may name.
    """

    def __init__(
        self, nodes=1, port=None, settings=None, listeners=None, java_options=QUICK_START, plugins=None
    ):
        kafka_classpath()
        self._folder = Path(tempfile.mkdtemp(prefix="sketchpipe-kafka-"))
        ports = [(port or free_port(), free_port()) for _ in range(nodes)]
        self.address = ",".join(f"127.0.0.1:{client}" for client, _ in ports)
        voters = ",".join(f"{index}@127.0.0.1:{controller}" for index, (_, controller) in enumerate(ports))
        self.nodes = []
        for index, (client, controller) in enumerate(ports):
            by_protocol = {"PLAINTEXT": client} | (listeners or {})
            advertised = ",".join(f"{name}://127.0.0.1:{number}" for name, number in by_protocol.items())
            own = {
                "process.roles": "broker,controller",
                "node.id": index,
                "controller.quorum.voters": voters,
                "controller.listener.names": "CONTROLLER",
                "listeners": f"{advertised},CONTROLLER://127.0.0.1:{controller}",
                "advertised.listeners": advertised,
                "offsets.topic.replication.factor": nodes,
                "transaction.state.log.replication.factor": nodes,
                "transaction.state.log.min.isr": max(1, nodes - 1),
            }
            folder = self._folder / str(index)
            self.nodes.append(Node(folder, own | QUICK_SETTINGS | (settings or {}), java_options, plugins))

    def start(self):
        """Starts the nodes that are down, and waits until all answer."""
        for node in self.nodes:
            if node.process is None:
                node.start()
        admin = AdminClient(
            {"bootstrap.servers": self.address, "log_level": 0, "reconnect.backoff.max.ms": 200}
        )
        wait_for(lambda: self._answers(admin), "Kafka to start")

    def _answers(self, admin):
        for node in self.nodes:
            if node.process.poll() is not None:
                raise RuntimeError(
                    f"Kafka did not start:\n{(node.folder / 'broker.log').read_text()[-2000:]}"
                )
        try:
            return len(admin.list_topics(timeout=1).brokers) == len(self.nodes)
        except KafkaException:
            return False

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()
        shutil.rmtree(self._folder)


def docker_answers():
    return shutil.which("docker") and subprocess.run(["docker", "info"], capture_output=True).returncode == 0


@contextmanager
def real_kafka(port=None):
    """Yields the address of a broker. Raises NoKafkaError where there can be none."""
    if docker_answers():
        from testcontainers.core.container import DockerContainer
        from testcontainers.core.wait_strategies import LogMessageWaitStrategy

        port = port or free_port()
        container = DockerContainer("apache/kafka:4.4.0").with_bind_ports(9092, ("127.0.0.1", port))
        for key, value in (_CONTAINER_SETTINGS | QUICK_SETTINGS).items():
            container.with_env(f"KAFKA_{key.replace('.', '_').upper()}", str(value).format(port=port))
        with container.waiting_for(LogMessageWaitStrategy("Kafka Server started")):
            yield f"127.0.0.1:{port}"
    else:
        with LocalKafka(port=port) as kafka:
            yield kafka.address


# The broker talks to itself through INSIDE, since the advertised port exists only on the host.
_CONTAINER_SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 0,
    "controller.quorum.voters": "0@localhost:9093",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "INSIDE",
    "listeners": "HOST://:9092,CONTROLLER://:9093,INSIDE://:9094",
    "advertised.listeners": "HOST://127.0.0.1:{port},INSIDE://localhost:9094",
    "listener.security.protocol.map": "HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
}
