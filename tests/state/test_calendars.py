from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.config.window import WindowConfig
from pipeline.core.clock import DAY
from pipeline.core.errors import UsageError
from pipeline.rendering.output import print_report
from pipeline.state.boundaries import boundaries_of
from tests.harness.clock import at
from tests.harness.streams import Pipeline

BERLIN = "timezone: Europe/Berlin"


def windowed(window):
    return Pipeline(f"name: users, type: distinct, field: user, window: {window}", source="time: ts")


@pytest.mark.parametrize(
    ("window", "label", "start", "end"),
    [
        ("calendar: day", "day", "2024-02-29T00:00Z", "2024-03-01T00:00Z"),
        (f"calendar: day, {BERLIN}", "day", "2026-03-29T00:00+01:00", "2026-03-30T00:00+02:00"),
        (f"calendar: week, {BERLIN}", "week", "2026-10-19T00:00+02:00", "2026-10-26T00:00+01:00"),
        ("calendar: week", "week", "2025-12-29T00:00Z", "2026-01-05T00:00Z"),
        ("calendar: month", "month", "2024-02-01T00:00Z", "2024-03-01T00:00Z"),
        ("calendar: month", "month", "2100-02-01T00:00Z", "2100-03-01T00:00Z"),
        (f"calendar: month, {BERLIN}", "month", "2026-03-01T00:00+01:00", "2026-04-01T00:00+02:00"),
        ("calendar: month, offset: 14d", "month", "2025-12-15T00:00Z", "2026-01-15T00:00Z"),
        ("calendar: week, offset: 6d", "week", "2026-05-31T00:00Z", "2026-06-07T00:00Z"),
        (f"calendar: day, offset: 6h, {BERLIN}", "day", "2026-03-28T06:00+01:00", "2026-03-29T06:00+02:00"),
        (
            f"size: 1d, slide: 1d, offset: 6h, {BERLIN}",
            "1d",
            "2026-10-24T06:00+02:00",
            "2026-10-25T06:00+01:00",
        ),
        # Half past two comes twice, and the first counts.
        (
            f"calendar: day, offset: 2h30m, {BERLIN}",
            "day",
            "2026-10-25T02:30+02:00",
            "2026-10-26T02:30+01:00",
        ),
        (
            f"size: 1h, slide: 1h, offset: 15m, {BERLIN}",
            "1h",
            "2026-10-25T02:15+02:00",
            "2026-10-25T02:15+01:00",
        ),
        ("size: 8h, slide: 8h, offset: 6h", "8h", "2026-06-01T22:00Z", "2026-06-02T06:00Z"),
        (
            "calendar: day, timezone: America/Havana",
            "day",
            "2026-03-08T01:00-04:00",
            "2026-03-09T00:00-04:00",
        ),
        # Samoa had no 30 December.
        ("calendar: day, timezone: Pacific/Apia", "day", "2011-12-29T00:00-10:00", "2011-12-31T00:00+14:00"),
    ],
)
def test_a_period_runs_from_boundary_to_boundary(window, label, start, end):
    start, end = at(start), at(end)
    pipeline = windowed(f"{{{window}}}")
    pipeline.wall = end + 1
    scrape = pipeline.feed([{"ts": time, "user": time} for time in (start - 1, start, end - 1, end)]).scrape()
    assert scrape.by("period", "distinct", window=label) == {"previous": 2, "current": 1}
    assert scrape.by("period", "window_start_timestamp_seconds") == {
        "previous": start / 1000,
        "current": end / 1000,
    }


@given(
    st.sampled_from(["day", "week", "month"]),
    st.sampled_from(
        ["UTC", "Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Pacific/Kiritimati"]
    ),
    st.lists(st.integers(0, 25_000 * DAY), min_size=1, max_size=5),
)
def test_a_time_is_in_the_period_of_its_local_date(calendar, zone, times):
    def period(time):
        date = datetime.fromtimestamp(time // 1000, ZoneInfo(zone)).date()
        return {"day": date, "week": date - timedelta(date.weekday()), "month": date.replace(day=1)}[calendar]

    boundaries = boundaries_of(WindowConfig(calendar=calendar, timezone=zone))
    for time, start, end in zip(
        times, boundaries.starts(np.array(times)), boundaries.starts(np.array(times), 1), strict=True
    ):
        assert (
            period(int(start) - 1)
            < period(int(start))
            == period(time)
            == period(int(end) - 1)
            < period(int(end))
        )


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ("month", r"write \{calendar: month\}"),
        ("{calendar: monthly}", "did you mean month"),
        ("{calendar: day, size: 1d}", "size: a calendar period has its own length"),
        ("{calendar: month, offset: 28d}", "offset: must be less than 28d"),
        ("{size: 1d, offset: 6h}", "offset: .* add slide: 1d"),
        ("{timezone: UTC}", "size: is required"),
    ],
)
def test_mistakes_are_named(window, message):
    with pytest.raises(UsageError, match=message):
        windowed(window)


def test_a_sliding_window_shows_what_it_really_covers(capsys):
    report = windowed("30d").report()
    print_report(report, "table")
    print_report(report, "json")
    shown = capsys.readouterr().out
    assert "(27.5d to 30d)" in shown
    assert '"window_covers":[2376000.0,2592000.0]' in shown
