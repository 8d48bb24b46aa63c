"""Runs the recipes as one pipeline, on traffic with known answers, and asks a real Prometheus."""

import re
import subprocess
from urllib.parse import urlsplit

import pytest
import yaml

from pipeline.config.load import parse_config
from tests.deploy.prometheus import running_prometheus
from tests.harness.client import unique
from tests.harness.clock import at
from tests.harness.product import Service, write_config
from tests.manual.pages import PAGES, blocks

INTRODUCTION, *SECTIONS = PAGES["docs/recipes.md"].split("\n## ")
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS}
NOW = at("2026-06-10T12:00:10Z")
MINUTE, DAY = 60_000, 86_400_000
# Each recipe's queries and then its alert, as values by the one label that they keep.
EXPECTED = {
    "Daily and monthly active users": [{None: 200}, {None: 100 / 260}, {None: 200}],
    "New and returning users": [{None: 60}, {None: 0.4}],
    "Top pages": [{"/product/:id": 1000, "/login": 900, "/": 100}],
    "Hot keys and uneven partitions": [{"big": 6 / 7, "small": 1 / 7}, {None: 12 / 7}, {"big": 6 / 7}],
    "Port scanners": [{"192.0.2.1": 300, "192.0.2.2": 2}, {"192.0.2.1": 300}],
    "Latency percentiles": [{"cart": 990, "login": 5}, {"cart": 990}],
    "A traffic shift": [{None: 0.966}, {None: 0.966}],
}


def config_and_alerts(recipe):
    config, *alerts = blocks(recipe, "yaml")
    return config, [rule for block in alerts for rule in yaml.safe_load(block)]


def clicks(users, paths):
    return [{"user": f"u{users[n % len(users)]}", "path": path} for n, path in enumerate(paths)]


@pytest.fixture(scope="module")
def ask(kafka, program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    sources = [yaml.safe_load(config_and_alerts(one)[0])["sources"][0] for one in RECIPES.values()]
    topics = {source["topics"][0]: unique("recipe") for source in sources}
    for topic in topics.values():
        kafka.create_topic(topic, partitions=2, settings={"retention.ms": "-1"})
    sent = []

    def send(topic, values, timestamp=NOW, **fields):
        kafka.produce(topics[topic], values, timestamp=timestamp, **fields)
        sent.extend(values)

    def send_orders():
        send("orders", [b"\xff"] * 600, key=b"big", partition=0)
        send("orders", [b"\xff"] * 100, key=b"small", partition=1)

    send("clicks", clicks(range(200), ["/"] * 200), NOW - DAY)
    send(
        "clicks", clicks(range(160, 260), [f"/product/{n % 2}?q={n}" for n in range(1000)]), NOW - 7 * MINUTE
    )
    send("clicks", clicks(range(160, 260), ["/login"] * 900 + ["/"] * 100))
    send("flows", [{"src_addr": "192.0.2.1", "dst_port": port} for port in range(300)])
    send("flows", [{"src_addr": "192.0.2.2", "dst_port": port} for port in (80, 443) * 500])
    send("requests", [{"service": "cart", "ms": n} for n in range(1, 1001)] + [{"service": "login", "ms": 5}])
    send_orders()

    sources = [source | {"topics": [topics[source["topics"][0]]]} for source in sources]
    service = Service(write_config(folder, address=kafka.address, sources=sources, clock="stream"))
    try:
        job = {"job_name": "sketchpipe", "static_configs": [{"targets": [urlsplit(service.url).netloc]}]}
        service.await_settled(len(sent))
        with running_prometheus(program, folder, {"scrape_configs": [job]}) as prometheus:
            prometheus.await_true(f"sum(sketchpipe_messages_total) == {len(sent)}")
            # A rate needs counters that have risen.
            send_orders()
            moment = prometheus.await_moment(
                f"sum(sketchpipe_messages_total) == {len(sent)} and min(sketchpipe_complete) == 1"
            )

            def answer(query):
                query = re.sub(r'topic="(\w+)"', lambda shown: f'topic="{topics[shown[1]]}"', query)
                series = prometheus.query(query, time=moment)
                return {next(iter(labels.values()), None): value for labels, value in series}

            yield answer
    finally:
        service.kill()


@pytest.mark.parametrize("title", RECIPES)
def test_the_config_is_valid_under_the_lines_that_the_page_gives(title):
    (beginning,) = blocks(INTRODUCTION, "yaml")
    assert parse_config(beginning + config_and_alerts(RECIPES[title])[0]).sources


@pytest.mark.parametrize("title", RECIPES)
def test_each_query_gives_the_true_answer_and_each_alert_would_fire(ask, title):
    alerts = config_and_alerts(RECIPES[title])[1]
    queries = [*blocks(RECIPES[title], "promql"), *(alert["expr"] for alert in alerts)]
    assert list(map(ask, queries)) == [pytest.approx(values, rel=0.03) for values in EXPECTED[title]]


def test_prometheus_accepts_the_alerts(program, tmp_path):
    rules = [alert for recipe in RECIPES.values() for alert in config_and_alerts(recipe)[1]]
    (path := tmp_path / "rules.yaml").write_text(
        yaml.safe_dump({"groups": [{"name": "all", "rules": rules}]})
    )
    done = subprocess.run([program("promtool"), "check", "rules", path], capture_output=True, text=True)
    assert f"SUCCESS: {len(rules)} rules found" in done.stdout, done.stderr
