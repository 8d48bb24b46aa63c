"""Tests the forms of event times, their zones, and times that have no year."""

import time
from collections import defaultdict
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, available_timezones

import pytest

from pipeline.core.clock import DAY
from pipeline.decoding.times import TimeReader, zone_named
from tests.harness.clock import NOON, ManualClock
from tests.harness.decoding import Source

MOMENT = 1_442_018_818_771
SECOND = 1_442_018_818_000
FORMS = [
    (1_442_018_818, SECOND),
    (1_442_018_818.771, MOMENT),
    (MOMENT, MOMENT),
    (float(MOMENT), MOMENT),
    (1_442_018_818_771_999, MOMENT),
    (1_442_018_818_771_999_999, MOMENT),
    ("1442018818", SECOND),
    ("1442018818.771", MOMENT),
    ("1442018818771", MOMENT),
    ("1442018818771999999", MOMENT),
    ("1.442018818771E12", MOMENT),
    # These digits also read as an ISO date and time.
    ("1701011212345", 1_701_011_212_345),
    ("2015-09-12T00:46:58.771Z", MOMENT),
    ("2015-09-12t00:46:58.771z", MOMENT),
    ("2015-09-12T00:46:58.771999999Z", MOMENT),
    ("2015-09-12T02:46:58.771+02:00", MOMENT),
    ("2015-09-11T19:46:58,771-0500", MOMENT),
    ("2015-09-12 00:46:58.771", MOMENT),
    ("2015-09-12 00:46:58 UTC", SECOND),
    ("2015-09-12 02:46:58 +0200", SECOND),
    ("2015-09-12T02:46:58.771+02:00[Europe/Berlin]", MOMENT),
    (" 2015-09-12T00:46:58 ", SECOND),
    ("20150912T004658Z", SECOND),
    ("2015-09-12", 1_442_016_000_000),
    (b"1442018818771", MOMENT),
]
UNREADABLE = [
    None,
    "",
    "soon",
    True,
    -5,
    "-5",
    10**30,
    float("nan"),
    float("inf"),
    [1],
    {},
    "2015-13-01",
    "١٢٣",
]


@pytest.mark.parametrize(("value", "expected"), FORMS)
def test_a_column_of_one_form(value, expected):
    assert TimeReader(ManualClock())([value, value]).tolist() == [expected, expected]


@pytest.mark.parametrize("value", UNREADABLE)
def test_a_column_of_one_unreadable_form(value):
    assert (TimeReader(ManualClock())([value, value]) < 0).all()


@pytest.mark.parametrize("kinds", [str, int, object])
def test_forms_mix_in_one_column(kinds):
    forms = [form for form in FORMS if isinstance(form[0], kinds)]
    assert TimeReader(ManualClock())([value for value, _ in forms]).tolist() == [
        expected for _, expected in forms
    ]
    with_bad = TimeReader(ManualClock())([*(value for value, _ in forms), *UNREADABLE]).tolist()
    assert [time for time in with_bad if time >= 0] == [expected for _, expected in forms]


def test_the_timezone_applies_only_where_the_text_has_none():
    read = TimeReader(ManualClock(), timezone="Europe/Berlin")
    for value in ("2015-09-12 02:46:58", "2015-09-12T00:46:58Z", SECOND):
        assert read([value]).tolist() == [SECOND]


@pytest.mark.parametrize(
    ("time_format", "zone", "value"),
    [
        ("%d/%b/%Y:%H:%M:%S %z", None, "12/Sep/2015:02:46:58 +0200"),
        ("%d.%m.%Y %H:%M:%S", "Europe/Berlin", "12.09.2015 02:46:58"),
        ("%Y%m%d%H%M%S", None, 20150912004658),
    ],
)
def test_time_format_reads_the_rest(time_format, zone, value):
    readable, unreadable = TimeReader(ManualClock(), time_format, zone)([value, "soon"]).tolist()
    assert readable == SECOND
    assert unreadable < 0


