"""`look` and `scan --topics`. tests/faults/test_security.py runs them with the right to read alone."""

import json
import signal
import subprocess
import time

import pytest
from confluent_kafka import Producer

from pipeline.commands.look.question import Question
from pipeline.core.errors import UsageError
from tests.harness.product import COMMAND, environment, sketchpipe, write_config
from tests.harness.registry import LoopbackRegistry, avro_record
from tests.harness.scrape import Scrape
from tests.harness.tables import prose, row, rows
from tests.harness.terminal import Terminal
from tests.harness.waiting import PATIENCE_SECONDS, wait_for

CLICKS = [
    {"user": user, "status": 500 if user == "bob" else 200} for user in ["ann"] * 6 + ["bob"] * 3 + ["cy"]
]
HOSTILE = ["\x1b]0;title\x07", "\x9b2J", "a\rb\nc", "\u202eevil", "漢字" * 100, "[red]x[/red]", " ", ""]


def as_lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def look(kafka, topic, *arguments, **options):
    return sketchpipe("look", "--brokers", kafka.address, "--topic", topic, *arguments, **options)


def minutes_ago(minutes):
    return round(1000 * (time.time() - 60 * minutes))


@pytest.fixture(scope="module")
def clicks(kafka):
    kafka.produce(topic := kafka.create_topic(partitions=3), CLICKS)
    return topic


def test_a_field_gets_its_distinct_count_unevenness_and_top_values(kafka, clicks):
    done = look(kafka, clicks, "user", "--top", 2)
    assert f"{clicks}: 10 messages of json in 3 partitions" in prose(done.stdout)
    assert "user: 10 values, 3 distinct as uneven as 2.2 equally busy values" in prose(done.stdout)
    assert rows(done.stdout)[-2:] == [["ann", 6, "60.0%"], ["bob", 3, "30.0%"]]
    assert done.stderr == ""
    assert [name for name in kafka.admin.list_topics().topics if clicks in name] == [clicks]
    assert [one for one in kafka.admin.list_consumer_groups().result().valid if clicks in one.group_id] == []


def test_a_filter_and_the_other_outputs(kafka, clicks):
    scrape = Scrape(look(kafka, clicks, "user", "--where", "status<500", "-o", "prometheus").stdout)
    assert scrape.value("distinct", sketch="user.distinct") == 2
    assert scrape.by("item", "heavy_hitter") == {"ann": 6}


def test_a_misspelt_topic_or_field_gets_a_suggestion(kafka, clicks):
    assert f"did you mean {clicks}" in look(kafka, clicks[:-1], "user", status=2).stderr
    assert "did you mean user?" in prose(look(kafka, clicks, "usr").stdout)
    done = look(kafka, clicks, "--where", "user=anne")
    assert (prose(done.stdout).count("did you mean ann?"), done.stderr) == (1, "")


def test_with_no_field_it_names_the_key_that_makes_the_partitions_uneven(kafka):
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, CLICKS * 30)
    assert "The partitions are evenly loaded: from 100 to 100" in prose(look(kafka, topic).stdout)
    kafka.produce(topic, CLICKS * 30, partition=1, key=b"hot")
    output = look(kafka, topic).stdout
    assert row(output, "user") == [600, 3, 2.2, "ann", "60.0%"]
    assert row(output, "$key") == [300, 1, 1, "hot", "100.0%"]
    assert row(output, 1) == [400, "2.0x", "hot", "75.0%"]


def test_it_reads_as_far_back_as_asked(kafka):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, [{"user": "old"}] * 100, timestamp=minutes_ago(180))
    kafka.produce(topic, [{"user": "new"}] * 40, partition=0, timestamp=minutes_ago(30))
    for extent, amount in ((("--last", "1h"), 40), (("--messages", 30), 30)):
        output = look(kafka, topic, "user", *extent).stdout
        assert rows(output)[-2:] == [["value", "count", "share"], ["new", amount, "100.0%"]]
    assert "the newest 30 messages" in prose(output)


def test_it_counts_committed_messages_and_does_not_wait_for_an_open_transaction(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    assert prose(look(kafka, topic, "user").stdout) == f"{topic}: 0 messages in 2 partitions"
    producer = kafka.begin_transaction(timeout_seconds=600)
    for user, end in (
        ("kept", producer.commit_transaction),
        ("aborted", producer.abort_transaction),
        ("open", None),
    ):
        for number in range(10):
            producer.produce(topic, json.dumps({"user": user}), partition=number % 2)
        producer.flush()
        if end:
            end()
            producer.begin_transaction()
    try:
        assert rows(look(kafka, topic, "user").stdout)[-2:] == [
            ["value", "count", "share"],
            ["kept", 10, "100.0%"],
        ]
        assert "A larger --messages reads further back" in prose(look(kafka, topic, "--messages", 2).stdout)
        config = write_config(tmp_path, address=kafka.address, topics=topic)
        scrape = Scrape(sketchpipe("scan", config, "--topics", "-o", "prometheus").stdout)
        assert scrape.by("item", "heavy_hitter") == {"kept": 10}
    finally:
        producer.abort_transaction()


def test_it_ends_on_a_compacted_topic(kafka):
    eager = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    topic = kafka.create_topic(settings=eager)
    producer = Producer(kafka.properties)
    for number in range(100):
        producer.produce(topic, json.dumps({"user": number % 5}), key=str(number % 5))

    def is_compacted():
        producer.produce(topic, None, key="gone")
        producer.flush()
        return sum(bool(message.value()) for message in kafka.read(topic)) == 5

    wait_for(is_compacted, "compaction", interval=0.5)
    assert "user: 5 values, 5 distinct" in prose(look(kafka, topic, "user").stdout)


def test_it_finds_the_format(kafka):
    topic = kafka.create_topic()
    with LoopbackRegistry() as registry:
        kafka.produce(topic, map(registry.avro(avro_record("Click", user="string", status="int")), CLICKS))
        assert "--schema-registry" in look(kafka, topic, "user", status=2).stderr
        assert row(look(kafka, topic, "user", "--schema-registry", registry.url).stdout, "ann")[0] == 6
    for text in ("user,n\nann,1\nann,2\n", "user=ann n=1\nuser=ann n=2\n"):
        assert row(sketchpipe("look", "user", "--file", "-", input=text).stdout, "ann")[0] == 2


def test_a_few_odd_messages_do_not_decide_the_format(kafka):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, [b"garbage"] * 200, partition=0)
    kafka.produce(topic, CLICKS * 200, partition=1)
    output = look(kafka, topic, "user").stdout
    assert (row(output, "ann")[0], "skipped 200" in prose(output)) == (1200, True)


