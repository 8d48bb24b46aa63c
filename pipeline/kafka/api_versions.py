"""Refuses a cluster that lacks what exactly-once counting rests on."""

import logging
import re

from pipeline.core.errors import SketchpipeError
from pipeline.kafka.clients import REQUEST_SECONDS, Clients, asking
from pipeline.kafka.transactions import NO_TRANSACTIONS

# The client tells which requests a broker takes only in its debug log.
_OFFER = re.compile(r"ApiKey \S+ \((\d+)\) Versions \d+\.\.(\d+)")
_INIT_PRODUCER_ID, _ADD_OFFSETS_TO_TXN, _END_TXN, _TXN_OFFSET_COMMIT = 22, 25, 26, 28
# From this version on (KIP-447, Kafka 2.5), a transaction's offsets carry the member's generation. With an
# older broker the client leaves it out in silence, and a worker that has lost its partitions could commit.
_FENCING_VERSION = 3
# Without this request, a member of the `consumer` protocol would wait in silence for ever.
_GROUP_HEARTBEAT, _GROUP_HEARTBEAT_VERSION = 68, 1


class _VersionLog(logging.Handler):
    """Picks the API versions out of a client's debug log."""

    def __init__(self) -> None:
        super().__init__()
        self.newest: dict[int, int] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if offer := _OFFER.search(record.getMessage()):
            request, version = map(int, offer.groups())
            self.newest[request] = min(version, self.newest.get(request, version))


def api_versions(clients: Clients) -> dict[int, int]:
    """Returns the newest version of each request that the answering broker takes, by API key."""
    offers, logger = _VersionLog(), logging.Logger("offers")
    logger.addHandler(offers)
    admin = clients.admin(debug="feature", log_level=7, logger=logger)
    with asking("ask a broker what it offers"):
        admin.cluster_id(timeout=REQUEST_SECONDS)
    while admin.poll(0):
        pass
    return offers.newest


def require_api_versions(clients: Clients) -> None:
    """Raises unless the cluster has transactions, fencing by the group, and the configured protocol."""
    offered = api_versions(clients)
    if not offered:
        # Another version of the client may word its log differently, which says nothing of the cluster.
        return
    if not offered.keys() >= {_INIT_PRODUCER_ID, _ADD_OFFSETS_TO_TXN, _END_TXN, _TXN_OFFSET_COMMIT}:
        raise SketchpipeError(NO_TRANSACTIONS)
    if offered[_TXN_OFFSET_COMMIT] < _FENCING_VERSION:
        raise SketchpipeError(
            f"the cluster at {clients.servers} is too old: Sketchpipe needs Kafka 2.5 or later. An older "
            "broker cannot refuse the checkpoint of a worker that has lost its partitions"
        )
    protocol = clients.connection.properties.get("group.protocol", "classic")
    if protocol.lower() == "consumer" and offered.get(_GROUP_HEARTBEAT, -1) < _GROUP_HEARTBEAT_VERSION:
        raise clients.connection.error(
            "group.protocol",
            "this cluster lacks that protocol, which came with Kafka 4.0; remove it",
        )
