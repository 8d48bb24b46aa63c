"""Tests what the service logs about the messages that it skips."""

import logging

import pytest

from pipeline.core.messages import Skip
from pipeline.counting.skips import SkipLog
from tests.harness.clock import ManualClock
from tests.harness.decoding import batch_of


@pytest.fixture
def logged(caplog):
    caplog.set_level(logging.INFO, "pipeline")
    return lambda: caplog.messages


def test_skips_are_logged_once_a_minute_with_those_in_between_counted(logged):
    clock = ManualClock()
    log = SkipLog(clock)
    for seconds in (0, 30, 31):
        clock.advance(seconds)
        log.record(
            batch_of([None] * 200), [Skip("invalid_json", "not JSON", 7, 2), Skip("no_item", "", 0, 190)]
        )
    start = "skipped topic events partition 0 offset 7 (invalid_json): not JSON"
    assert logged() == [f"{start}; 1 more like it", f"{start}; 3 more like it"]


def test_a_stream_that_is_mostly_skipped_is_named_loudly(logged):
    log = SkipLog(ManualClock())
    for _ in range(40):
        log.record(batch_of([None] * 10), [Skip("invalid_json", "not JSON", 0, 6)])
    assert logged()[1:] == ["MOST OF events IS SKIPPED: 60 in 100 messages, mainly as invalid_json: not JSON"]
