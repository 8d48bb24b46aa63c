import gzip
import json
import logging
import socket
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import pytest

from pipeline.config.load import load_config
from pipeline.exporter import publication
from pipeline.service.http import routes
from pipeline.service.http.server import MAX_CONNECTIONS
from tests.deploy.certificates import Authority
from tests.deploy.serving import Serving, fetch
from tests.harness.product import write_config
from tests.harness.scrape import Scrape
from tests.harness.waiting import wait_for

USERS = [{"user": name} for name in "aab"]
GZIP = {"Accept-Encoding": "gzip"}


@pytest.fixture
def serving(tmp_path):
    with Serving(tmp_path) as serving:
        serving.publish(USERS)
        yield serving


def test_the_default_is_plain_http_on_loopback(tmp_path):
    metrics = load_config(write_config(tmp_path)).metrics
    assert (str(metrics.listen), metrics.tls, metrics.token) == ("127.0.0.1:9737", None, None)


def test_nothing_is_estimated_before_the_first_report(tmp_path):
    with Serving(tmp_path) as serving:
        paths = ("/", "/-/healthy", "/-/ready", "/api/v1/estimates", "/metrics?x=1", "/other")
        assert [fetch(serving.url + path).status for path in paths] == [200, 200, 503, 503, 200, 404]
        scrape = Scrape(fetch(serving.url + "/metrics").body.decode())
        assert (scrape.value("exporter_ready"), scrape.select("items")) == (0, [])


def test_head_has_the_length_of_the_body(serving):
    url = serving.url + "/api/v1/estimates"
    assert int(fetch(url, method="HEAD").headers["Content-Length"]) == len(fetch(url).body)


def test_answers_are_rendered_when_they_change_and_health_in_every_scrape(serving, monkeypatch):
    rendered = []
    collector = publication.ReportCollector
    monkeypatch.setattr(
        publication, "ReportCollector", lambda report: rendered.append(report) or collector(report)
    )
    url = serving.url + "/metrics"
    with ThreadPoolExecutor(4) as pool:
        assert {reply.status for reply in pool.map(fetch, [url] * 8, [GZIP, None] * 4)} == {200}
    serving.exporter.merges = 7
    assert Scrape(gzip.decompress(fetch(url, GZIP).body).decode()).value("exporter_merges_total") == 7
    report = serving.exporter.published.report
    serving.show(replace(report, time=report.time + 1000))
    assert json.loads(fetch(serving.url + "/api/v1/estimates").body)["time"] == (report.time + 1000) / 1000
    assert rendered == []

    serving.publish([*USERS, {"user": "c"}])
    assert len(rendered) == 1
    assert Scrape(gzip.decompress(fetch(url, GZIP).body).decode()).value("distinct") == 3
    assert len(rendered) == 1


def test_gzip_is_one_member_with_the_whole_scrape(serving):
    reader = zlib.decompressobj(wbits=31)
    scrape = Scrape(reader.decompress(fetch(serving.url + "/metrics", GZIP).body).decode())
    assert (reader.eof, reader.unused_data) == (True, b"")
    assert (scrape.value("distinct"), scrape.value("exporter_ready")) == (2, 1)


@pytest.mark.parametrize(
    ("accepted", "compressed"),
    [
        ("gzip", True),
        ("br, GZIP;q=0.5", True),
        ("gzip, deflate", True),
        ("gzip;q=0", False),
        ("gzip ; q=0.0, br", False),
        ("identity", False),
    ],
)
def test_gzip_goes_only_to_clients_that_take_it(serving, accepted, compressed):
    reply = fetch(serving.url + "/api/v1/estimates", {"Accept-Encoding": accepted})
    assert reply.headers["Content-Encoding"] == ("gzip" if compressed else None)
    assert json.loads(gzip.decompress(reply.body) if compressed else reply.body)["messages"] == 3


def test_the_start_time_is_exported_where_there_is_no_proc(tmp_path, monkeypatch):
    monkeypatch.setattr(routes.ProcessCollector, "collect", lambda _: [])
    with Serving(tmp_path) as serving:
        assert b'process_start_time_seconds{pipeline="shop"}' in fetch(serving.url + "/metrics").body


@pytest.mark.parametrize("secure", [False, True], ids=["http", "https"])
def test_slow_clients_block_nothing_and_the_oldest_is_dropped(tmp_path, secure):
    authority = Authority(tmp_path)
    options, tls = ({"tls": authority.issue("server")}, authority.client()) if secure else ({}, None)
    with Serving(tmp_path, **options) as serving, ExitStack() as stack:
        slow = []
        for _ in range(MAX_CONNECTIONS):
            slow.append(stack.enter_context(socket.create_connection(serving.server.server_address, 25)))
        for client in slow[1::2]:
            client.sendall(b"\x16\x03\x01\x02" if secure else b"GET /metr")
        assert fetch(serving.url + "/metrics", tls=tls).status == 200
        assert slow[0].recv(1) == b""
        slow[-2].setblocking(False)
        with pytest.raises(BlockingIOError):
            slow[-2].recv(1)


def test_a_client_that_stops_reading_blocks_nothing_and_hangs_up_quietly(
    tmp_path, monkeypatch, caplog, capsys
):
    caplog.set_level(logging.DEBUG, "pipeline.service.http.server")
    size = 32 * 2**20
    monkeypatch.setattr(publication, "report_json", lambda _: b" " * size)
    with Serving(tmp_path) as serving:
        serving.publish(USERS)
        with socket.create_connection(serving.server.server_address) as stalled:
            stalled.sendall(b"GET /api/v1/estimates HTTP/1.0\r\n\r\n")
            assert stalled.recv(1) == b"H"
            assert len(fetch(serving.url + "/api/v1/estimates").body) == size
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        wait_for(lambda: "dropped the connection" in caplog.text, "the server to notice")
    assert {record.levelname for record in caplog.records} == {"DEBUG"}
    assert "Traceback" not in capsys.readouterr().err + caplog.text


def test_a_fault_of_ours_is_logged_and_answered_with_500(serving, caplog):
    published, serving.exporter.published = serving.exporter.published, object()
    assert fetch(serving.url + "/metrics").status == 500
    assert "could not answer /metrics" in caplog.text
    serving.exporter.published = published
    assert fetch(serving.url + "/metrics").status == 200
