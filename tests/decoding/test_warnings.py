"""What the service logs about input that it cannot use."""

import logging

import pytest

from pipeline.core.messages import Skip
from pipeline.counting.skips import SkipLog
from tests.harness.clock import ManualClock
from tests.harness.decoding import Source, batch_of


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


def test_skips_are_logged_once_a_minute_with_those_in_between_counted(logged):
    clock = ManualClock()
    log = SkipLog(clock)
    for seconds in (0, 30, 31):
        clock.advance(seconds)
        log.note(
            batch_of([None] * 200), [Skip("invalid_json", "not JSON", 7, 2), Skip("no_item", "", 0, 190)]
        )
    start = "skipped topic events partition 0 offset 7 (invalid_json): not JSON"
    assert logged() == [f"{start}; 1 more like it", f"{start}; 3 more like it"]


def test_a_stream_that_is_mostly_skipped_is_named_loudly(logged):
    log = SkipLog(ManualClock())
    for _ in range(40):
        log.note(batch_of([None] * 10), [Skip("invalid_json", "not JSON", 0, 6)])
    assert logged()[1:] == ["MOST OF events IS SKIPPED: 60 in 100 messages, mainly as invalid_json: not JSON"]
