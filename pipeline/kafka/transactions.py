"""Writes records to a topic and offsets to the group in one transaction, allowing for quotas."""

import logging
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from pipeline.core.clock import Clock
from pipeline.core.errors import (
    FencedError,
    NotCommittedError,
    SettlingError,
    SketchpipeError,
    UnavailableError,
    UnknownOutcomeError,
)
from pipeline.core.messages import Partition
from pipeline.core.pacing import LogThrottle, OnWait, Timer
from pipeline.kafka.clients import REQUEST_SECONDS, Clients, translate

log = logging.getLogger(__name__)

# The most that a broker allows, unless its transaction.max.timeout.ms has been changed.
_LONGEST_TIMEOUT_MS = 900_000
_TIMEOUT_GROWTH = 8
_LOG_QUIET_SECONDS = 60
# A dead worker's transaction holds readers up for its whole time-out, so a long one is not kept idly.
_CALM_SECONDS = 600

# A record to write: its partition, key and value. A value of None is a tombstone.
Write = tuple[int, bytes, bytes | None]

NO_TRANSACTIONS = (
    "this cluster offers no transactions, which Sketchpipe needs to count each message once; "
    "docs/clusters.md says which services and tiers have them"
)
_COMMIT_SECONDS = 15.0
# We abort a transaction at this share of its time-out. Once the broker ends it, the outcome is not known.
_USABLE_SHARE = 0.9
_UNSUPPORTED_CODES = {
    KafkaError._UNSUPPORTED_FEATURE,
    KafkaError.UNSUPPORTED_VERSION,
    KafkaError.UNSUPPORTED_FOR_MESSAGE_FORMAT,
}
# How a broker refuses offsets whose group metadata is out of date.
_FENCED_CODES = {
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.STALE_MEMBER_EPOCH,
    KafkaError.FENCED_MEMBER_EPOCH,
}
# What the client says of every other record, once one error has failed the transaction.
_FOLLOW_UP_CODES = {KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._STATE}


