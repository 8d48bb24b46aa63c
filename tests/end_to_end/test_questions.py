"""Windows, groups, filters and weights on the Wikipedia edits, against a plain computation."""

import json
from collections import Counter, defaultdict

import pytest

from tests.harness.clock import at
from tests.harness.product import sketchpipe, write_config
from tests.harness.scrape import Scrape

HOUR = 3600
SKETCHES = [
    {
        "name": "hourly",
        "type": "distinct",
        "field": "user",
        "group_by": "channel",
        "window": {"size": "1h", "slide": "1h"},
    },
    {
        "name": "writers",
        "type": "heavy_hitters",
        "field": "user",
        "weight": "added",
        "where": {"isRobot": False},
    },
]


@pytest.fixture(scope="module")
def truth(edits):
    hourly, added = defaultdict(lambda: defaultdict(list)), Counter()
    for edit in map(json.loads, edits):
        hourly[at(edit["time"]) // 1000 // HOUR * HOUR][edit["channel"]].append(edit["user"])
        if not edit["isRobot"]:
            added[edit["user"]] += edit["added"]
    return hourly, added


def assert_matches(scrape, truth):
    hourly, added = truth
    for period, hour in (("current", max(hourly)), ("previous", max(hourly) - HOUR)):
        assert scrape.value("window_start_timestamp_seconds", period=period) == hour
        assert scrape.value("window_end_timestamp_seconds", period=period) == hour + HOUR
        assert scrape.by("channel", "items", period=period) == {
            name: len(own) for name, own in hourly[hour].items()
        }
        for channel, users in hourly[hour].items():
            lower, upper = scrape.bounds("distinct", period=period, channel=channel)
            assert lower <= len(set(users)) <= upper
    assert scrape.value("items", sketch="writers") == added.total()
    shown, error = scrape.by("item", "heavy_hitter"), scrape.value("heavy_hitter_error")
    assert len(shown) == 10
    assert error <= 0.001 * added.total()
    # Users closer together than the error may change places, depending on the batches.
    _, eleventh = added.most_common(11)[-1]
    assert set() < {user for user, count in added.items() if count > eleventh + error} <= shown.keys()
    for user in shown:
        lower, upper = scrape.bounds("heavy_hitter", item=user)
        assert lower <= added[user] <= upper <= lower + error
    assert {sample.value for sample in scrape.select("complete")} == {1}
    assert scrape.select("skipped_total") == []


def test_through_kafka(kafka, start, tmp_path, edits, truth):
    topic = kafka.create_topic(partitions=12)
    kafka.produce(topic, edits)
    config = write_config(tmp_path, SKETCHES, kafka.address, topic, source={"time": "time"}, clock="stream")
    assert_matches(start(config).await_settled(len(edits)), truth)
    assert_matches(Scrape(sketchpipe("query", config, "-o", "prometheus").stdout), truth)


def test_through_scan(tmp_path, edits_file, truth):
    config = write_config(tmp_path, SKETCHES, source={"time": "time"})
    assert_matches(Scrape(sketchpipe("scan", config, edits_file, "-o", "prometheus").stdout), truth)


def test_every_window_of_a_file(tmp_path, edits_file, truth):
    config = write_config(tmp_path, SKETCHES[:1], source={"time": "time"})
    output = sketchpipe("scan", config, edits_file, "--every-window", "--exact", "-o", "json").stdout
    windows = json.loads(output)["sketches"]
    hourly, _ = truth
    assert [window["window_start"] for window in windows] == sorted(hourly)
    for window in windows:
        channels = hourly[window["window_start"]]
        assert len(window["groups"]) == len(channels)
        for group in window["groups"]:
            users, (distinct,) = channels[group["labels"]["channel"]], group["estimates"]
            assert group["items"] == group["exact_items"] == len(users)
            assert distinct["lower"] <= distinct["exact"] == len(set(users)) <= distinct["upper"]
