"""Clusters that lack what we need. tests/clusters/ has a real old broker."""

import struct
import threading
from contextlib import contextmanager, suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

import pytest

from pipeline.config.load import load_config
from pipeline.kafka.api_versions import api_versions
from pipeline.kafka.clients import Clients
from pipeline.kafka.settings import Connection
from tests.harness.product import sketchpipe, write_config

METADATA, API_VERSIONS = 3, 18


def text(value):
    return struct.pack(">h", len(value)) + value


class Greeter(StreamRequestHandler):
    """Says which requests it takes and that it is a cluster of one, and no more."""

    def handle(self):
        with suppress(OSError):
            while size := self.rfile.read(4):
                request = self.rfile.read(int.from_bytes(size))
                reply = request[4:8] + (self.offers() if request[1] == API_VERSIONS else self.metadata())
                self.wfile.write(len(reply).to_bytes(4) + reply)

    def offers(self):
        newest = {METADATA: 2, API_VERSIONS: 3} | self.server.newest
        entries = b"".join(struct.pack(">hhhx", key, 0, version) for key, version in newest.items())
        return struct.pack(">hB", 0, len(newest) + 1) + entries + bytes(5)

    def metadata(self):
        broker = struct.pack(">ii", 1, 0) + text(b"127.0.0.1")
        broker += struct.pack(">ih", self.server.server_address[1], -1)
        return broker + text(b"cluster") + struct.pack(">ii", 0, 0)


@contextmanager
def broker_offering(newest):
    with ThreadingTCPServer(("127.0.0.1", 0), Greeter) as server:
        server.newest, server.daemon_threads = newest, True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("newest", "message"),
    [({22: 1}, "offers no transactions"), ({22: 2, 25: 1, 26: 1, 28: 2}, "needs Kafka 2.5 or later")],
)
def test_one_message_says_what_the_cluster_lacks(tmp_path, newest, message):
    with broker_offering(newest) as address:
        config = write_config(tmp_path, address=address)
        done = sketchpipe("run", config, "--workers", 2, "--listen", "127.0.0.1:0", status=1)
    (line,) = [line for line in done.stderr.splitlines() if "metrics at" not in line]
    assert message in line


def test_the_offers_of_a_real_broker_can_be_read(kafka, tmp_path):
    clients = Clients(Connection.of(load_config(write_config(tmp_path, address=kafka.address))))
    assert api_versions(clients)[28] >= 3
