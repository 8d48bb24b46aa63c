"""A worker's membership of the consumer group, which decides the partitions that it owns."""

import struct
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from typing import Protocol

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, TopicPartition

from pipeline.core.clock import Clock
from pipeline.core.errors import FencedError, SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.core.pacing import Timer
from pipeline.kafka.clients import Clients, translate

# Errors that no retry cures, though the client would retry them for ever.
_FINAL_ERRORS = {
    KafkaError._FATAL,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.GROUP_MAX_SIZE_REACHED,
}
# Under the `consumer` protocol no callback tells a member that it gets no partitions. So one that has been
# in the group for this long without any is taken to have an empty assignment.
_EMPTY_ASSIGNMENT_SECONDS = 3.0
# librdkafka's group metadata begins with a tag and the generation. The Python client has no getter for it.
_METADATA_HEAD = struct.Struct("=7si")


def generation_of(metadata: bytes) -> int | None:
    """Reads a member's generation or epoch, which is positive once it has joined.

    Returns None if the metadata has a layout that we do not know.
    """
    magic, generation = _METADATA_HEAD.unpack_from(metadata)
    return generation if magic == b"CGMDv2:" else None


class RebalanceListener(Protocol):
    """Hears which partitions a worker owns. It is called inside `poll` and `close`, on their thread."""

    def on_assigned(self, partitions: list[Partition]) -> None:
        """The worker owns these partitions, and any state that it has of them is stale. Must not block."""

    def on_revoked(self, partitions: list[Partition]) -> None:
        """The worker is to give these up. It owns them until this returns, so it may still commit."""

    def on_lost(self, partitions: list[Partition]) -> None:
        """Another worker may own these already, so this one must commit nothing of them."""


class GroupMember:
    """A consumer that joins the group to learn which partitions are ours, and fetches nothing.

    Another consumer does the reading. So no rebalance can fall in the middle of a batch, and a partition
    can wait for its state, or be read again from an earlier offset, without any seeking.
    """

    def __init__(self, clients: Clients, listener: RebalanceListener, clock: Clock) -> None:
        self._consumer = clients.member()
        self._group = clients.connection.group
        self._listener = listener
        self._topics: list[str] | None = None
        # What a callback raised, until `poll` can raise it.
        self._failure: BaseException | None = None
        self._assigned_once = self._in_callback = False
        self._empty_assignment = Timer(clock)
        self._owned: set[Partition] = set()
        # The member id under which the group last gave us partitions.
        self._member_id: str | None = None

    @property
    def joined(self) -> bool:
        """Whether the group has given this worker its assignment, which may be empty."""
        if self._assigned_once or self._topics == []:
            return True
        if not _has_generation(self._consumer.consumer_group_metadata()):
            self._empty_assignment.set(_EMPTY_ASSIGNMENT_SECONDS)
        return self._empty_assignment.due

    def subscribe(self, topics: Collection[str]) -> None:
        if sorted(topics) == self._topics:
            return
        self._topics = sorted(topics)
        self._empty_assignment.set(_EMPTY_ASSIGNMENT_SECONDS)
        if not topics:
            self._consumer.unsubscribe()
            return
        self._consumer.subscribe(
            self._topics,
            on_assign=self._on_assign,
            on_revoke=lambda _, partitions: self._release(self._listener.on_revoked, partitions),
            on_lost=lambda _, partitions: self._release(self._listener.on_lost, partitions),
        )

    def poll(self, timeout: float) -> None:
        """Takes part in any rebalance, which calls the listener. Inside such a call it does nothing."""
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
        if error.fatal() or error.code() in _FINAL_ERRORS:
            raise self._cannot_join(error)
        if not isinstance(refusal := translate(error, f"join the group {self._group}"), UnavailableError):
            raise refusal

    def group_metadata(self, partitions: Collection[Partition]) -> object:
        """Returns our member id and generation, for a transaction that commits offsets of `partitions`.

        The broker refuses those offsets, and with them the transaction, if the group has moved on to another
        generation. That is what fences a worker that has lost its partitions without knowing it.
        """
        # The broker checks the generation, and not who owns a partition. That check is ours to make.
        assert self._owned.issuperset(partitions), "a checkpoint of a partition that was given up"
        metadata = self._consumer.consumer_group_metadata()
        # The broker checks nothing if the member id is empty, or if an empty group gets no generation.
        member_id = self._consumer.memberid()
        if not member_id or member_id != self._member_id or not _has_generation(metadata):
            raise FencedError("this worker is not in the group at the moment")
        return metadata

    def close(self) -> None:
        """Leaves the group, which revokes our partitions."""
        # Handle any rebalance that is waiting first. If librdkafka meets an assignment while it closes, it
        # may wait for ever, and hold Python's global lock meanwhile so that no other thread can end us.
        with closing(self._consumer), suppress(SketchpipeError):
            self.poll(0)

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
        # client never says that its partitions were lost. Others may have counted them in the meantime, so
        # under a new id all our partitions count as newly assigned.
        member_id = consumer.memberid()
        if member_id != self._member_id:
            self._member_id, added = member_id, sorted(self._owned)
        self._notify(self._listener.on_assigned, added)

    def _release(self, callback: Callable[[list[Partition]], None], partitions: list[TopicPartition]) -> None:
        released = _as_partitions(partitions)
        self._notify(callback, released)
        self._owned.difference_update(released)

    def _notify(self, callback: Callable[[list[Partition]], None], partitions: list[Partition]) -> None:
        # An exception must not pass through the client, which would leave the rebalance half done.
        self._in_callback = True
        try:
            if partitions:
                callback(partitions)
        except BaseException as error:
            self._failure = self._failure or error
        finally:
            self._in_callback = False


def _has_generation(metadata: bytes) -> bool:
    generation = generation_of(metadata)
    return generation is None or generation > 0


def _as_partitions(partitions: list[TopicPartition]) -> list[Partition]:
    return [Partition(partition.topic, partition.partition) for partition in partitions]
