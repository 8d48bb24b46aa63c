"""The settings of each kind of client: our defaults, the config's properties, and what we insist on.

librdkafka checks some properties against others. Where a user's value would clash with a default of ours,
the default gives way.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from pipeline.config.model import Config
from pipeline.config.yaml_file import Origin
from pipeline.core.errors import UsageError
from pipeline.core.limits import CHUNK_BYTES

Properties = dict[str, str]
# The largest value that we write, with its key and the framing of a batch.
RECORD_BYTES = CHUNK_BYTES + 4096

_DEFAULTS = {
    "bootstrap.servers": "localhost:9092",
    "client.id": "sketchpipe",
    "allow.auto.create.topics": "false",
    "topic.metadata.refresh.interval.ms": "10000",
    "socket.keepalive.enable": "true",
}
_RECONNECT_MS = 2000
# Small fetches keep a backlog of compressed messages from filling memory. One partition may fill a fetch,
# since long runs of one partition are the cheapest to count.
_FETCH_BYTES = 1_000_000
_FETCH_FRAMING_BYTES = 512
_QUEUE_DEFAULTS = {
    "queued.min.messages": "20000",
    "queued.max.messages.kbytes": "16384",
    "fetch.queue.backoff.ms": "10",
}
_SESSION_MS, _HEARTBEAT_MS = 20_000, 1000
# max.poll.interval.ms is also how long a rebalance waits for a member, and a broker that restarts can keep
# dead members until then. So ours is shorter than Kafka's default.
_POLL_LIMIT_MS = 60_000
_TRANSACTION_MS = 10_000
_MEMBERSHIP = re.compile(r"group\.|session\.timeout|heartbeat\.|partition\.assignment|max\.poll")


@dataclass(frozen=True)
class Connection:
    """How to reach one cluster: the librdkafka properties that a config gives, and our consumer group."""

    properties: Mapping[str, str] = field(repr=False)
    group: str
    origin: Origin

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(config.kafka, config.name, config.origin)

    def with_defaults(self, defaults: Properties) -> Self:
        return replace(self, properties=defaults | dict(self.properties))

    def for_worker(self, index: int) -> Self:
        """Returns the connection of one of several worker processes. Each static member needs its own id."""
        if instance := self.properties.get("group.instance.id"):
            return replace(self, properties={**self.properties, "group.instance.id": f"{instance}-{index}"})
        return self

    def error(self, key: str | None, message: str) -> UsageError:
        """Makes an error that points at a property in the config, or with None at all of them."""
        return self.origin.error(("kafka", key) if key else ("kafka",), message)


class Settings:
    """Gives the properties for each kind of client of one connection."""

    def __init__(self, connection: Connection) -> None:
        self._group = connection.group
        self._given = dict(connection.properties)
        if servers := self._given.pop("metadata.broker.list", None):
            self._given["bootstrap.servers"] = servers

    def shared(self) -> Properties:
        """Returns the properties of an admin client, on which those of the others build."""
        reconnect = max(_RECONNECT_MS, self._number("reconnect.backoff.ms"))
        given = {key: value for key, value in self._given.items() if not _MEMBERSHIP.match(key)}
        return _DEFAULTS | {"reconnect.backoff.max.ms": str(reconnect)} | given

    def reader(self) -> Properties:
        """Returns the properties of a consumer that reads committed messages and commits no offsets."""
        # A restore relies on the group id and the isolation level to wait for the last owner's transaction.
        insisted = {
            "group.id": self._group,
            "enable.auto.commit": "false",
            "enable.auto.offset.store": "false",
            "enable.partition.eof": "true",
            "isolation.level": "read_committed",
            "auto.offset.reset": "error",
        }
        return _QUEUE_DEFAULTS | self._fetch_sizes() | self.shared() | insisted

    def member(self) -> Properties:
        """Returns the properties of the consumer that joins the group."""
        poll_limit = self._number("max.poll.interval.ms")
        usual = max(_SESSION_MS, 3 * self._number("heartbeat.interval.ms"))
        session = self._number("session.timeout.ms") or min(usual, poll_limit or usual)
        defaults = {"max.poll.interval.ms": str(max(_POLL_LIMIT_MS, session))}
        if self._given.get("group.protocol", "classic").lower() == "classic":
            defaults |= {
                "partition.assignment.strategy": "cooperative-sticky",
                "session.timeout.ms": str(session),
                "heartbeat.interval.ms": str(min(_HEARTBEAT_MS, 1 + session // 3)),
            }
        return defaults | self._given | self.reader()

    def producer(self, transactional_id: str) -> Properties:
        timeout = max(
            _TRANSACTION_MS,
            self._number("socket.timeout.ms", "message.timeout.ms", "delivery.timeout.ms"),
            2 * self._number("linger.ms", "queue.buffering.max.ms"),
        )
        # A topic's limit applies to a whole batch, and the state topic need only take one chunk.
        insisted = {"transactional.id": transactional_id, "batch.size": str(CHUNK_BYTES)}
        if 0 < self._number("message.max.bytes") < RECORD_BYTES:
            insisted["message.max.bytes"] = str(RECORD_BYTES)
        return {"transaction.timeout.ms": str(timeout)} | self.shared() | insisted

    def _fetch_sizes(self) -> Properties:
        """Chooses sizes that the client accepts: a message fits in a fetch, and a fetch in a response."""
        usual = _FETCH_BYTES
        if response := self._number("receive.message.max.bytes"):
            usual = min(usual, response - _FETCH_FRAMING_BYTES)
        fetch = self._number("fetch.max.bytes") or max(usual, self._number("message.max.bytes"))
        return {"fetch.max.bytes": str(fetch), "message.max.bytes": str(min(fetch, _FETCH_BYTES))}

    def _number(self, *keys: str) -> int:
        """Returns the largest number that is given for these keys, or 0. The client refuses other values."""
        found = (re.match(r"\s*([0-9]{1,10})", self._given.get(key, "")) for key in keys)
        return max((int(match[1]) for match in found if match), default=0)
