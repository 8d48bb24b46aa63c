import logging

import pytest

from pipeline.core import pacing
from pipeline.core.errors import SettlingError, UnavailableError
from tests.harness.clock import ManualClock


@pytest.fixture
def logged_by(caplog, monkeypatch):
    """Plays (second, cause) pairs to an outage, where None is a success. Gives the seconds of its lines."""
    monkeypatch.setattr(pacing, "log", logging.getLogger("outage"))
    caplog.set_level(logging.INFO, "outage")

    def play(*events):
        clock, seconds = ManualClock(), []
        outage = pacing.Outage("reading", clock)
        for second, cause in events:
            clock.advance(second - clock.monotonic())
            caplog.clear()
            outage.failed(cause) if cause else outage.ended()
            assert outage.ongoing == bool(cause)
            seconds += [second] * len(caplog.records)
        return seconds

    return play


def test_a_failure_is_logged_at_once_then_each_minute_and_when_it_ends(logged_by):
    down = UnavailableError("timed out")
    assert logged_by((0, down), (59, down), (60, "text"), (61, None), (62, None)) == [0, 60, 61]


def test_a_settling_cluster_is_logged_only_if_it_lasts(logged_by):
    leaderless, wrapped = SettlingError("not leader"), UnavailableError("could not write")
    wrapped.__cause__ = leaderless
    assert logged_by((0, leaderless), (9, wrapped), (9, None), (30, leaderless), (31, None)) == []
    assert logged_by((0, leaderless), (10, wrapped), (11, None)) == [10, 11]
    assert logged_by((0, leaderless), (1, UnavailableError("timed out"))) == [1]
