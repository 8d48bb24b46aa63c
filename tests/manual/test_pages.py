"""Runs the configs and commands that the manual shows. tests/deploy/ has those of the deployment page."""

import json
import re
import shlex
import time

import msgspec
import pytest

from pipeline.commands.traffic import Traffic
from pipeline.config.load import parse_config
from pipeline.core.clock import SystemClock
from tests.harness.client import unique
from tests.harness.product import ROOT, sketchpipe
from tests.harness.registry import LoopbackRegistry, avro_record
from tests.manual.pages import PAGES, blocks

# The tutorial has a test of its own.
REFERENCE = {name: page for name, page in PAGES.items() if name != "docs/tutorial.md"}
CONFIGS = {
    f"{name}-{number}": block
    for name, page in REFERENCE.items()
    for number, block in enumerate(blocks(page, "yaml"))
    if "\nsources:" in block
}
CONFIGS |= {path.name: path.read_text("utf-8") for path in sorted(ROOT.glob("config/*.yaml"))}
SHELL = "".join(block for page in REFERENCE.values() for block in blocks(page, "sh"))
COMMANDS = re.findall("^sketchpipe .*", SHELL, re.M)
LOGIN = "sshd[7]: Failed password for root from 192.0.2.1 port 22"


def clicks():
    return msgspec.to_builtins(Traffic().clicks(500, SystemClock().now()))


def messages_of(topic, registry):
    now = SystemClock().now()
    if topic == "orders":
        lines = {"type": "array", "items": avro_record("Line", sku="string", quantity="int")}
        write = registry.avro(
            avro_record("Order", placed_at="long", customer=avro_record("C", id="int"), lines=lines)
        )
        return [write({"placed_at": now, "customer": {"id": 1}, "lines": [{"sku": "a", "quantity": 2}]})]
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "cart"}}]}
    record = {"timeUnixNano": f"{now}000000", "severityNumber": 17, "traceId": "5b8e"}
    record["body"] = {"stringValue": "order 17 failed"}
    return {
        "clicks": clicks(),
        "auth-log": [LOGIN.encode()],
        "access-log": [b'192.0.2.1 - - [17/May/2015:10:05:03 +0000] "GET /a HTTP/1.1" 404 5 "-" "curl"'],
        "flows": [
            {
                "time_received_ns": now * 10**6,
                "src_addr": address,
                "dst_port": 22,
                "bytes": 60,
                "sampling_rate": 9,
            }
            for address in ("192.0.2.1", "2001:db8::1")
        ],
        "otlp_logs": [{"resourceLogs": [{"resource": resource, "scopeLogs": [{"logRecords": [record]}]}]}],
        "syslog": [f"<38>{time.strftime('%b %d %H:%M:%S', time.gmtime())} gate {LOGIN}".encode()],
        "shop.public.customers": [{"op": "u", "ts_ms": now, "before": {"id": 1}, "after": {"id": 1}}],
    }[topic]


def privately(config, topic):
    """With names of its own, as tests share a broker."""
    config = re.sub(r"(?m)^name: .*", f"name: {unique('manual')}", config)
    return re.sub(r"topics: \[.*\]", f"topics: [{topic}]", config)


@pytest.mark.parametrize("name", CONFIGS)
def test_every_sketch_of_a_shown_config_counts(kafka, start, tmp_path, name):
    (source,) = parse_config(CONFIGS[name]).sources
    topic = kafka.create_topic(partitions=12)
    (config := tmp_path / "shown.yaml").write_text(privately(CONFIGS[name], topic), "utf-8")
    with LoopbackRegistry() as registry:
        kafka.produce(topic, messages := messages_of(source.topics[0], registry))
        service = start(config, env={"KAFKA_BROKERS": kafka.address, "SCHEMA_REGISTRY_URL": registry.url})
        scrape = service.await_settled(len(messages))
    assert [one.name for one in source.sketches if not scrape.total("items", sketch=one.name)] == []
    assert scrape.total("skipped_total") == 0


def test_the_shown_commands_run_in_their_order(kafka, start, tmp_path):
    topic, events = kafka.create_topic(), clicks()
    kafka.produce(topic, events)
    (tmp_path / "shop.yaml").write_text(privately(CONFIGS["README.md-0"], topic))
    (tmp_path / "clicks.jsonl").write_text("\n".join(map(json.dumps, events)))
    (tmp_path / "config").mkdir()
    (tmp_path / "config/quickstart.yaml").write_text(privately(CONFIGS["quickstart.yaml"], topic))
    here = {"127.0.0.1:9092": kafka.address, "clicks": topic}
    env = {"KAFKA_BROKERS": kafka.address}
    assert len(COMMANDS) >= 6
    for command in COMMANDS:
        _, verb, *arguments = (here.get(word, word) for word in shlex.split(command, comments=True))
        if verb == "run":
            start(tmp_path / arguments[0], *arguments[1:], env=env).await_settled(len(events))
        else:
            done = sketchpipe(verb, *arguments, cwd=tmp_path, env=env)
            assert "user" in done.stdout + done.stderr, command


def test_the_shown_make_targets_exist():
    shown = {target for page in PAGES.values() for target in re.findall(r"(?m)(?:`|^)make ([a-z]+)", page)}
    assert set() < shown <= set(re.findall(r"(?m)^([a-z]+):", (ROOT / "Makefile").read_text()))


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name]):
        target = (ROOT / name).parent / file if file else ROOT / name
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
