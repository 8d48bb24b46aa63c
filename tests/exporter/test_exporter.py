"""The exporter's loop, beside a real worker. tests/faults/ proves the same on Kafka."""

import logging
import threading

import pytest

from pipeline.checkpoint.format import MANIFEST, record_key
from pipeline.config.load import parse_config
from pipeline.core.errors import SketchpipeError
from pipeline.core.pacing import STUCK_SECONDS
from pipeline.store.reset import forget_all
from tests.harness.rig import FIRST, INTERVAL, MEMORY_LIMIT, SKETCH, scrape_of
from tests.harness.streams import config_of

# The interval, and 20 seconds more.
ALLOWED_AGE = 30


def shown(exporter):
    return scrape_of(exporter.published.report)


def test_a_user_in_two_partitions_is_one_user(rig):
    rig.config = config_of("name: users, type: distinct, field: user")
    for partition, users in enumerate((range(30), range(20, 50))):
        rig.cluster.produce("events", [{"user": user} for user in users], partition)
    rig.running_worker()
    exporter = rig.exporter()
    exporter.tick()
    scrape = shown(exporter)
    assert (scrape.value("distinct"), scrape.value("items"), scrape.value("complete")) == (50, 60, 1)


def test_nothing_is_published_until_the_store_has_been_read_and_the_topics_are_known(rig):
    rig.send(10)
    rig.running_worker()
    exporter = rig.exporter()
    rig.cluster.is_down = True
    rig.run(exporter, seconds=60)
    assert exporter.published is None
    rig.cluster.is_down = False
    exporter.tick()
    assert shown(exporter).value("items") == 10


def test_a_checkpoint_is_shown_as_it_comes_and_never_what_is_only_counted(rig):
    worker, exporter = rig.running_worker(), rig.exporter()
    rig.send(10)
    rig.run(worker, exporter)
    rig.run(worker, exporter, seconds=INTERVAL - 0.25)
    assert (shown(exporter).value("items"), shown(exporter).total("lag_messages")) == (0, 10)
    rig.run(worker, exporter, seconds=0.25)
    assert (shown(exporter).value("items"), shown(exporter).total("lag_messages")) == (10, 0)


def test_a_window_moves_with_the_clock_while_nothing_arrives(rig):
    rig.config = config_of(f"{SKETCH}, window: 1m")
    rig.send(10)
    rig.running_worker().close()
    exporter = rig.exporter()
    rig.run(exporter, seconds=59 - INTERVAL)
    assert shown(exporter).value("items") == 10
    rig.run(exporter, seconds=1)
    assert (shown(exporter).value("items"), shown(exporter).value("complete")) == (0, 1)


def test_an_answer_is_behind_once_a_message_has_been_unread_for_the_allowed_age(rig):
    rig.running_worker()
    exporter = rig.exporter()
    exporter.tick()
    rig.send(1)
    for _ in range(ALLOWED_AGE):
        rig.run(exporter, seconds=1)
        assert shown(exporter).reasons() == set()
    rig.run(exporter, seconds=1)
    assert shown(exporter).reasons() == {"behind"}


def test_with_no_worker_an_unread_message_is_behind_at_the_next_look(rig):
    rig.running_worker().close()
    exporter = rig.exporter()
    exporter.tick()
    assert shown(exporter).reasons() == set()
    rig.send(1)
    rig.run(exporter, seconds=5)
    rig.run(exporter, seconds=1)
    assert shown(exporter).reasons() == {"behind"}


def test_a_new_partition_makes_the_answer_incomplete_until_it_reports(rig):
    worker, exporter = rig.running_worker(), rig.exporter()
    exporter.tick()
    rig.cluster.add_partitions("events", 3)
    rig.run(exporter, seconds=10)
    rig.run(exporter, seconds=1)
    assert (shown(exporter).value("partitions_expected"), shown(exporter).reasons()) == (3, {"not_reporting"})
    rig.run(worker, exporter)
    assert (shown(exporter).value("partitions_reporting"), shown(exporter).reasons()) == (3, set())


def test_the_last_good_checkpoint_stands_in_for_a_damaged_one(rig, caplog):
    rig.send(10)
    worker, exporter = rig.running_worker(), rig.exporter()
    exporter.tick()
    rig.store.rewrite([(0, record_key(FIRST, MANIFEST), b"damaged")])
    for _ in range(3):
        rig.run(exporter, seconds=1)
    assert (shown(exporter).value("items"), shown(exporter).reasons()) == (10, {"not_reporting"})
    assert caplog.text.count("events[0] is not reporting: its checkpoint is damaged") == 1

    rig.send(1, FIRST)
    rig.run(worker)
    rig.run(worker, exporter, seconds=INTERVAL)
    assert (shown(exporter).value("items"), shown(exporter).reasons()) == (11, set())


