"""Requests to a cluster about its topics, their offsets and our consumer group."""

from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ConfigResource, NewTopic, OffsetSpec

from pipeline.core.clock import Clock
from pipeline.core.errors import SettlingError, SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.kafka.clients import REQUEST_SECONDS, Clients, asking, translate
from pipeline.kafka.input_reader import InputReader
from pipeline.kafka.properties import check_properties
from pipeline.kafka.settings import Connection

# What a broker reports before Kafka 2.8, and after an upgrade until it has given its topics ids.
NO_TOPIC_ID = "AAAAAAAAAAAAAAAAAAAAAA"

FIRST_CONTACT_SECONDS = 10
# Time for the client to try the other bootstrap servers, when one is down.
_OTHER_SERVERS_SECONDS = 1
_CREATE_SECONDS = 30
_REFUSED_SETTINGS = {KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST}
_RETRIABLE_ON_CREATE = {
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._DESTROY_BROKER,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NOT_CONTROLLER,
    KafkaError.THROTTLING_QUOTA_EXCEEDED,
}


def same_topic(earlier_id: str, current_id: str) -> bool:
    """Whether the ids may be of one topic. One that gains an id, or loses it to a downgrade, is the same."""
    return earlier_id == current_id or NO_TOPIC_ID in (earlier_id, current_id)


def best_known_id(earlier_id: str, current_id: str) -> str:
    """Returns the id to store, so that a later change can still be seen."""
    return earlier_id if current_id == NO_TOPIC_ID else current_id


class TopicInfo(NamedTuple):
    """A topic's id, which changes if it is deleted and made again, and its number of partitions."""

    id: str
    partitions: int


# By name.
Topics = dict[str, TopicInfo]


def partitions_of(topics: Topics) -> list[Partition]:
    return [Partition(name, number) for name, info in topics.items() for number in range(info.partitions)]


class TopicDeniedError(SketchpipeError):
    """We may not describe a topic. The broker does not say whether it exists."""

    def __init__(self, message: str, topic: str) -> None:
        super().__init__(message)
        self.topic = topic


class TopicRefusedError(SketchpipeError):
    """The cluster would not create a topic. The message is the broker's."""


class SettingsRefusedError(TopicRefusedError):
    """The cluster would not create a topic with these settings, or a policy forbids it."""


class ReplicasRefusedError(TopicRefusedError):
    """The cluster has too few brokers for a new topic's replicas."""


class OffsetRequest:
    """A request for the offsets of many partitions, which the brokers answer partition by partition."""

    def __init__(self, futures: Mapping[TopicPartition, Future[Any]]) -> None:
        self._futures = futures

    @property
    def done(self) -> bool:
        return all(future.done() for future in self._futures.values())

    def answers(self) -> dict[Partition, int]:
        """Waits, and returns the offsets that came. A partition that failed or has none is left out."""
        wait(self._futures.values())
        answered = {key: future.result() for key, future in self._futures.items() if not future.exception()}
        return {
            Partition(key.topic, key.partition): answer.offset
            for key, answer in answered.items()
            if answer.offset >= 0
        }

    def raise_first_failure(self) -> None:
        with asking("ask the brokers for offsets"):
            for future in self._futures.values():
                future.result()