@pytest.mark.parametrize("time_format", [None, "%Y-%m-%d %H:%M:%S %Z"])
@pytest.mark.parametrize(
    ("zone", "text"),
    [
        ("Asia/Tokyo", "2015-09-12 00:46:58 utc"),
        ("Asia/Tokyo", "2015-09-12 02:46:58 CEST"),
        (None, "2015-09-11 20:46:58 America/New_York"),
        (None, "2015-09-12 06:16:58 GMT+05:30"),
        ("Asia/Shanghai", "2015-09-12 08:46:58 CST"),
        ("Asia/Riyadh", "2015-09-12 03:46:58 AST"),
        ("America/Halifax", "2015-09-11 20:46:58 AST"),
        ("Asia/Dhaka", "2015-09-12 06:46:58 BST"),
        ("America/Chicago", "2015-09-11 18:46:58 CST"),
    ],
)
def test_a_named_zone_is_honoured(time_format, zone, text):
    assert TimeReader(ManualClock(), time_format, zone)([text]).tolist() == [SECOND]


def test_an_offset_outranks_a_name_and_a_name_in_brackets_counts():
    read = TimeReader(ManualClock())(["2015-09-12 08:46:58 +0800 CST", "2015-09-12T02:46:58[Europe/Berlin]"])
    assert read.tolist() == [SECOND, SECOND]


@pytest.mark.parametrize("name", ["CST", "IST", "AST", "XYZ"])
def test_a_zone_with_no_one_meaning_is_refused_with_advice_whatever_the_host_s_is(name, monkeypatch, request):
    request.addfinalizer(time.tzset)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", f"{name}-8")
        time.tzset()
        source = Source({"field": "t", "window": "1h"}, time="t", time_format="%a %b %d %H:%M:%S %Z %Y")
        read = source.read([{"t": f"Sat Sep 12 00:46:58 {zone} 2015"} for zone in (name, "GMT")])
    assert (read.times, read.skipped) == ([SECOND], {"bad_time": 1})
    assert "`timezone`" in read.causes


def test_every_abbreviation_has_one_meaning_in_the_tz_database():
    meanings = defaultdict(set)
    for zone in map(ZoneInfo, available_timezones()):
        for moment in (datetime(2025, 1, 15, tzinfo=zone), datetime(2025, 7, 15, tzinfo=zone)):
            meanings[moment.tzname().upper()].add(moment.utcoffset())
    known = {name: zone for name in meanings if name.isalpha() and (zone := zone_named(name, moment, UTC))}
    assert len(known) > 40
    assert {name: {zone.utcoffset(None)} for name, zone in known.items()} == {
        name: meanings[name] for name in known
    }


@pytest.mark.parametrize(
    ("time_format", "text", "sent", "expected"),
    [
        (None, "Jan  1 00:00:02", "2024-12-31T23:59:59Z", "2025-01-01T00:00:02Z"),
        (None, "Feb 29 12:00:00.5", "2025-01-01T00:00:00Z", "2024-02-29T12:00:00.5Z"),
        (None, "Mar  3 2021 12:00:00 CET", "2025-01-01T00:00:00Z", "2021-03-03T11:00:00Z"),
        ("%m%d %H:%M:%S", "1231 23:59:58", "2025-01-01T00:00:05Z", "2024-12-31T23:59:58Z"),
    ],
)
def test_a_time_with_no_year_is_near_its_kafka_timestamp(time_format, text, sent, expected):
    assert TimeReader(ManualClock(), time_format)(
        [text], lambda: TimeReader(ManualClock())([sent])
    ) == TimeReader(ManualClock())([expected])


@pytest.mark.parametrize("days_ago", [0, 300, 360])
def test_a_time_with_no_year_and_no_timestamp_is_from_the_last_twelve_months(days_ago):
    then = NOON - days_ago * DAY
    text = f"{datetime.fromtimestamp(then // 1000, UTC):%b %d %H:%M:%S}"
    assert TimeReader(ManualClock(NOON))([text]).tolist() == [then]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2015-09-12+02:00", "2015-09-11T22:00:00Z"),
        ("2015-09-12-05:00", "2015-09-12T05:00:00Z"),
        ("2015-09-12Z", "2015-09-12T00:00:00Z"),
        ("Sep 12 2015 10:00:00 +0200", "2015-09-12T08:00:00Z"),
    ],
)
def test_an_offset_counts_after_a_date_and_in_syslog(text, meant):
    assert TimeReader(ManualClock())([text]).tolist() == TimeReader(ManualClock())([meant]).tolist() != [-1]