def test_state_that_is_reset_leaves_the_answers(rig):
    rig.send(10)
    rig.running_worker().close()
    exporter = rig.exporter()
    exporter.tick()
    forget_all(rig.store)
    rig.run(exporter)
    assert (shown(exporter).value("items"), shown(exporter).value("partitions_reporting")) == (0, 0)


def test_in_an_outage_the_answers_are_served_and_grow_behind(rig, caplog):
    caplog.set_level(logging.INFO)
    rig.send(10)
    rig.running_worker()
    exporter = rig.exporter()
    exporter.tick()
    rig.cluster.is_down = True
    for _ in range(STUCK_SECONDS // 5 + 1):
        rig.run(exporter, seconds=5)
    assert (shown(exporter).value("items"), shown(exporter).reasons()) == (10, {"behind"})
    assert exporter.heartbeat.alive
    assert caplog.text.count("the exporter is waiting") == 3

    rig.cluster.is_down = False
    rig.run(exporter, seconds=5)
    rig.run(exporter, seconds=1)
    assert shown(exporter).reasons() == set()
    assert "the exporter works again" in caplog.text


def test_a_deleted_topic_still_counts_and_is_listed_for_a_day(rig):
    rig.config = parse_config(f"{{name: test, sources: [{{topics: ^events, sketches: [{{{SKETCH}}}]}}]}}")
    rig.send(10)
    rig.running_worker().close()
    rig.cluster.delete_topic("events")
    exporter = rig.exporter()
    rig.run(exporter, seconds=86_400)
    assert shown(exporter).total("messages_total") == 10
    rig.run(exporter, seconds=1)
    assert (shown(exporter).select("messages_total"), shown(exporter).value("items")) == ([], 10)


def test_after_a_costly_report_it_backs_off_for_four_times_as_long(rig):
    rig.running_worker()
    exporter = rig.exporter()
    exporter.tick()
    # A report reads this clock before and after itself, and before and after the one sketch.
    rig.clock.cpu_step = 1
    rig.run(exporter, seconds=1)
    merges = exporter.merges
    rig.run(exporter, seconds=4 * 3 - 1)
    assert exporter.merges == merges
    rig.run(exporter, seconds=1)
    assert exporter.merges == merges + 1


def test_short_memory_changes_no_answer_and_passes(rig):
    rig.send(10)
    rig.running_worker()
    exporter = rig.exporter()
    for share, pressure in ((0.8, False), (0.9, True), (0.8, True), (0.6, False)):
        rig.memory_used = share * MEMORY_LIMIT
        rig.run(exporter, seconds=1)
        assert (exporter.memory_pressure, shown(exporter).value("f2")) == (pressure, 100)


def test_run_ends_when_it_is_told_to(rig):
    exporter, stop = rig.exporter(), threading.Event()
    # An idle tick ends in a sleep.
    rig.clock.sleep = lambda _: stop.set()
    exporter.run(stop)
    assert shown(exporter).value("partitions_expected") == 2


def test_a_topic_that_was_made_again_is_a_loss_before_any_worker_has_noticed(rig):
    rig.send(10)
    rig.running_worker().close()
    rig.cluster.delete_topic("events")
    rig.cluster.create_topic("events", partitions=2)
    exporter = rig.exporter()
    exporter.tick()
    assert (shown(exporter).value("items"), shown(exporter).reasons()) == (10, {"data_loss"})


@pytest.mark.parametrize(("unread_for", "reasons"), [(1, set()), (ALLOWED_AGE + 1, {"behind"})])
def test_a_new_exporter_judges_an_idle_partition_by_the_age_of_its_unread_messages(rig, unread_for, reasons):
    rig.running_worker()
    rig.clock.advance(45 - unread_for)
    rig.send(1)
    rig.clock.advance(unread_for)
    exporter = rig.exporter()
    exporter.tick()
    assert shown(exporter).reasons() == reasons


def test_a_store_that_was_replaced_ends_the_exporter(rig, tmp_path):
    exporter = rig.exporter()
    exporter.tick()
    for file in tmp_path.glob("state.db*"):
        file.unlink()
    with pytest.raises(SketchpipeError, match="deleted or replaced"):
        rig.run(exporter, seconds=10)
