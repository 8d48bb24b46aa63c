import json

import pytest

from pipeline.answering.hints import HintLog
from pipeline.core.clock import HOUR
from pipeline.rendering.report_json import report_json
from tests.harness.clock import NOON
from tests.harness.product import sketchpipe, write_config
from tests.harness.streams import Message, Pipeline
from tests.harness.tables import prose

FAILURES = [{"user": "a", "status": 503, "level": "error", "path": "/api/a"}, {"user": "b", "status": 200}]


def hints(pipeline):
    """Returns the hints as an exporter finds them in the checkpoints."""
    for partition in range(len(pipeline.states)):
        pipeline.checkpoint(partition)
    sketch = json.loads(report_json(pipeline.report(pipeline.checkpointed_views())))["sketches"][0]
    return {hint["kind"]: hint["text"] for hint in sketch["hints"]}


def users(keys="", **options):
    return Pipeline(f"name: users, type: distinct, field: user, {keys}", **options)


def test_old_events_are_dated():
    pipeline = users("window: 5m").feed([Message({"user": "a"}, timestamp=NOON - HOUR)])
    (text,) = hints(pipeline).values()
    assert "the newest is from 2026-06-01T11:00:00Z" in text
    assert "clock: stream" in text


@pytest.mark.parametrize("clock", ["wall", "stream"])
def test_timestamps_in_seconds_are_named_even_where_they_fill_a_window(clock):
    pipeline = users("window: 5m", top=f"clock: {clock}").feed(
        [Message({"user": "a"}, timestamp=NOON // 1000)]
    )
    assert "seems to give seconds" in hints(pipeline)["timestamps_in_seconds"]


def test_a_field_that_no_partition_has_gets_the_nearest():
    pipeline = users(partitions=2).feed([{"user_id": 1}] * 3, 0).feed([{"user_id": 1}] * 2, 1)
    assert hints(pipeline) == {"field_not_found": "none of the last 5 events has user; did you mean user_id?"}
    assert hints(pipeline.feed([{"user": 1}], 1)) == {}


def test_a_field_that_was_renamed_is_named_once_the_window_is_empty():
    pipeline = users("window: 5m").feed([{"user": 1}])
    pipeline.wall += HOUR
    pipeline.feed([Message({"visitor": 1}, timestamp=pipeline.wall)] * 1000)
    assert hints(pipeline) == {"field_not_found": "none of the last 1,000 events has user"}


@pytest.mark.parametrize(
    ("where", "ending"),
    [
        ('{status: ">=500"}', 'status was "503", "200"; write status: {gte: 500}'),
        ("{path: /api/*}", 'path was "/api/a"; write path: {prefix: /api/}'),
        ("{level: ERROR}", 'level was "error"; for ERROR, did you mean error?'),
        ("{status: 500}", 'status was "503", "200"'),
    ],
)
def test_a_filter_that_passes_nothing_shows_what_it_saw(where, ending):
    pipeline = users(f"where: {where}").feed(FAILURES * 300)
    pipeline.checkpoint()
    pipeline.crash()
    text = f"the filter has passed none of the last 1,200 events; {ending}"
    assert hints(pipeline.feed(FAILURES * 300)) == {"filter_passes_nothing": text}


def test_a_filter_is_not_blamed_for_what_it_passed():
    assert list(hints(users("where: {status: 503}").feed([{"status": 503}, {"status": 1, "user": "a"}]))) == [
        "skipped"
    ]


def test_values_are_shown_short_and_escaped():
    (text,) = hints(
        users("where: {note: x}").feed([{"user": 1, "note": "\x1b[2J\ud800" + "y" * 5000}])
    ).values()
    assert "\\x1b[2J\\ud800y" in text
    assert len(text) < 250


def test_other_empty_answers_say_what_is_known():
    assert hints(users()) == {"no_messages": "it has had no message yet"}
    assert hints(users().feed([b"{", b"{"])) == {"skipped": "2 were skipped, 2 of them as invalid_json"}


def test_the_log_warns_once_and_never_of_a_topic_that_has_only_gone_quiet(caplog):
    old, quiet = (
        users("window: 5m").feed([Message({"user": "a"}, timestamp=at)]) for at in (NOON - HOUR, NOON)
    )
    for pipeline in (old, quiet):
        hint_log = HintLog()
        for _ in range(3):
            hint_log.log_new(pipeline.report())
            pipeline.wall += HOUR
    assert [message[:38] for message in caplog.messages] == ["sketch users: all events are older tha"]


def test_scan_says_why(tmp_path):
    sketch = {"name": "failing", "type": "distinct", "field": "user", "where": {"status": ">=500"}}
    events = "\n".join(map(json.dumps, FAILURES * 1000))
    done = sketchpipe("scan", write_config(tmp_path, [sketch]), "-", input=events)
    assert "! the filter has passed none of the last 2,000 events" in prose(done.stdout)
    assert "write status: {gte: 500}" in done.stderr


def test_the_service_and_query_say_why(kafka, start, tmp_path):
    kafka.produce(topic := kafka.create_topic(), [{"user": "a"}], timestamp=1_741_000_000)
    sketch = {"name": "users", "type": "distinct", "field": "user", "window": "5m"}
    service = start(config := write_config(tmp_path, [sketch], kafka.address, topic))
    service.await_log("WARNING sketch users: the newest Kafka timestamp is from 1970-01-21")
    assert "! the newest Kafka timestamp is from 1970-01-21" in prose(sketchpipe("query", config).stdout)
