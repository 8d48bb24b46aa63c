import numpy as np
import pytest

from pipeline.config.window import WindowConfig
from pipeline.core.clock import DAY, HOUR, MINUTE, SECOND
from pipeline.state.boundaries import boundaries_of
from tests.harness.clock import NOON, at
from tests.harness.streams import Message, Pipeline

HISTORY = at("2015-09-12T10:00:00Z")


def windowed(window="1m", extra="", **options):
    sketch = f"name: users, type: distinct, field: user, window: {window}, {extra}"
    return Pipeline(sketch, source="time: ts", **options)


def visits(*times):
    return [{"ts": time, "user": f"user at {time}"} for time in times]


def span(scrape, **labels):
    return tuple(
        scrape.value(f"window_{edge}_timestamp_seconds", **labels) * 1000 for edge in ("start", "end")
    )


def test_a_sliding_window_is_twelve_panes_with_the_open_one():
    scrape = windowed().feed(visits(NOON - 55_001, NOON - 55_000, NOON)).scrape()
    assert scrape.value("items", window="1m") == 2
    assert span(scrape) == (NOON - 55 * SECOND, NOON + 5 * SECOND)


def test_the_kafka_timestamp_is_the_default_time():
    pipeline = Pipeline("name: users, type: distinct, field: user, window: 1m")
    pipeline.feed([Message({"user": "a"}, timestamp=time) for time in (NOON - HOUR, NOON, -1)])
    assert pipeline.scrape().value("items") == 1
    assert pipeline.skipped() == {"bad_time": 1}


def test_an_idle_topic_decays_to_zero_and_its_groups_go():
    plain, grouped = windowed().feed(visits(NOON)), windowed(extra="group_by: user").feed(visits(NOON))
    assert plain.scrape().value("distinct") == grouped.scrape().value("distinct") == 1
    plain.wall = grouped.wall = NOON + MINUTE
    assert plain.scrape().value("distinct") == 0
    assert grouped.scrape().select("distinct") == []


@pytest.mark.parametrize("clock", ["wall", "stream"])
def test_an_idle_or_lagging_partition_stalls_nothing(clock):
    pipeline = windowed(partitions=3, top=f"clock: {clock}")
    pipeline.feed(visits(NOON - 1, NOON), 0).feed(visits(NOON - HOUR), 1)
    assert pipeline.scrape().value("items") == 2
    assert pipeline.feed(visits(NOON - HOUR + 1, NOON - 2), 1).scrape().value("items") == 3
    assert pipeline.skipped() == {}


@pytest.mark.parametrize("one_by_one", [False, True])
@pytest.mark.parametrize(("clock", "base"), [("wall", NOON), ("stream", NOON), ("stream", HISTORY)])
@pytest.mark.parametrize(("ahead", "skipped"), [(DAY, {"future": 1}), (MINUTE + 6 * SECOND, {})])
def test_one_event_ahead_of_the_wall_clock_expires_nothing(clock, base, ahead, skipped, one_by_one):
    pipeline = windowed(top=f"clock: {clock}")
    events = visits(base - 2, base - 1, NOON + ahead, base - 30 * SECOND)
    for batch in [[event] for event in events] if one_by_one else [events]:
        pipeline.feed(batch)
    assert pipeline.scrape().value("items") == 3
    assert pipeline.skipped() == skipped


def test_an_early_event_counts_when_its_time_comes():
    pipeline = windowed().feed(visits(NOON + 2 * MINUTE))
    assert pipeline.scrape().value("items") == 0
    pipeline.wall += 2 * MINUTE
    assert pipeline.scrape().value("items") == 1


def test_panes_expire_under_a_producer_whose_clock_is_always_fast():
    pipeline = windowed()
    for _ in range(100):
        pipeline.wall += 5 * SECOND
        pipeline.feed(visits(pipeline.wall + 2 * SECOND)).checkpoint()
    (sketch,) = pipeline.states[0].sketches.values()
    assert len(sketch.panes) == 12


def test_a_wrong_date_under_the_streams_clock_is_named(caplog):
    pipeline = windowed(top="clock: stream")
    pipeline.feed(visits(HISTORY, HISTORY + 365 * DAY)).checkpoint()
    pipeline.crash()
    pipeline.feed(visits(HISTORY + 1, HISTORY + 2))
    assert pipeline.skipped() == {"late": 2}
    assert "offset 2 (late)" in caplog.text
    assert "moved by events[0] offset 1 (2016-09-11T10:00:00Z)" in caplog.text


