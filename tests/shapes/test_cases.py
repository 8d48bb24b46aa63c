"""Every case of cases.yaml: as a worker counts it, in `scan`, in `init`, and on real Kafka."""

import json
from datetime import datetime

import pytest
import yaml
from confluent_kafka import Message, Producer
from confluent_kafka.admin import NewTopic

from pipeline.answering.hints import HintLog
from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_state
from pipeline.commands import init as command
from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.messages import Partition
from pipeline.kafka.input_reader import KafkaMessages
from pipeline.offline.scan import scan
from pipeline.rendering.report_json import report_json
from pipeline.state.plan import plan_sketches
from tests.harness.client import unique
from tests.harness.product import sketchpipe, write_config
from tests.harness.streams import counter_for
from tests.shapes.cases import CASES, messages_of, source_of, write_schemas

# A file has no keys and no timestamps, and cannot tell where these messages end.
ONLY_ON_A_TOPIC = {
    *("long_keys", "message_size", "no_year", "timestamp_in_seconds"),
    *("text_lines_unsplit", "glue_frame", "apicurio_frame"),
}
INIT_WRITES = {
    "text_lines": {"format": "text", "split": "lines"},
    "forwarded_for": {"format": "text", "pattern": "combined", "time": "time"},
    "virtual_host": {"format": "text", "pattern": "combined", "time": "time"},
    "zone_name": {"format": "json", "time": "t"},
    "no_year": {"format": "text", "pattern": "syslog", "time": "time"},
    "json_lines": {"format": "json"},
    "mongo_changes": {"format": "json", "envelope": "debezium"},
    "connect_decimal": {"format": "json", "envelope": "connect"},
    "time_per_element": {"format": "json", "time": "records[].time"},
    "json_in_a_string": {"format": "json", "fields": {"message_json": {"from": "message", "apply": "json"}}},
    "logfmt": {"format": "logfmt"},
    "tsv_on_a_topic": {"format": "csv", "columns": ["column1", "column2", "column3"], "delimiter": "\t"},
    "message_pack": {"format": "msgpack"},
    "gzipped_value": {"format": "json"},
    "base64_value": {"format": "json", "unwrap": "base64"},
    "long_keys": {"format": "json", "key": "long"},
    "length_prefixed": {"format": "protobuf", "split": "length_prefixed", "schema_file": "${SCHEMA_FILE}"},
    "glue_frame": {"format": "avro", "frame": "glue", "schema_file": "${SCHEMA_FILE}"},
    "apicurio_frame": {"format": "avro", "frame": "apicurio", "schema_file": "${SCHEMA_FILE}"},
}


def batch_of(messages):
    batch = [
        Message("events", 0, offset, key, value, timestamp=(1, timestamp))
        for offset, (value, key, timestamp) in enumerate(messages)
    ]
    return KafkaMessages(Partition("events", 0), batch)


def config_of(name, folder):
    write_schemas(folder)
    clock = CASES[name].get("clock", "stream")
    return load_config(write_config(folder, sources=[source_of(name, "events")], clock=clock))


def counted(config, batch):
    plans = plan_sketches(config)
    counter, now = counter_for(config, plans, batch.partition), SystemClock().now()
    counter.feed(batch, now)
    return Reporter(config.name, plans).report([view_of_state(counter.flushed_state())], now)


def assert_right(name, report, log, column="value"):
    case = CASES[name]
    answers = [one for one in report["sketches"] if one["name"] == name and one["period"] != "previous"]
    (answer,) = answers
    if "counts" in case:
        readings = [one for group in answer["groups"] for one in group["estimates"] if "item" in one]
        assert {one["item"]: one[column] for one in readings} == case["counts"], name
    if "start" in case:
        assert answer["window_start"] == datetime.fromisoformat(case["start"]).timestamp(), name
    if "warning" in case:
        assert case["warning"] in log, name


@pytest.mark.parametrize("name", CASES)
def test_a_worker_reads_it_rightly(name, tmp_path, caplog):
    report = counted(config_of(name, tmp_path), batch_of(messages_of(name)))
    HintLog().log_new(report)
    assert_right(name, json.loads(report_json(report)), caplog.text)
    assert bool(caplog.text) == ("warning" in CASES[name] or name == "json_in_a_string"), caplog.text


@pytest.mark.parametrize("name", [name for name in CASES if name not in ONLY_ON_A_TOPIC])
def test_scan_reads_it_alike(name, tmp_path):
    joint = b"" if "hex" in CASES[name]["messages"][0] else b"\n"
    (path := tmp_path / "events").write_bytes(joint.join(value for value, _, _ in messages_of(name)))
    report = json.loads(
        report_json(scan(config_of(name, tmp_path), [str(path)], None, False, False, SystemClock()))
    )
    assert_right(name, report, json.dumps(report["sketches"][0]["hints"]))


@pytest.mark.parametrize("name", INIT_WRITES)
def test_init_writes_its_keys_and_a_config_that_counts(name, tmp_path, monkeypatch):
    messages = list(messages_of(name))
    if name == "long_keys":
        messages = [(b'{"u":1}', key, timestamp) for _, key, timestamp in messages]
    batch = batch_of(messages + messages[:1])
    monkeypatch.setattr(command, "_sample_topic", lambda *_: [batch])
    command.init(
        command.InputOptions(None, "127.0.0.1:1", "events", None, ()),
        "utf-8",
        10,
        path := tmp_path / "new",
        SystemClock(),
    )
    (source,) = yaml.safe_load(path.read_text())["sources"]
    assert {key: source[key] for key in source if key not in ("topics", "sketches")} == INIT_WRITES[name]
    write_schemas(tmp_path)
    monkeypatch.setenv("SCHEMA_FILE", CASES[name].get("source", {}).get("schema_file", ""))
    assert all(answer.groups[0].items for answer in counted(load_config(path), batch).answers)


def test_run_and_verify_read_them_all_from_kafka(kafka, start, tmp_path):
    names = [name for name in CASES if "clock" not in CASES[name]]
    topics = kafka_topics(kafka, names)
    producer = Producer(kafka.properties)
    for name in names:
        for value, key, timestamp in messages_of(name):
            producer.produce(topics[name], value, key, timestamp=timestamp)
    assert producer.flush(60) == 0
    write_schemas(tmp_path)
    sources = [source_of(name, topics[name]) for name in names]
    config = write_config(tmp_path, address=kafka.address, sources=sources, clock="stream")
    service = start(config)
    service.await_settled(sum(len(list(messages_of(name))) for name in names))
    service.await_log("sketch filter_never_matches: .*gte")
    service.await_log(f"{topics['text_lines_unsplit']} .* split: lines")
    report = json.loads(sketchpipe("verify", config, "-o", "json").stdout)
    for name in names:
        assert_right(name, report, service.log)
        assert_right(name, report, service.log, "exact")
    shown = sketchpipe("init", "--brokers", kafka.address, "--topic", topics["base64_value"]).stdout
    assert "unwrap: base64" in shown


def kafka_topics(kafka, names):
    """Made all at once. Their messages are old, and must not expire."""
    topics = {name: unique(name) for name in names}
    wanted = [NewTopic(topic, 1, 1, config={"retention.ms": "-1"}) for topic in topics.values()]
    for made in kafka.admin.create_topics(wanted).values():
        made.result()
    for topic in topics.values():
        kafka.await_partitions(topic, 1)
    return topics
