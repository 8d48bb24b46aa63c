import json

import pytest

from pipeline.commands.init import InputOptions, init
from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.errors import SketchpipeError, UsageError
from pipeline.offline.scan import scan
from tests.harness.edits import edits_as
from tests.harness.product import sketchpipe
from tests.harness.registry import LoopbackRegistry
from tests.harness.tables import row

EVENTS = [
    {"order_no": 1_700_000_000 + n, "ts": 1_700_000_000 + n, "user": {"id": f"ü{n % 7}"}, "tags": ["a"]}
    for n in range(20)
]
ACCESS = '10.0.0.%d - - [17/May/2015:10:05:03 +0000] "GET / HTTP/1.1" 200 5 "-" "curl"\n'


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def config_for(tmp_path, file=None, brokers=None, topic=None, registry=None, properties=(), encoding="utf-8"):
    init(
        InputOptions(file and str(file), brokers, topic, registry, properties),
        encoding,
        1000,
        tmp_path / "new.yaml",
        SystemClock(),
    )
    return tmp_path / "new.yaml"


@pytest.mark.parametrize(
    ("name", "text", "field", "time"),
    [
        ("my events.jsonl", lines(EVENTS), "user.id", "ts"),
        ("array.json", json.dumps(EVENTS, indent=1), "user.id", "ts"),
        ("connect", lines({"schema": {"type": "struct"}, "payload": one} for one in EVENTS), "user.id", "ts"),
        (
            "changes",
            lines({"op": "c", "source": {"db": "a"}, "after": one} for one in EVENTS),
            "user.id",
            "ts",
        ),
        (
            "odd.jsonl",
            lines({"$who: #1": f"u{n % 7}", "a[0]": n, "": 1} for n in range(20)),
            "$value.$who: #1",
            None,
        ),
        (
            "visits.csv",
            "Visits\n\nDay;Straße\n" + "".join(f"2024-01-{n + 1:02};ü{n % 7}\n" for n in range(20)),
            "Straße",
            "Day",
        ),
        ("access.log", "".join(ACCESS % (n % 7) for n in range(20)), "client", "time"),
        ("words.txt", "".join(f"word{n % 7}\n" for n in range(20)), "$value", None),
        ("numbers", "".join(f"{n % 7}\n" for n in range(20)), "$value", None),
    ],
    ids=lambda one: str(one)[:12],
)
def test_the_config_for_a_file_runs_as_it_is(tmp_path, name, text, field, time):
    (file := tmp_path / name).write_text(text, "cp1252")
    config = load_config(config_for(tmp_path, file, encoding="cp1252"))
    [source] = config.sources
    assert (source.sketches[0].field[0].text, source.time and source.time.text) == (field, time)
    report = scan(config, [str(file)], None, False, False, SystemClock())
    [group] = report.answers[0].groups
    assert (group.items, group.answer.readings[0].estimate.value, report.skipped) == (20, 7, {})


def test_the_command_prints_the_config_and_beside_it_the_cardinalities(tmp_path):
    done = sketchpipe("init", "-", input=lines(one | {"note": "\x1b[2J[bold]"} for one in EVENTS))
    assert row(done.stderr, "user.id") == ["100%", 7, "ü0"]
    assert "[bold]" in done.stderr
    (path := tmp_path / "new.yaml").write_text(done.stdout)
    assert load_config(path).sources[0].time.text == "ts"
    assert len(done.stdout.splitlines()) < 15


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "no messages"), (b"{}\n", "nothing to count"), (b"\x07\x02\x03\n", "schema_file")],
)
def test_a_sample_of_no_use_is_refused(tmp_path, data, cause):
    (file := tmp_path / "sample").write_bytes(data)
    with pytest.raises(SketchpipeError, match=cause):
        config_for(tmp_path, file)
    assert not (tmp_path / "new.yaml").exists()


def test_a_config_is_never_overwritten(tmp_path):
    (tmp_path / "new.yaml").write_text("mine")
    with pytest.raises(UsageError, match="exists"):
        config_for(tmp_path, tmp_path / "new.yaml")
    assert (tmp_path / "new.yaml").read_text() == "mine"


def test_a_password_is_written_as_a_variable(tmp_path, capsys):
    (file := tmp_path / "events.jsonl").write_text(lines(EVENTS))
    text = config_for(tmp_path, file, properties=["sasl.password=hunter2"]).read_text()
    assert "sasl.password: ${KAFKA_SASL_PASSWORD}" in text
    assert "hunter2" not in text + capsys.readouterr().err


@pytest.mark.parametrize("format_name", ["json", "avro", "protobuf"])
def test_a_topic_s_format_and_time_are_detected(kafka, tmp_path, edits, format_name):
    topic = kafka.create_topic(partitions=3)
    with LoopbackRegistry() as registry:
        kafka.produce(topic, [None, b"damaged", *edits_as(format_name, edits[:600], registry)])
        if format_name != "json":
            with pytest.raises(UsageError, match="--schema-registry"):
                config_for(tmp_path, brokers=kafka.address, topic=topic)
        config = load_config(config_for(tmp_path, brokers=kafka.address, topic=topic, registry=registry.url))
    [source] = config.sources
    assert (source.format, source.time.text, source.sketches[0].field[0].text) == (
        format_name,
        "time",
        "user",
    )


def test_an_empty_or_misspelt_topic_is_named(kafka, tmp_path):
    topic = kafka.create_topic()
    with pytest.raises(SketchpipeError, match="no messages"):
        config_for(tmp_path, brokers=kafka.address, topic=topic)
    with pytest.raises(UsageError, match=f"did you mean {topic}"):
        config_for(tmp_path, brokers=kafka.address, topic=topic + "x")
