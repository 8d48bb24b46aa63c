"""A worker's place in the consumer group."""

import struct
from collections.abc import Callable, Collection
from typing import Protocol

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, TopicPartition

from pipeline.core.clock import SystemClock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import Timer
from pipeline.kafka.clients import Clients, translate
from pipeline.kafka.transactions import RebalancedError

# The client would retry these for ever.
_HOPELESS = {
    KafkaError._FATAL,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.GROUP_MAX_SIZE_REACHED,
}
# Under the `consumer` protocol no callback tells a member that its share is nothing.
_EMPTY_SHARE_SECONDS = 3.0
# How librdkafka begins the group metadata. The Python client has no other way to the generation.
_METADATA_HEAD = struct.Struct("=7si")


def generation_of(metadata: bytes) -> int | None:
    """The member's generation or epoch, which is positive once it has joined. None for an unknown layout."""
    magic, generation = _METADATA_HEAD.unpack_from(metadata)
    return generation if magic == b"CGMDv2:" else None


class Owner(Protocol):
    """Called from within `Membership.poll` and `close`, on the caller's thread."""

    def assigned(self, partitions: list[Partition]) -> None:
        """Any state that it has of them is out of date. Must not block."""

    def revoked(self, partitions: list[Partition]) -> None:
        """They are still ours until this returns, so it may write a checkpoint."""

    def lost(self, partitions: list[Partition]) -> None:
        """Another worker may have them already, so it must write nothing."""


class Membership:
    """Its consumer only learns which partitions are ours, and fetches nothing.

    With the reading done by another consumer, no rebalance can fall in the middle of a batch, and a
    partition can wait for its state, or be read again from an earlier offset, without any seeking.
    """

    def __init__(self, clients: Clients, owner: Owner) -> None:
        self._consumer = clients.member()
        self._group = clients.config.name
        self._owner = owner
        self._topics: list[str] | None = None
        self._failure: BaseException | None = None
        self._assigned_once = self._in_callback = False
        self._empty_share = Timer(SystemClock())
        self._owned: set[Partition] = set()
        # The id under which `_owned` were last confirmed.
        self._member_id: str | None = None

    @property
    def joined(self) -> bool:
        """Whether the group has told this worker its share, which may be nothing."""
        if self._assigned_once or self._topics == []:
            return True
        if not self._in_generation(self._consumer.consumer_group_metadata()):
            self._empty_share.set(_EMPTY_SHARE_SECONDS)
        return self._empty_share.due

    def subscribe(self, topics: Collection[str]) -> None:
        if sorted(topics) == self._topics:
            return
        self._topics = sorted(topics)
        self._empty_share.set(_EMPTY_SHARE_SECONDS)
        if not topics:
            self._consumer.unsubscribe()
            return
        self._consumer.subscribe(
            self._topics,
            on_assign=self._on_assign,
            on_revoke=lambda _, partitions: self._release(self._owner.revoked, partitions),
            on_lost=lambda _, partitions: self._release(self._owner.lost, partitions),
        )

    def poll(self, timeout: float) -> None:
        """Does nothing when called from one of the owner's callbacks."""
        if self._in_callback:
            return
        try:
            event = self._consumer.poll(timeout)
        except KafkaException as failure:
            raise self._cannot_join(failure.args[0]) from failure
        if self._failure is not None:
            failure_in_callback, self._failure = self._failure, None
            raise failure_in_callback
        if event is None or (error := event.error()) is None:
            return
        if error.fatal() or error.code() in _HOPELESS:
            raise self._cannot_join(error)
        if not isinstance(refusal := translate(error, f"join the group {self._group}"), UnavailableError):
            raise refusal

    def proof(self, partitions: Collection[Partition]) -> object:
        """What lets the broker fence a checkpoint of partitions that are ours now."""
        # The broker checks the generation alone, so it would take a second owner's checkpoints too.
        assert self._owned.issuperset(partitions), "a checkpoint of a partition that was given up"
        metadata = self._consumer.consumer_group_metadata()
        # The broker takes offsets unchecked with no member id, and with no generation if the group is empty.
        member_id = self._consumer.memberid()
        if not member_id or member_id != self._member_id or not self._in_generation(metadata):
            raise RebalancedError("this worker is not in the group at the moment")
        return metadata

    def _in_generation(self, metadata: bytes) -> bool:
        generation = generation_of(metadata)
        return generation is None or generation > 0

    def close(self) -> None:
        self._consumer.close()

    def _cannot_join(self, error: KafkaError) -> SketchpipeError:
        return SketchpipeError(f"cannot take part in the group {self._group}: {error.str()}")

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        for partition in partitions:
            partition.offset = OFFSET_END
        self._assigned_once = True
        try:
            consumer.incremental_assign(partitions)
            consumer.pause(partitions)
        except KafkaException as failure:
            self._failure = self._cannot_join(failure.args[0])
        added = _as_partitions(partitions)
        self._owned.update(added)
        # A static member that is put out of the group during a rebalance comes back under a new id, and the
        # client never says that its partitions were lost. Others may have counted them in the meantime.
        member_id = consumer.memberid()
        if member_id != self._member_id:
            self._member_id, added = member_id, sorted(self._owned)
        self._tell(self._owner.assigned, added)

    def _release(self, callback: Callable[[list[Partition]], None], partitions: list[TopicPartition]) -> None:
        released = _as_partitions(partitions)
        self._tell(callback, released)
        self._owned.difference_update(released)

    def _tell(self, callback: Callable[[list[Partition]], None], partitions: list[Partition]) -> None:
        # An exception must not pass through the client, which would leave the rebalance half done.
        self._in_callback = True
        try:
            if partitions:
                callback(partitions)
        except BaseException as error:
            self._failure = self._failure or error
        finally:
            self._in_callback = False


def _as_partitions(partitions: list[TopicPartition]) -> list[Partition]:
    return [Partition(one.topic, one.partition) for one in partitions]
