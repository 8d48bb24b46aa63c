"""Makes Kafka clients from a config's properties and our own."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from pipeline.core.errors import SettlingError, SketchpipeError, UnavailableError
from pipeline.kafka.logins import with_login
from pipeline.kafka.properties import DISCARD, refusal
from pipeline.kafka.settings import Connection, Properties, Settings

Client = TypeVar("Client", Consumer, Producer, AdminClient)
# The longest that one request may hold up a loop.
REQUEST_SECONDS = 5.0

_DENIALS = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
}
_SETTLING = {
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.NOT_CONTROLLER,
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.CONCURRENT_TRANSACTIONS,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError._UNKNOWN_TOPIC,
}
# The client gives the same codes to a login that was refused and to one that was cut off.
_LOGIN_CODES = {KafkaError._AUTHENTICATION, KafkaError._SSL}
_REFUSED_LOGIN = re.compile(
    r"SASL authentication error: (?!.*Local: )"
    r"|Unsupported SASL mechanism|not valid in current SASL state"
    r"|certificate verify failed|verify broker certificate|alert (bad cert|certificate|unknown ca)"
    r"|OAUTHBEARER token.*(invalid_(client|grant|scope|request)|unauthorized_client|access_denied)",
    re.DOTALL,
)


def translate(error: KafkaError, doing: str) -> SketchpipeError:
    """Turns a client's error into ours. All but a denial may pass, so they become an UnavailableError."""
    if error.code() in _DENIALS:
        return SketchpipeError(f"not allowed to {doing}: {error.str()} (docs/guarantees.md lists the ACLs)")
    kind = SettlingError if error.code() in _SETTLING else UnavailableError
    return kind(f"could not {doing}: {error.str()}")


@contextmanager
def asking(doing: str) -> Iterator[None]:
    """Translates the client's errors inside the block. `doing` completes the words "could not"."""
    try:
        yield
    except KafkaException as failure:
        raise translate(failure.args[0], doing) from failure


class Clients:
    """Makes the clients of one connection, and remembers why they last failed to connect."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._settings = Settings(connection)
        self._shared = self._settings.shared()
        # Why the last connection failed, as a time-out alone does not tell.
        self.connection_error = ""
        # What a broker or a token server said, if one has turned us away.
        self.refused_login = ""

    @property
    def servers(self) -> str:
        return self._shared["bootstrap.servers"]

    @property
    def refresh_seconds(self) -> float:
        """How often to look for new topics and partitions."""
        milliseconds = int(self._shared["topic.metadata.refresh.interval.ms"])
        return milliseconds / 1000 if milliseconds > 0 else 300

    def admin(self, **overrides: object) -> AdminClient:
        return self._make(AdminClient, self._settings.shared(), **overrides)

    def member(self) -> Consumer:
        return self._make(Consumer, self._settings.member())

    def reader(self, **overrides: str) -> Consumer:
        """Makes a consumer that is assigned its partitions by hand and never joins the group."""
        overriding = {key.replace("_", "."): value for key, value in overrides.items()}
        return self._make(Consumer, self._settings.reader() | overriding)

    @property
    def transaction_timeout_ms(self) -> int:
        return int(self._settings.producer("")["transaction.timeout.ms"])

    def producer(self, transactional_id: str, timeout_ms: int, **callbacks: object) -> Producer:
        """Makes a transactional producer. A `timeout_ms` above the config's also applies to each record."""
        properties = self._settings.producer(transactional_id)
        if timeout_ms > self.transaction_timeout_ms:
            properties.pop("delivery.timeout.ms", None)
            properties |= dict.fromkeys(("transaction.timeout.ms", "message.timeout.ms"), str(timeout_ms))
        return self._make(Producer, properties, **callbacks, **{"delivery.report.only.error": True})

    def _make(self, kind: type[Client], properties: Properties, **overrides: object) -> Client:
        # The client's own log repeats itself endlessly in an outage; `debug` or `log_level` turns it on.
        quiet = properties.keys().isdisjoint({"debug", "log_level"})
        settings: dict[str, Any] = {"log_level": 0, "logger": DISCARD} if quiet else {}
        settings.update(with_login(properties), error_cb=self._note_error, **overrides)
        try:
            return kind(settings)
        except (KafkaException, ValueError, ImportError) as failure:
            # With tokens from AWS, making a client waits for the first.
            if "OAuth token not set" in str(failure):
                raise UnavailableError(f"got no token to log in with. {self.connection_error}") from None
            raise refusal(self.connection, failure) from None

    def _note_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self.connection_error = error.str()
        if error.code() in _LOGIN_CODES and _REFUSED_LOGIN.search(error.str()):
            self.refused_login = error.str()