def test_values_that_cannot_be_read_leave_the_keys_to_show(kafka):
    kafka.produce(topic := kafka.create_topic(), [b"\x07\x02\xff"] * 5, key=(42).to_bytes(8))
    done = look(kafka, topic)
    assert row(done.stdout, "$key") == [5, 1, 1, 42, "100.0%"]
    assert "only the keys are shown: the messages are neither text" in done.stderr


def test_what_looks_like_a_variable_is_taken_as_it_stands():
    arguments = "look", "a${HOME}x", "--where", "b=${HOME}", "--file", "-"
    output = sketchpipe(*arguments, input=as_lines([{"a${HOME}x": "found", "b": "${HOME}"}])).stdout
    assert row(output, "found")[0] == 1


def test_follow_says_when_the_topic_is_lost(kafka):
    kafka.produce(topic := kafka.create_topic(), CLICKS)
    with Terminal("look", "user", "--brokers", kafka.address, "--topic", topic, "--follow") as terminal:
        terminal.await_text("user: 10 values")
        kafka.delete_topic(topic)
        terminal.await_text("PARTIAL: could not")
        terminal.interrupt()
        assert terminal.finish() == 130


def test_scan_reads_a_config_s_topics_and_says_when_a_window_reaches_further_back(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, CLICKS, timestamp=minutes_ago(180))
    kafka.produce(topic, CLICKS)
    sketches = [{"name": f"in_{size}", "type": "count", "window": size} for size in ("10m", "1d")]
    config = write_config(tmp_path, sketches, kafka.address, topic, name=f"{topic}-scan")

    def answers(*arguments):
        report = json.loads(sketchpipe("scan", config, "--topics", "-o", "json", *arguments).stdout)
        return [(one["groups"][0]["items"], one["groups"][0]["incomplete"]) for one in report["sketches"]]

    assert answers() == [(10, []), (20, [])]
    assert answers("--last", "1h") == [(10, []), (10, ["began_late"])]
    assert [name for name in kafka.admin.list_topics().topics if topic in name] == [topic]


def test_follow_redraws_in_place_until_ctrl_c(kafka):
    topic = kafka.create_topic()
    with Terminal("look", "user", "--brokers", kafka.address, "--topic", topic, "--follow") as terminal:
        terminal.await_text("waiting for a first message")
        kafka.produce(topic, CLICKS)
        terminal.await_text("user: 10 values")
        kafka.produce(topic, [{"user": HOSTILE[0]}] * 10)
        terminal.await_text("user: 20 values")
        terminal.interrupt()
        assert terminal.finish() == 0
    cursor_up = "\x1b[1A"
    assert cursor_up in terminal.written
    assert HOSTILE[0] not in terminal.written


@pytest.mark.parametrize("copies", [2000, 1])
def test_ctrl_c_prints_the_answer_so_far(copies):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*COMMAND, "look", "user", "--file", "-"]
    with subprocess.Popen(command, env=environment(), text=True, **pipes) as process:
        # This is more than a pipe holds, so the write ends only once the command is reading.
        process.stdin.write(as_lines(one | {"pad": "x" * (50_000 // copies)} for one in CLICKS * copies))
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=PATIENCE_SECONDS)
    assert (process.returncode, errors) == (130, "")
    assert "PARTIAL: only a part of the input has been read" in prose(output)
    assert 0 < row(output, "ann")[0] <= 6 * copies


@pytest.mark.parametrize("fields", [(), ("user",), ("user", "--where", "user=nobody"), ("absent",)])
def test_no_text_of_a_message_reaches_the_terminal_as_a_control_code(fields):
    events = as_lines({"user": text, text: 1} for text in HOSTILE * 2) + "\x1b[2J\n"
    done = sketchpipe("look", "--file", "-", *fields, input=events)
    assert "17 messages" in prose(done.stdout)
    assert not set("\x1b\x07\x9b\r\u202e") & set(done.stdout + done.stderr)


@pytest.mark.parametrize(
    ("conditions", "where"),
    [
        (["a=1", "a==2", "b!=x=y"], {"a": {"in": ["1", "2"]}, "b": {"not": ["x=y"]}}),
        (["n >= 5", "n<9"], {"n": {"gte": "5", "lt": "9"}}),
        (["tags[key=env].value=prod"], {"tags[key=env].value": {"in": ["prod"]}}),
    ],
)
def test_conditions(conditions, where):
    assert Question((), conditions, 10).where == where


@pytest.mark.parametrize("condition", ["status", "=5", "status>high", "a..b=1"])
def test_a_wrong_condition_is_refused(condition):
    with pytest.raises(UsageError):
        Question((), [condition], 10).paths()