class Throttling:
    """Follows a broker's throttling of one producer, and chooses that producer's transaction time-out."""

    def __init__(self, configured_ms: int, clock: Clock) -> None:
        self.timeout_ms = self._configured_ms = configured_ms
        self._longest_ms = max(configured_ms, _LONGEST_TIMEOUT_MS)
        self._calm = Timer(clock)
        self._log_throttle = LogThrottle(clock, _LOG_QUIET_SECONDS)

    @property
    def is_recent(self) -> bool:
        return not self._calm.due

    def on_throttle(self, event: Any) -> None:
        """The client's callback. It also reports the end of throttling, as a time of 0."""
        if event.throttle_time > 0:
            self._calm.set(_CALM_SECONDS)
            if self._log_throttle.allows():
                log.warning(
                    "the broker %s is throttling our checkpoints, now by %.1f s, so answers come late. "
                    "Raise the producer quota, or lengthen checkpoint.interval",
                    event.broker_name,
                    event.throttle_time,
                )

    def record_time_out(self) -> None:
        """Lengthens the time-out, if throttling explains why a transaction ran out of time."""
        if self.is_recent and self.timeout_ms < self._longest_ms:
            self.timeout_ms = min(_TIMEOUT_GROWTH * self.timeout_ms, self._longest_ms)
            log.info("giving checkpoints %d s to get through the quota", self.timeout_ms // 1000)

    def record_commit(self) -> None:
        """Goes back to the configured time-out, once throttling has ended."""
        if not self.is_recent:
            self.timeout_ms = self._configured_ms

    def shorten_time_out(self) -> bool:
        """Shortens a time-out that the broker has refused. Returns False if it is the configured one."""
        if self.timeout_ms == self._configured_ms:
            return False
        self.timeout_ms = self._longest_ms = max(self._configured_ms, self.timeout_ms * 3 // 4)
        return True


class TransactionalWriter:
    """A transactional producer for one topic. It connects at its first commit, and serves one thread."""

    def __init__(self, clients: Clients, topic: str, clock: Clock) -> None:
        self._clients = clients
        self._topic = topic
        self._throttling = Throttling(clients.transaction_timeout_ms, clock)
        self._timeout_ms = self._throttling.timeout_ms
        self._deadline = Timer(clock)
        self._undelivered: KafkaError | None = None
        # Workers are fenced by the group, not by this id, so each writer has its own. It stays the same
        # for the writer's life, so that each new producer ends the open transaction of the one before.
        self._transactional_id = f"{clients.connection.group}-sketchpipe-{uuid.uuid4().hex}"
        self._producer: Producer | None = None
        self._initialised = False

    @property
    def is_throttled(self) -> bool:
        """Whether a broker's quota has slowed this writer lately."""
        return self._throttling.is_recent

    def close(self) -> None:
        if self._producer is not None:
            self._producer.purge()
        self._producer, self._initialised = None, False

    def commit(
        self,
        writes: Sequence[Write],
        offsets: Mapping[Partition, int],
        group_metadata: object,
        on_wait: OnWait,
        last_check: Callable[[], None] | None = None,
    ) -> None:
        """Commits the records and the group's offsets, or none of them.

        The broker refuses the offsets if `group_metadata` is out of date, and then this raises FencedError.
        `last_check` runs once the records are in the log. It may raise to abort, and so may `on_wait`.
        """
        producer = self._connect()
        self._deadline.set(_USABLE_SHARE * self._timeout_ms / 1000)
        self._undelivered = None
        try:
            producer.begin_transaction()
            # Offsets go first. From then on the partitions' next owner has to wait for this transaction to
            # end before it can read the group's offsets, however slowly the records go.
            if offsets:
                self._send_offsets(producer, offsets, group_metadata)
            self._send_records(producer, writes, on_wait)
            if last_check:
                last_check()
        except KafkaException as failure:
            error = _first_error(producer, failure.args[0])
            self._abort(producer)
            cause = translate(error, "write a checkpoint")
            if not isinstance(cause, UnavailableError):
                raise cause from failure
            kind = FencedError if error.code() in _FENCED_CODES else NotCommittedError
            raise kind(str(cause)) from cause
        except BaseException:
            self._abort(producer)
            raise
        try:
            self._commit_transaction(producer)
        except KafkaException as failure:
            if self._deadline.due:
                self._throttling.record_time_out()
            self._replace_producer()
            # Even "abort required" can follow a commit that went through and whose answer was lost.
            raise UnknownOutcomeError(f"a commit got no clear answer: {failure.args[0].str()}") from failure
        self._throttling.record_commit()

    def _connect(self) -> Producer:
        """Returns a producer that is ready for a transaction, with the time-out that throttling calls for."""
        if self._timeout_ms != self._throttling.timeout_ms:
            self.close()
            self._timeout_ms = self._throttling.timeout_ms
        if self._producer is None:
            callbacks = {"throttle_cb": self._throttling.on_throttle, "on_delivery": self._on_delivery}
            self._producer = self._clients.producer(self._transactional_id, self._timeout_ms, **callbacks)
        if not self._initialised:
            try:
                self._producer.init_transactions(REQUEST_SECONDS)
            except KafkaException as failure:
                if not failure.args[0].retriable():
                    self.close()
                too_long = failure.args[0].code() == KafkaError.INVALID_TRANSACTION_TIMEOUT
                if too_long and self._throttling.shorten_time_out():
                    return self._connect()
                raise _cannot_start(failure.args[0]) from failure
            self._initialised = True
        return self._producer

    def _send_offsets(self, producer: Producer, offsets: Mapping[Partition, int], metadata: object) -> None:
        positions = [TopicPartition(*partition, offset) for partition, offset in offsets.items()]
        producer.send_offsets_to_transaction(positions, metadata, REQUEST_SECONDS)

    def _send_records(self, producer: Producer, writes: Sequence[Write], on_wait: OnWait) -> None:
        for partition, key, value in writes:
            try:
                producer.produce(self._topic, value, key, partition=partition)
            except BufferError:
                self._flush(producer, on_wait)
                producer.produce(self._topic, value, key, partition=partition)
        self._flush(producer, on_wait)

    def _flush(self, producer: Producer, on_wait: OnWait) -> None:
        while producer.flush(0.2) and not self._deadline.due:
            on_wait()
        if self._deadline.due:
            self._throttling.record_time_out()
            raise NotCommittedError(f"could not write to {self._topic} within {self._timeout_ms / 1000:g} s")
        if self._undelivered:
            raise KafkaException(self._undelivered)

    def _on_delivery(self, error: KafkaError | None, _: object) -> None:
        self._undelivered = self._undelivered or error

    def _commit_transaction(self, producer: Producer) -> None:
        producer.commit_transaction(_COMMIT_SECONDS)

    def _abort(self, producer: Producer) -> None:
        try:
            producer.abort_transaction(REQUEST_SECONDS)
        except KafkaException:
            self._replace_producer()

    def _replace_producer(self) -> None:
        """Starts a new producer under the same id, which makes the broker end the old one's transaction."""
        self.close()
        with suppress(UnavailableError):
            self._connect()


def _first_error(producer: Producer, error: KafkaError) -> KafkaError:
    """Finds the error that failed the open transaction, of which `error` may be only a consequence."""
    if error.code() in _FOLLOW_UP_CODES:
        try:
            # This cannot succeed inside a transaction, and the client refuses it with the error that we want.
            producer.begin_transaction()
        except KafkaException as refusal:
            error = error if refusal.args[0].code() in _FOLLOW_UP_CODES else refusal.args[0]
    return error


def _cannot_start(error: KafkaError) -> SketchpipeError:
    failure = translate(error, "start a transactional producer")
    if not isinstance(failure, UnavailableError):
        return failure
    if error.code() in _UNSUPPORTED_CODES:
        return SketchpipeError(f"{NO_TRANSACTIONS} ({error.str()})")
    if error.code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
        return SketchpipeError(f"{failure}. Set a lower transaction.timeout.ms under `kafka`")
    # A cluster's first transaction waits for Kafka to make its own topic of transactions.
    return SettlingError(
        f"{failure}. If this lasts while the brokers are well, the cluster offers no transactions, or has "
        "fewer brokers than its transaction.state.log.replication.factor"
    )