class Cluster:
    """One Kafka cluster, as its admin client sees it. Threads may share it.

    A request waits 5 seconds at most, or up to 30 to create or delete a topic, and then raises
    UnavailableError.
    """

    def __init__(self, connection: Connection, clock: Clock) -> None:
        self.clients = Clients(connection)
        self.servers = self.clients.servers
        self.refresh_seconds = self.clients.refresh_seconds
        self._group = connection.group
        self._clock = clock
        self._admin = self.clients.admin()

    def await_answer(self, patient: bool = True) -> None:
        """Waits until a broker answers. Unless `patient`, it gives up soon after a connection has failed."""
        clients, started = self.clients, self._clock.monotonic()
        advice = "Check bootstrap.servers and the security settings under `kafka`"
        while not self._has_answered():
            if clients.refused_login:
                raise SketchpipeError(
                    f"cannot log in to Kafka at {self.servers}: {clients.refused_login}. {advice}"
                )
            brief = _OTHER_SERVERS_SECONDS if clients.connection_error else REQUEST_SECONDS
            if self._clock.monotonic() - started > (FIRST_CONTACT_SECONDS if patient else brief):
                cause = clients.connection_error or "no answer"
                raise UnavailableError(f"cannot reach Kafka at {self.servers}: {cause}. {advice}")

    def _has_answered(self) -> bool:
        try:
            self._admin.cluster_id(timeout=0.25)
        except KafkaException:
            self._admin.poll(0)
            return False
        return True

    def open_reader(self) -> InputReader:
        return InputReader(self.clients)

    # Topics

    def topic_names(self) -> list[str]:
        with asking("list the topics"):
            return list(self._admin.list_topics(timeout=REQUEST_SECONDS).topics)

    def describe(self, names: Collection[str]) -> Topics:
        """Returns those of the topics that exist."""
        if not names:
            return {}
        # Connection errors queue up in the client until it is polled.
        self._admin.poll(0)
        topics = {}
        futures = self._admin.describe_topics(TopicCollection(list(names)), request_timeout=REQUEST_SECONDS)
        for name, future in futures.items():
            try:
                description = future.result()
            except KafkaException as failure:
                error = translate(failure.args[0], f"describe the topic {name}")
                if failure.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise TopicDeniedError(str(error), name) from failure
                if failure.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise error from failure
            else:
                topics[name] = TopicInfo(str(description.topic_id), len(description.partitions))
        return topics

    def topic_settings(self, name: str) -> dict[str, str]:
        resource = ConfigResource(ConfigResource.Type.TOPIC, name)
        with asking(f"read the settings of {name}"):
            (future,) = self._admin.describe_configs([resource], request_timeout=REQUEST_SECONDS).values()
            return {key: entry.value for key, entry in future.result().items()}

    def is_compacted(self, name: str) -> bool | None:
        """Whether the topic is compacted. None without the right to ask, which the service does not need."""
        try:
            return "compact" in self.topic_settings(name)["cleanup.policy"]
        except UnavailableError:
            raise
        except SketchpipeError:
            return None

    def count_brokers(self) -> tuple[int, int]:
        """Counts the brokers that are up, and all that are known. One that is down shows as a replica."""
        with asking("list the brokers"):
            metadata = self._admin.list_topics(timeout=REQUEST_SECONDS)
        known = set(metadata.brokers)
        for topic in metadata.topics.values():
            for partition in topic.partitions.values():
                known.update(partition.replicas)
        return len(metadata.brokers), max(1, len(known))

    def create_topic(self, name: str, partitions: int, replicas: int, settings: dict[str, str]) -> bool:
        """Creates a topic, or raises TopicRefusedError. Returns False if it is there already."""
        topic = NewTopic(name, partitions, replicas, config=settings)
        try:
            self._admin.create_topics([topic], request_timeout=_CREATE_SECONDS)[name].result()
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() == KafkaError.TOPIC_ALREADY_EXISTS:
                return False
            if error.code() in _RETRIABLE_ON_CREATE:
                raise translate(error, f"create the topic {name}") from failure
            if error.code() in _REFUSED_SETTINGS:
                raise SettingsRefusedError(error.str()) from failure
            if error.code() == KafkaError.INVALID_REPLICATION_FACTOR:
                raise ReplicasRefusedError(error.str()) from failure
            raise TopicRefusedError(error.str()) from failure
        return True

    def delete_topic(self, name: str) -> None:
        with asking(f"delete the topic {name}"):
            self._admin.delete_topics([name], request_timeout=4 * REQUEST_SECONDS)[name].result()

    # Offsets

    def earliest_offsets(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        return self._offsets_of_all(partitions, OffsetSpec.earliest())

    def end_offsets(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Returns the high watermarks, which lie past any open transaction."""
        return self._offsets_of_all(partitions, OffsetSpec.latest())

    def last_stable_offsets(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Returns the last stable offsets. A reader gets no further while a transaction is open."""
        return self._offsets_of_all(partitions, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def request_last_stable_offsets(self, partitions: Iterable[Partition]) -> OffsetRequest:
        """Asks for the last stable offsets, and does not wait for the answer."""
        return self._request_offsets(partitions, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def offsets_since(self, partitions: Iterable[Partition], time: int) -> dict[Partition, int]:
        """Returns the first offset whose timestamp is `time` or later, for each partition that has one."""
        request = self._request_offsets(partitions, OffsetSpec.for_timestamp(max(0, time)))
        request.raise_first_failure()
        return request.answers()

    def _offsets_of_all(
        self,
        partitions: Collection[Partition],
        spec: OffsetSpec,
        isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    ) -> dict[Partition, int]:
        request = self._request_offsets(partitions, spec, isolation)
        request.raise_first_failure()
        offsets = request.answers()
        if not offsets.keys() >= set(partitions):
            raise SettlingError("a partition has no leader to tell its offsets")
        return offsets

    def _request_offsets(
        self,
        partitions: Iterable[Partition],
        spec: OffsetSpec,
        isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    ) -> OffsetRequest:
        wanted = {TopicPartition(*partition): spec for partition in partitions}
        if not wanted:
            return OffsetRequest({})
        with asking("ask the brokers for offsets"):
            return OffsetRequest(
                self._admin.list_offsets(wanted, isolation_level=isolation, request_timeout=REQUEST_SECONDS)
            )

    # The consumer group

    def group_members(self) -> int:
        group = self._group
        try:
            futures = self._admin.describe_consumer_groups([group], request_timeout=REQUEST_SECONDS)
            return len(futures[group].result().members)
        except KafkaException as failure:
            if failure.args[0].code() == KafkaError.GROUP_ID_NOT_FOUND:
                return 0
            raise translate(failure.args[0], f"describe the group {group}") from failure

    def delete_group(self) -> None:
        """Deletes the group with its offsets. The broker refuses while it has members."""
        group = self._group
        try:
            self._admin.delete_consumer_groups([group], request_timeout=REQUEST_SECONDS)[group].result()
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.GROUP_ID_NOT_FOUND:
                raise translate(failure.args[0], f"delete the group {group}") from failure


def connect(connection: Connection, clock: Clock) -> Cluster:
    """Connects for a one-off command, which gives up if Kafka does not answer."""
    check_properties(connection)
    cluster = Cluster(connection, clock)
    cluster.await_answer()
    return cluster
