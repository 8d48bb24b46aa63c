"""Writes checkpoints, each as one transaction."""

import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from pipeline.checkpoint.format import Record
from pipeline.core.errors import SettlingError, SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.kafka.clients import REQUEST_SECONDS, Clients, translate
from pipeline.kafka.throttling import Throttling

_COMMIT_SECONDS = 15.0
# Of a transaction's time-out. It is given up before the broker ends it, while the outcome is still known.
_USABLE_SHARE = 0.9
NO_TRANSACTIONS = (
    "this cluster offers no transactions, which Sketchpipe needs to count each message once; "
    "docs/clusters.md says which services and tiers have them"
)
_UNSUPPORTED_CODES = {
    KafkaError._UNSUPPORTED_FEATURE,
    KafkaError.UNSUPPORTED_VERSION,
    KafkaError.UNSUPPORTED_FOR_MESSAGE_FORMAT,
}


class NotCommittedError(UnavailableError):
    """The transaction did not commit and never will."""


class RebalancedError(NotCommittedError):
    """The group moved on between the snapshot and the commit, which is ordinary."""


class UnknownOutcomeError(UnavailableError):
    """The transaction may have committed, or may yet. Only the log can tell."""


_REBALANCE_CODES = {
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.STALE_MEMBER_EPOCH,
    KafkaError.FENCED_MEMBER_EPOCH,
}
# What the client says of every other record, once one error has failed the transaction.
_AFTERMATH_CODES = {KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._STATE}


class StateWriter:
    """`waiting` is called several times a second while records are on their way, and may raise to abort."""

    def __init__(self, clients: Clients, waiting: Callable[[], None] = lambda: None) -> None:
        self.throttling = Throttling(clients.transaction_timeout_ms)
        self._clients = clients
        self._waiting = waiting
        self._timeout_ms = self.throttling.timeout_ms
        self._deadline = 0.0
        self._undelivered: KafkaError | None = None
        self._topic = clients.config.state_topic
        # The group does the fencing between workers. The id stays the same for the life of the process,
        # so that each new producer ends the open transaction of the one before.
        self._transactional_id = f"{clients.config.name}-sketchpipe-{uuid.uuid4().hex}"
        self._producer: Producer | None = None
        self._initialised = False

    def connect(self) -> Producer:
        if self._timeout_ms != self.throttling.timeout_ms:
            self.close()
            self._timeout_ms = self.throttling.timeout_ms
        if self._producer is None:
            callbacks = {"throttle_cb": self.throttling.note, "on_delivery": self._note_delivery}
            self._producer = self._clients.producer(self._transactional_id, self._timeout_ms, **callbacks)
        if not self._initialised:
            try:
                self._producer.init_transactions(REQUEST_SECONDS)
            except KafkaException as failure:
                if not failure.args[0].retriable():
                    self.close()
                too_long = failure.args[0].code() == KafkaError.INVALID_TRANSACTION_TIMEOUT
                if too_long and self.throttling.note_refusal():
                    return self.connect()
                raise _cannot_start(failure.args[0]) from failure
            self._initialised = True
        return self._producer

    def close(self) -> None:
        if self._producer is not None:
            self._producer.purge()
        self._producer, self._initialised = None, False

    def commit(
        self,
        records: Iterable[tuple[int, Record]],
        offsets: Mapping[Partition, int],
        membership: object,
        last_check: Callable[[], None] | None = None,
    ) -> None:
        """Writes each record to its state partition, and the group's offsets, or none of it.

        `membership` must have been taken together with the snapshot that `records` hold: the broker uses
        it to refuse a worker that has since lost its partitions. `last_check` runs once the records are in
        the log, and may raise to abort.
        """
        producer = self.connect()
        self._deadline = time.monotonic() + _USABLE_SHARE * self._timeout_ms / 1000
        self._undelivered = None
        try:
            producer.begin_transaction()
            # Offsets first. The next owner then waits for this transaction, however slowly its records go.
            if offsets:
                self._send_offsets(producer, offsets, membership)
            self._send_records(producer, records)
            if last_check:
                last_check()
        except KafkaException as failure:
            error = _first_error(producer, failure.args[0])
            self._abort(producer)
            cause = translate(error, "write a checkpoint")
            if not isinstance(cause, UnavailableError):
                raise cause from failure
            rebalanced = error.code() in _REBALANCE_CODES
            raise (RebalancedError if rebalanced else NotCommittedError)(str(cause)) from cause
        except BaseException:
            self._abort(producer)
            raise
        try:
            self._commit(producer)
        except KafkaException as failure:
            # Even "abort required" can follow a commit that went through and whose answer was lost.
            if time.monotonic() > self._deadline:
                self.throttling.note_time_out()
            self._replace_producer()
            raise UnknownOutcomeError(f"a commit got no clear answer: {failure.args[0].str()}") from failure
        self.throttling.note_commit()

    def _send_records(self, producer: Producer, records: Iterable[tuple[int, Record]]) -> None:
        for state_partition, (key, value) in records:
            try:
                producer.produce(self._topic, value, key, partition=state_partition)
            except BufferError:
                self._flush(producer)
                producer.produce(self._topic, value, key, partition=state_partition)
        self._flush(producer)

    def _flush(self, producer: Producer) -> None:
        while producer.flush(0.2) and time.monotonic() < self._deadline:
            self._waiting()
        if time.monotonic() >= self._deadline:
            self.throttling.note_time_out()
            raise NotCommittedError(f"could not write to {self._topic} within {self._timeout_ms / 1000:g} s")
        if self._undelivered:
            raise KafkaException(self._undelivered)

    def _note_delivery(self, error: KafkaError | None, _: object) -> None:
        self._undelivered = self._undelivered or error

    def _send_offsets(self, producer: Producer, offsets: Mapping[Partition, int], membership: object) -> None:
        positions = [TopicPartition(*partition, offset) for partition, offset in offsets.items()]
        producer.send_offsets_to_transaction(positions, membership, REQUEST_SECONDS)

    def _commit(self, producer: Producer) -> None:
        producer.commit_transaction(_COMMIT_SECONDS)

    def _abort(self, producer: Producer) -> None:
        try:
            producer.abort_transaction(REQUEST_SECONDS)
        except KafkaException:
            self._replace_producer()

    def _replace_producer(self) -> None:
        self.close()
        with suppress(UnavailableError):
            self.connect()


def _first_error(producer: Producer, error: KafkaError) -> KafkaError:
    """The error that failed the open transaction, of which `error` may be only a consequence."""
    if error.code() in _AFTERMATH_CODES:
        try:
            # It cannot succeed inside a transaction, and is refused with the error that we want.
            producer.begin_transaction()
        except KafkaException as refusal:
            error = error if refusal.args[0].code() in _AFTERMATH_CODES else refusal.args[0]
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
