"""Panes that follow a time zone, against a walk from minute to minute."""

from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pipeline.config.window import WindowConfig
from pipeline.core.clock import DAY, HOUR, MINUTE
from pipeline.state.boundaries import boundaries_of
from tests.harness.clock import NOON, at


@pytest.mark.parametrize("slide", ["1m", "20m", "1h", "3h", "1d"])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", "2026-03-29"),
        ("Europe/Berlin", "2026-10-25"),
        ("Australia/Lord_Howe", "2026-04-05"),
        ("America/Havana", "2026-11-01"),
        ("Pacific/Apia", "2011-12-30"),
        ("Africa/Monrovia", "1972-01-07"),
    ],
)
def test_any_shift_across_a_change_finds_the_pane_that_a_walk_finds(zone, change, slide):
    window = WindowConfig.model_validate({"size": "1d", "slide": slide, "timezone": zone})
    length, middle = window.slide.milliseconds, at(f"{change}T00:00Z")

    def period(time):
        offset = datetime.fromtimestamp(time // 1000, ZoneInfo(zone)).utcoffset().total_seconds() * 1000
        return (time + offset) // length, length <= HOUR and offset

    reach = DAY + 6 * length
    starts = [next(run) for _, run in groupby(range(middle - reach, middle + reach, MINUTE), period)][1:]
    boundaries = boundaries_of(window)
    for shift in (0, 1, 2, len(starts) // 2, len(starts) - 1):
        earlier, later = starts[: len(starts) - shift], starts[shift:]
        assert boundaries.starts(np.array(earlier) + 1, shift).tolist() == later
        assert boundaries.starts(np.array(later), -shift).tolist() == earlier


def test_a_month_of_history_asks_the_zone_less_often_than_it_has_panes(monkeypatch):
    boundaries = boundaries_of(
        WindowConfig.model_validate({"size": "1d", "slide": "1m", "timezone": "Europe/Berlin"})
    )
    asked, offset = [], boundaries._offset
    monkeypatch.setattr(boundaries, "_offset", lambda time: asked.append(time) or offset(time))
    times = np.arange(NOON, NOON + 30 * DAY, MINUTE)
    assert (boundaries.starts(times, -1439) == times - 1439 * MINUTE).all()
    assert len(asked) < 1000
