"""Questions to the cluster about topics, offsets and the group."""

import time
from collections.abc import Collection, Iterable
from typing import NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ConfigResource, OffsetSpec

from pipeline.config.model import Config
from pipeline.core.errors import SettlingError, SketchpipeError, UnavailableError, did_you_mean
from pipeline.core.messages import Partition
from pipeline.kafka.clients import REQUEST_SECONDS, Clients, asking, translate
from pipeline.kafka.properties import check_properties

_FIRST_CONTACT_SECONDS = 10
# Time for the client to try the other bootstrap servers, when one is down.
_OTHER_SERVERS_SECONDS = 1


class TopicInfo(NamedTuple):
    id: str
    partitions: int


Topics = dict[str, TopicInfo]


def partitions_of(topics: Topics) -> list[Partition]:
    return [Partition(name, number) for name, info in topics.items() for number in range(info.partitions)]


class Cluster:
    """Every method waits a few seconds at most, then raises UnavailableError. Threads may share one."""

    def __init__(self, clients: Clients) -> None:
        self.clients = clients
        self.config = clients.config
        self.admin = clients.admin()

    def await_answer(self, patient: bool = True) -> None:
        """Unless `patient`, it gives up soon after a connection has failed. A refused login is final."""
        clients, started = self.clients, time.monotonic()
        advice = "Check bootstrap.servers and the security settings under `kafka`"
        while not self._has_answered():
            if clients.refused_login:
                raise SketchpipeError(
                    f"cannot log in to Kafka at {clients.servers}: {clients.refused_login}. {advice}"
                )
            brief = _OTHER_SERVERS_SECONDS if clients.connection_error else REQUEST_SECONDS
            if time.monotonic() - started > (_FIRST_CONTACT_SECONDS if patient else brief):
                cause = clients.connection_error or "no answer"
                raise UnavailableError(f"cannot reach Kafka at {clients.servers}: {cause}. {advice}")

    def _has_answered(self) -> bool:
        try:
            self.admin.cluster_id(timeout=0.25)
        except KafkaException:
            self.admin.poll(0)
            return False
        return True

    def describe(self, names: Collection[str]) -> Topics:
        """Leaves out the topics that do not exist."""
        if not names:
            return {}
        # Connection errors queue up until they are served.
        self.admin.poll(0)
        topics = {}
        futures = self.admin.describe_topics(TopicCollection(list(names)), request_timeout=REQUEST_SECONDS)
        for name, future in futures.items():
            try:
                description = future.result()
            except KafkaException as failure:
                error = translate(failure.args[0], f"describe the topic {name}")
                if failure.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    # A broker does not tell someone with no right to a topic whether it exists.
                    hint = did_you_mean(name, self.topic_names()) if self.config.reads(name) else ""
                    raise SketchpipeError(f"{error}; {hint}" if hint else error) from failure
                if failure.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise error from failure
            else:
                topics[name] = TopicInfo(str(description.topic_id), len(description.partitions))
        return topics

    def topic_settings(self, name: str) -> dict[str, str]:
        resource = ConfigResource(ConfigResource.Type.TOPIC, name)
        with asking(f"read the settings of {name}"):
            (future,) = self.admin.describe_configs([resource], request_timeout=REQUEST_SECONDS).values()
            return {key: entry.value for key, entry in future.result().items()}

    def is_compacted(self, name: str) -> bool | None:
        """None without the right to ask, which the service does not need."""
        try:
            return "compact" in self.topic_settings(name)["cleanup.policy"]
        except UnavailableError:
            raise
        except SketchpipeError:
            return None

    def topic_names(self) -> list[str]:
        with asking("list the topics"):
            return list(self.admin.list_topics(timeout=REQUEST_SECONDS).topics)

    def input_topics(self) -> Topics:
        names = {topic for _, topic in self.config.topic_keys()}
        if any(name.startswith("^") for name in names):
            names = {name for name in (*names, *self.topic_names()) if self.config.reads(name)}
        return self.describe(sorted(name for name in names if not name.startswith("^")))

    def require_input_topics(self) -> Topics:
        deadline = time.monotonic() + _FIRST_CONTACT_SECONDS
        named = {topic: key for key, topic in self.config.topic_keys() if not topic.startswith("^")}
        while True:
            topics = self.input_topics()
            if (missing := next((topic for topic in named if topic not in topics), None)) is None:
                return topics
            # A broker that has just started answers before it has heard of any topic.
            listed = self.topic_names()
            if (listed and missing not in listed) or time.monotonic() > deadline:
                hint = did_you_mean(missing, listed) or "create it, or correct the name"
                raise self.config.origin.error(
                    named[missing], f"there is no topic {missing} at {self.clients.servers}; {hint}"
                )
            time.sleep(0.2)

    def earliest_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.earliest())

    def end_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The true ends, past any open transaction."""
        return self._offsets(partitions, OffsetSpec.latest())

    def committed_end_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """Up to the first open transaction, which is as far as a reader gets without waiting."""
        return self._offsets(partitions, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def offsets_since(self, partitions: Iterable[Partition], time: int) -> dict[Partition, int]:
        """Of the first message whose timestamp is no older than `time`, where there is one."""
        offsets = self._ask_offsets(partitions, OffsetSpec.for_timestamp(max(0, time)))
        return {partition: offset for partition, offset in offsets.items() if offset >= 0}

    def _offsets(
        self,
        partitions: Iterable[Partition],
        spec: OffsetSpec,
        isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    ) -> dict[Partition, int]:
        offsets = self._ask_offsets(partitions, spec, isolation)
        if min(offsets.values(), default=0) < 0:
            raise SettlingError("a partition has no leader to tell its offsets")
        return offsets

    def _ask_offsets(
        self,
        partitions: Iterable[Partition],
        spec: OffsetSpec,
        isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    ) -> dict[Partition, int]:
        requests = {TopicPartition(*partition): spec for partition in partitions}
        if not requests:
            return {}
        with asking("ask the brokers for offsets"):
            futures = self.admin.list_offsets(
                requests, isolation_level=isolation, request_timeout=REQUEST_SECONDS
            )
            return {Partition(key.topic, key.partition): one.result().offset for key, one in futures.items()}

    def group_members(self) -> int:
        name = self.config.name
        try:
            group = self.admin.describe_consumer_groups([name], request_timeout=REQUEST_SECONDS)[
                name
            ].result()
        except KafkaException as failure:
            if failure.args[0].code() == KafkaError.GROUP_ID_NOT_FOUND:
                return 0
            raise translate(failure.args[0], f"describe the group {name}") from failure
        return len(group.members)

    def delete_group(self) -> None:
        """The broker refuses while the group has members."""
        name = self.config.name
        try:
            self.admin.delete_consumer_groups([name], request_timeout=REQUEST_SECONDS)[name].result()
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.GROUP_ID_NOT_FOUND:
                raise translate(failure.args[0], f"delete the group {name}") from failure

    def delete_topic(self, name: str) -> None:
        with asking(f"delete the topic {name}"):
            self.admin.delete_topics([name], request_timeout=4 * REQUEST_SECONDS)[name].result()


def connect(config: Config) -> Cluster:
    """For one-off commands, which give up when Kafka does not answer."""
    check_properties(config)
    cluster = Cluster(Clients(config))
    cluster.await_answer()
    return cluster
