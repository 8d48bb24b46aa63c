"""Tests the warnings of missing fields and of wrong framing, and the schema inference behind them."""

import logging

import pytest

from pipeline.config.format import FormatConfig
from pipeline.decoding.inspection import infer_schema
from pipeline.formats.catalog import Formats
from tests.harness.clock import ManualClock
from tests.harness.decoding import Source, batch_of
from tests.shapes.cases import write_schemas


@pytest.fixture
def logged(caplog):
    caplog.set_level(logging.INFO, "pipeline")
    return lambda: caplog.messages


@pytest.mark.parametrize(
    ("field", "value", "advice"),
    [
        ("userId", {"user_id": 1, "page": 2}, "did you mean user_id?"),
        ("id", {"user": {"id": 1}}, "did you mean user.id?"),
        ("lines[].skus", {"lines": [{"sku": 1}]}, "did you mean lines[].sku?"),
        ("user", {"schema": {}, "payload": {"user": 1}}, "set envelope: connect"),
        ("user", {"payload": {"after": {"user": 1}}}, "set envelope: debezium"),
        ("user", {"user": None}, "always null"),
        ("user", {"a": 1, "\x1b[2J": 2}, "they have a, \\x1b[2J~"),
        ("$key.ids", {}, "did you mean $key.id?"),
        ("$header.Trace", {}, "did you mean $header.trace?"),
    ],
)
def test_a_field_that_is_never_found_is_named_once_with_the_nearest(logged, field, value, advice):
    source = Source(field, field)
    for _ in range(2):
        source.read([value] * 3, [{"id": 1}] * 3, [[("trace", b"1")]] * 3)
    [line] = logged()
    assert line.startswith(f"FIELD NOT FOUND: none of 3 events in events has {field}; ")
    assert advice in line


def test_a_field_that_turns_up_is_reported_and_then_left_alone(logged):
    source = Source("user")
    for value in ({}, {"user": 1}, {}):
        source.read([value])
    assert logged()[1:] == ["the field user has now been found"]


def test_only_messages_that_seem_to_hold_several_events_are_warned_of(tmp_path, caplog):
    write_schemas(tmp_path)
    protobuf = {"format": "protobuf", "schema_file": str(tmp_path / "click.desc")}
    Source("user", **protobuf).read([b"\n\3ann"])
    Source("u", format="text", pattern=r"u=(?P<u>\w+)").read([b"u=a failed\n  at b\n", b"u=b\n"])
    assert caplog.text == ""
    Source("user", **protobuf).read([b"\x08\n\6abcdef"])
    assert "split: length_prefixed" in caplog.text


def test_schema_inference_notes_only_the_beginning_of_a_very_long_name():
    value = {"k" * 1_000_000: [{"a": 1}] * 100_000, "user": 1}
    assert infer_schema(Formats(None, ManualClock()), FormatConfig(), [batch_of([value])]) == {
        "k" * 256 + "...": [None],
        "user": [1],
    }
