"""The settings of each kind of client: our defaults, the config's properties, and what we insist on.

librdkafka checks some properties against others. Where a user's value would clash with a default of ours,
the default gives way.
"""

import re

from pipeline.checkpoint.format import CHUNK_BYTES
from pipeline.config.model import Config

Properties = dict[str, str]
# A chunk of state, with its key and the framing of a batch.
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
# Also how long a rebalance waits for a member. A broker that restarts can keep dead ones until then.
_POLL_LIMIT_MS = 60_000
_TRANSACTION_MS = 10_000
_MEMBERSHIP = re.compile(r"group\.|session\.timeout|heartbeat\.|partition\.assignment|max\.poll")


class Settings:
    def __init__(self, config: Config) -> None:
        self._group = config.name
        self._given = dict(config.kafka)
        if servers := self._given.pop("metadata.broker.list", None):
            self._given["bootstrap.servers"] = servers

    def shared(self) -> Properties:
        """All that an admin client needs, and the base of the others."""
        reconnect = max(_RECONNECT_MS, self._number("reconnect.backoff.ms"))
        given = {key: value for key, value in self._given.items() if not _MEMBERSHIP.match(key)}
        return _DEFAULTS | {"reconnect.backoff.max.ms": str(reconnect)} | given

    def reader(self) -> Properties:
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
        """The client wants a message to fit in a fetch, and a fetch in a response."""
        usual = _FETCH_BYTES
        if response := self._number("receive.message.max.bytes"):
            usual = min(usual, response - _FETCH_FRAMING_BYTES)
        fetch = self._number("fetch.max.bytes") or max(usual, self._number("message.max.bytes"))
        return {"fetch.max.bytes": str(fetch), "message.max.bytes": str(min(fetch, _FETCH_BYTES))}

    def _number(self, *keys: str) -> int:
        """The largest that the config gives, or 0. What is no number is left for the client to refuse."""
        found = (re.match(r"\s*([0-9]{1,10})", self._given.get(key, "")) for key in keys)
        return max((int(match[1]) for match in found if match), default=0)