def test_an_unreadable_time_keeps_a_message_out_of_windowed_sketches_only():
    sketches = (
        "name: recent, type: distinct, field: user, window: 1m",
        "name: ever, type: distinct, field: user",
    )
    pipeline = Pipeline(*sketches, source="time: ts").feed([*visits("yesterday", NOON), {"user": "x"}])
    scrape = pipeline.scrape()
    assert scrape.by("sketch", "items") == {"recent": 1, "ever": 3}
    assert scrape.by("sketch", "skipped_total", reason="bad_time") == {"recent": 2}


@pytest.mark.parametrize(
    ("zone", "day_start", "hours"),
    [
        ("Europe/Berlin", "2026-03-29T00:00:00+01:00", 23),
        ("Europe/Berlin", "2026-10-25T00:00:00+02:00", 25),
        ("Asia/Kathmandu", "2026-06-01T00:00:00+05:45", 24),
        ("Australia/Lord_Howe", "2026-04-05T00:00:00+11:00", 24.5),
        # In Havana, midnight is skipped in spring and comes twice in autumn.
        ("America/Havana", "2026-03-08T01:00:00-04:00", 23),
        ("America/Havana", "2026-11-01T00:00:00-04:00", 25),
    ],
)
def test_a_local_day_follows_the_clocks(zone, day_start, hours):
    start = at(day_start)
    end = start + int(hours * HOUR)
    pipeline = windowed(f"{{size: 1d, slide: 1d, timezone: {zone}}}")
    pipeline.wall = end + 1
    scrape = pipeline.feed(visits(start - 1, start, start + HOUR, end - 1, end)).scrape()
    assert scrape.by("period", "distinct", window="1d") == {"previous": 3, "current": 1}
    assert span(scrape, period="previous") == (start, end)
    assert span(scrape, period="current") == (end, end + DAY)


@pytest.mark.parametrize("slide", ["15m", "1h"])
@pytest.mark.parametrize("night", ["2026-03-29T00:00:00Z", "2026-10-25T00:00:00Z"])
def test_short_local_panes_keep_their_length_when_the_clocks_change(slide, night):
    window = WindowConfig(size=slide, slide=slide, timezone="Europe/Berlin")
    times = np.arange(at(night) - 3 * HOUR, at(night) + 4 * HOUR, 7 * MINUTE + 1)
    length = window.size.milliseconds
    for shift in (0, -1, 2):
        assert (boundaries_of(window).starts(times, shift) == (times // length + shift) * length).all()


def test_panes_that_are_not_whole_milliseconds_tile_the_window():
    boundaries = boundaries_of(WindowConfig(size="10s"))
    times = np.arange(NOON, NOON + 10 * SECOND)
    starts = boundaries.starts(times)
    assert len(set(starts.tolist())) == 12
    assert (starts <= times).all()
    assert (boundaries.starts(starts) == starts).all()
    assert (boundaries.starts(times, 12) == starts + 10 * SECOND).all()


@pytest.mark.parametrize("clock", ["wall", "stream"])
@pytest.mark.parametrize("between", [None, HISTORY, NOON + DAY])
def test_panes_expire_under_a_fast_clock_whatever_comes_between_its_events(clock, between):
    pipeline = windowed("{size: 1s, slide: 100ms}", top=f"clock: {clock}")
    for _ in range(200):
        pipeline.wall += 100
        pipeline.feed(visits(pipeline.wall + 3 * SECOND, between))
    pipeline.checkpoint()
    (sketch,) = pipeline.states[0].sketches.values()
    assert len(sketch.panes) == 10 + 30


def test_two_strays_far_apart_do_not_move_the_streams_clock():
    pipeline = windowed(top="clock: stream").feed(
        visits(HISTORY, NOON + 1, HISTORY + 1, NOON + 2, HISTORY + 2)
    )
    assert (pipeline.scrape().value("items"), pipeline.skipped()) == (3, {})


def test_a_checkpoint_rewrites_only_the_cells_that_changed():
    pipeline = windowed(extra="group_by: country")

    def written(*events):
        pipeline.feed([{"ts": time, "country": country, "user": str(time)} for time, country in events])
        *pieces, (manifest, _) = pipeline.checkpoint()
        assert manifest == b"events/0/manifest/0"
        return sum(value is not None for _, value in pieces), sum(value is None for _, value in pieces)

    assert written((NOON - 50 * SECOND, "DE"), (NOON - 2, "DE"), (NOON - 2, "NO")) == (3, 0)
    assert written() == (0, 0)
    assert written((NOON - 1, "NO")) == (1, 0)
    pipeline.wall += 20 * SECOND
    assert written((pipeline.wall, "NO")) == (1, 0)
    pipeline.wall += MINUTE
    assert written((pipeline.wall, "NO")) == (1, 2)
