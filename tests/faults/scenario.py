"""A pipeline and its input, for tests that break one thing."""

from itertools import count, islice

from tests.chaos.trapped import TrappedService
from tests.harness.client import unique
from tests.harness.product import PLAIN_SKETCHES, write_config
from tests.harness.waiting import PATIENCE_SECONDS


class Scenario:
    def __init__(self, kafka, folder, protocol, partitions=2, settings=None):
        self.kafka = kafka
        self.name = unique("test")
        self.topic = kafka.create_topic(partitions=partitions, settings=settings)
        self.sent = 0
        self._folder, self._protocol = folder, protocol
        self._users = ({"user": number % 97} for number in count())
        self._services = []

    def config(self, sketches=PLAIN_SKETCHES, topics=None, kafka=None, **keys):
        properties = {"group.protocol": self._protocol} | (kafka or {})
        keys = {"name": self.name, "kafka": properties} | keys
        return write_config(self._folder, sketches, self.kafka.address, topics or self.topic, **keys)

    def start(self, config=None, *arguments, **options):
        self._services.append(TrappedService(config or self.config(), *arguments, **options))
        return self._services[-1]

    def send(self, amount, topic=None, **options):
        self.kafka.produce(topic or self.topic, islice(self._users, amount), **options)
        self.sent += amount

    def count_all(self, config=None, **options):
        """Runs a service until it has checkpointed all that was sent. Returns its last scrape."""
        service = self.start(config, **options)
        scrape = service.await_settled(self.sent)
        service.stop()
        return scrape

    def close(self):
        for service in self._services:
            service.kill()


def assert_exact(scrape, messages, lacking=""):
    """`lacking` are the reasons for which the answers should be incomplete all the same."""
    assert scrape.total("messages_total") == messages
    assert set(scrape.by("sketch", "items").values()) == {messages}
    assert set(scrape.by("sketch", "complete").values()) == {0 if lacking else 1}
    assert scrape.reasons() == set(lacking.split())


def failure_of(service):
    """The message with which it ends by itself."""
    assert service.process.wait(PATIENCE_SECONDS) == 1, service.log
    assert "Traceback" not in service.log, service.log
    return service.log.partition("error: ")[2]
