"""Every format through real Kafka."""

import gzip
import random
import subprocess

from confluent_kafka import Producer

from tests.harness.edits import edits_as
from tests.harness.product import PLAIN_SKETCHES, sketchpipe, write_config
from tests.harness.registry import LoopbackRegistry

FORMATS = ("json", "avro", "protobuf")


def source(topic, name, sketches=PLAIN_SKETCHES, **keys):
    return {
        "topics": topic,
        **keys,
        "sketches": [one | {"name": f"{name}_{one['name']}"} for one in sketches],
    }


def test_the_edits_give_one_answer_in_every_format(kafka, start, tmp_path, edits):
    sketches = [*PLAIN_SKETCHES, {"name": "day", "type": "f2", "field": "page", "window": "6h"}]
    with LoopbackRegistry() as registry:
        sources = []
        for name in FORMATS:
            kafka.produce(topic := kafka.create_topic(partitions=3), edits_as(name, edits, registry))
            sources.append(source(topic, name, sketches, format=name, time="time"))
        keys = {"sources": sources, "schema_registry": registry.url, "clock": "stream"}
        scrape = start(write_config(tmp_path, address=kafka.address, **keys)).await_settled(3 * 39_244)

    items, f2 = scrape.by("sketch", "items"), scrape.by("sketch", "f2")
    assert scrape.total("skipped_total") == 0
    assert 0 < items["json_day"] < 39_244
    for name in FORMATS:
        assert items[f"{name}_users"] == items[f"{name}_skew"] == 39_244
        assert items[f"{name}_day"] == items["json_day"]
        assert (f2[f"{name}_skew"], f2[f"{name}_day"]) == (f2["json_skew"], f2["json_day"])
        for metric, sketch, truth in (("distinct", "users", 10_531), ("f2", "skew", 22_472_096)):
            lower, upper = scrape.bounds(metric, sketch=f"{name}_{sketch}")
            assert lower <= truth <= upper


def test_a_registry_that_is_down_pauses_the_worker_and_loses_nothing(kafka, start, tmp_path, edits):
    topic = kafka.create_topic(partitions=2)
    with LoopbackRegistry() as registry:
        kafka.produce(topic, [*edits_as("avro", edits[:500], registry), b"\0\0\0\0\x63unknown id"])
        registry.outage, registry.user_info = 503, "me:hunter2"
        keys = {"schema_registry": {"url": registry.url, "username": "me", "password": "hunter2"}}
        config = write_config(
            tmp_path, address=kafka.address, topics=topic, source={"format": "avro"}, **keys
        )
        service = start(config)
        service.await_log("schema registry at .* HTTP 503")
        paused = service.await_scrape(lambda scrape: scrape.total("lag_messages") == 501)
        assert (paused.total("messages_total"), paused.total("skipped_total")) == (0, 0)
        registry.outage = None
        scrape = service.await_settled(501)
        registry.outage = 503
        assert "the second pass was not finished" in sketchpipe("verify", config, status=1).stderr
    assert scrape.value("items", sketch="users") == 500
    assert scrape.total("skipped_total") == scrape.value("skipped_total", reason="unknown_schema") == 1
    assert "hunter2" not in service.log


def test_init_writes_a_config_that_counts_an_access_log_s_clients(kafka, start, tmp_path, test_data):
    topic = kafka.create_topic(partitions=3)
    kafka.produce(
        topic, gzip.decompress((test_data / "apache-access" / "access.log.gz").read_bytes()).splitlines()
    )
    sketchpipe(
        "init", "--brokers", kafka.address, "--topic", topic, "--write", config := tmp_path / "new.yaml"
    )
    scrape = start(config).await_settled(10_000)
    assert scrape.value("items", sketch="distinct_client") == 10_000
    lower, upper = scrape.bounds("distinct")
    assert lower <= 1753 <= upper


def test_random_bytes_stop_no_worker_and_spoil_no_scrape(kafka, start, tmp_path, edits, program):
    chance = random.Random(7)
    topic = kafka.create_topic()
    fields = {"user": "user", "value": "$value", "key": "$key", "inner": "$key.user", "header": "$header.h"}
    sketches = [{"name": name, "type": "heavy_hitters", "field": field} for name, field in fields.items()]
    sketches.append(
        {"name": "grouped", "type": "f2", "field": "$topic", "group_by": "$key", "max_groups": 20}
    )
    with LoopbackRegistry() as registry:
        good = [one for name in FORMATS for one in edits_as(name, edits[:5], registry)]

        def noise():
            base = chance.choice(good)
            at = chance.randrange(len(base))
            return chance.choice(
                [None, chance.randbytes(9), base[:at] + chance.randbytes(1) + base[at + 1 :]]
            )

        producer = Producer(kafka.properties)
        for _ in range(600):
            name = chance.choice([b"h", b"h", b"\xff\xfe", b"__value_schema_id", b"__key_schema_id"])
            producer.produce(topic, noise(), noise(), headers=[(name, noise())])
        for value in good:
            producer.produce(topic, value)
        assert producer.flush(60) == 0
        sources = [source(topic, name, sketches, format=name) for name in FORMATS]
        sources.append(source(topic, "text", sketches, format="text", pattern=r'"user":"(?P<user>[^"]*)'))
        service = start(
            write_config(tmp_path, address=kafka.address, sources=sources, schema_registry=registry.url)
        )
        scrape = service.await_settled(615)
    items = scrape.by("sketch", "items")
    assert all(items[f"{name}_user"] >= 5 for name in (*FORMATS, "text"))
    assert "MOST OF" in service.log
    lint = subprocess.run(
        [program("promtool"), "check", "metrics"], input=scrape.text.encode(), capture_output=True
    )
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, b"")
