"""Sketches that come, change, go and return."""

import time

from tests.faults.scenario import assert_exact
from tests.harness.product import PLAIN_SKETCHES, sketchpipe
from tests.harness.tables import prose

USERS, SKEW, TOP = PLAIN_SKETCHES
ADDED = {"name": "added", "type": "distinct", "field": "user"}


def await_complete(service, messages):
    service.await_settled(messages)
    return service.await_scrape(lambda scrape: set(scrape.by("sketch", "complete").values()) == {1})


def test_a_sketch_added_changed_removed_and_brought_back(scenario_for, any_protocol):
    scenario = scenario_for(any_protocol)
    scenario.send(100)
    first = scenario.count_all()
    changed_at = time.time()

    scenario.send(50)
    scrape = scenario.count_all(scenario.config([USERS | {"epsilon": 0.1}, TOP | {"top": 2}, ADDED]))
    assert scrape.by("sketch", "items") == {"users": 50, "top": 150, "added": 50}
    assert set(scrape.by("sketch", "complete").values()) == {1}
    assert len(scrape.select("heavy_hitter")) == 2
    since = scrape.by("sketch", "since_timestamp_seconds")
    assert since["top"] == first.value("since_timestamp_seconds", sketch="top") < changed_at
    assert changed_at < min(since["users"], since["added"])

    service = scenario.start()
    scrape = await_complete(service, 150)
    assert_exact(scrape, 150)
    assert scrape.by("sketch", "since_timestamp_seconds") == first.by("sketch", "since_timestamp_seconds")
    scenario.send(20)
    service.await_settled(170)
    service.stop()

    # The log no longer holds what `added` missed of one partition.
    scenario.kafka.expire(scenario.topic, 0, before=80)
    service = scenario.start(scenario.config([TOP, ADDED]))
    scrape = await_complete(service, 170)
    assert scrape.by("sketch", "items") == {"top": 170, "added": 35}
    assert scrape.value("since_timestamp_seconds", sketch="added") > since["added"]
    assert scrape.total("data_loss_total") == 0
    assert f"sketch added starts again on {scenario.topic}[0]" in service.log


def test_a_rolling_upgrade_and_its_rollback(scenario):
    old_config, new_config = scenario.config([USERS, SKEW]), scenario.config([USERS, ADDED])
    scenario.send(100)
    old = scenario.start(old_config)
    old.await_settled(100)
    new = scenario.start(new_config)
    new.await_scrape(lambda scrape: scrape.value("worker_partitions", state="counting") == 1)
    scenario.send(40)
    scrape = old.await_settled(140)
    assert scrape.by("sketch", "items") == {"users": 140, "skew": 120}
    assert scrape.by("sketch", "complete") == {"users": 1, "skew": 0}
    scrape = new.await_settled(140)
    assert scrape.by("sketch", "items") == {"users": 140, "added": 20}
    assert scrape.by("sketch", "complete") == {"users": 1, "added": 0}

    old.stop()
    scenario.send(10)
    assert await_complete(new, 150).by("sketch", "items") == {"users": 150, "added": 30}
    new.stop()
    assert_exact(await_complete(scenario.start(old_config), 150), 150)


def test_an_exporter_may_take_only_some_of_the_sketches(scenario_for):
    scenario = scenario_for()
    scenario.send(100)
    whole = scenario.count_all()
    part = scenario.start(scenario.config([SKEW]), "--role", "exporter").await_settled(100)
    assert (part.by("sketch", "items"), part.by("sketch", "complete")) == ({"skew": 100}, {"skew": 1})
    assert part.value("f2") == whole.value("f2") == 106


def test_a_new_sketch_reads_back_while_the_others_stay_fresh(scenario_for):
    scenario = scenario_for()
    scenario.send(100, timestamp=round(1000 * time.time()) - 7_200_000)
    scenario.send(200)
    scenario.count_all(scenario.config([USERS]))
    hour = ADDED | {"name": "hour", "window": "1h"}
    added = [hour, hour | {"name": "from_now", "backfill": False}, ADDED | {"name": "ever", "backfill": True}]
    config = scenario.config([USERS, *added])

    service = scenario.start(config, trap=("backfilling", "skip"))
    scenario.send(10)
    scrape = service.await_settled(310)
    assert scrape.by("sketch", "items") == {"users": 310, "hour": 0, "from_now": 10, "ever": 0}
    assert scrape.by("sketch", "backfill_messages") == {"users": 0, "hour": 210, "from_now": 0, "ever": 310}
    assert (scrape.reasons(sketch="users"), scrape.reasons(sketch="hour")) == (set(), {"behind"})
    service.kill()

    scrape = scenario.start(config).await_reasons(users="", hour="", from_now="began_late", ever="")
    assert scrape.by("sketch", "items") == {"users": 310, "hour": 210, "from_now": 10, "ever": 310}
    assert scrape.total("messages_total") == 310


def test_changing_max_groups_keeps_the_state(scenario_for):
    scenario = scenario_for()
    for max_groups in (97, 10, 200):
        scenario.send(194)
        scrape = scenario.count_all(scenario.config([SKEW | {"group_by": "user", "max_groups": max_groups}]))
        assert (scrape.total("items"), scrape.value("worker_messages_total")) == (scenario.sent, 194)
        assert len(scrape.select("items")) == {97: 97, 10: 11, 200: 98}[max_groups]
    assert scrape.total("complete") == 10
    assert "Items match" in prose(sketchpipe("verify", scenario.config([SKEW | {"group_by": "user"}])).stdout)
