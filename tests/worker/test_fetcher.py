"""How the worker reads: backfills, pauses and stalls."""

import logging

from pipeline.worker.fetcher import STALL_SECONDS
from pipeline.worker.task import Phase
from tests.harness.registry import avro_record
from tests.harness.rig import FIRST, INTERVAL, SECOND, SKETCH
from tests.harness.streams import config_of

BACKFILLED = "name: new, type: f2, field: user, backfill: true"


def test_a_new_sketch_backfills_with_a_second_reader_while_the_others_count_on(rig, caplog):
    caplog.set_level(logging.INFO)
    rig.send(100, FIRST)
    rig.running_worker().close()
    rig.config, rig.cluster.batch_size = config_of(SKETCH, BACKFILLED), 10
    worker = rig.worker()
    rig.send(5, FIRST)
    rig.run(worker)
    assert worker.phases == {FIRST: Phase.BACKFILLING, SECOND: Phase.COUNTING}
    assert (worker.stats().messages, len(rig.cluster.readers)) == (5, 2)

    rig.run(worker)
    assert worker.phases[FIRST] is Phase.COUNTING
    assert len(rig.cluster.readers) == 1
    rig.run(worker, seconds=INTERVAL)
    assert (rig.saved_items("users"), rig.saved_items("new")) == (105, 105)
    assert caplog.text.count("reading earlier messages for new") == 1
    assert caplog.text.count("every sketch has caught up") == 1


def test_a_backfill_gets_one_tick_in_eight_while_new_messages_wait(rig):
    rig.send(1000, FIRST)
    rig.running_worker().close()
    rig.config, rig.cluster.batch_size = config_of(SKETCH, BACKFILLED), 10
    rig.send(1000, FIRST)
    worker = rig.worker()
    # The first tick only begins the restore.
    for _ in range(1 + 16):
        worker.tick()
    rig.clock.advance(INTERVAL)
    worker.tick()
    assert (rig.saved_items("users"), rig.saved_items("new")) == (1000 + 160, 20)


def test_a_partition_pauses_while_its_schema_cannot_be_had_and_the_others_go_on(rig, registry):
    write = registry.avro(avro_record(user="string"))
    rig.config = config_of(SKETCH, source="format: avro", top=f"schema_registry: '{registry.url}'")
    known = write({"user": "ann"})
    rig.cluster.produce("events", [known] * 2)
    worker = rig.running_worker()
    unknown = registry.avro(avro_record("Other", user="string"))({"user": "ann"})
    registry.outage = 503
    rig.cluster.produce("events", [unknown, known], partition=0)
    rig.cluster.produce("events", [known] * 3, partition=1)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert rig.saved_items() == 2 + 3
    assert rig.query().reasons() == {"behind"}

    registry.outage = None
    rig.run(worker, seconds=0.75)
    assert worker.stats().messages == 5
    rig.run(worker, seconds=0.25)
    assert worker.stats().messages == 7
    rig.run(worker, seconds=INTERVAL)
    assert (rig.saved_items(), rig.query().reasons()) == (7, set())


def test_a_transaction_that_stays_open_for_over_a_minute_makes_the_answer_behind(rig):
    worker = rig.running_worker()
    abort = rig.cluster.open_transaction("events", 0)
    rig.send(10, FIRST)
    for _ in range(1 + STALL_SECONDS // INTERVAL):
        rig.run(worker, seconds=INTERVAL)
        assert rig.query().reasons() == set()
    for _ in range(2):
        rig.run(worker, seconds=INTERVAL)
    assert (rig.saved_items(), rig.query().reasons()) == (0, {"behind"})

    abort()
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert (rig.saved_items(), rig.query().reasons()) == (10, set())
    assert rig.query().total("lag_messages") == 0


def backfilling_worker(rig):
    """Has counted 1,000 messages for one sketch, and the first few of them for another."""
    rig.send(1000, FIRST)
    rig.running_worker().close()
    rig.config, rig.cluster.batch_size = config_of(SKETCH, BACKFILLED), 10
    worker = rig.worker()
    rig.run(worker)
    return worker


def test_the_progress_of_a_backfill_is_saved_while_no_new_message_comes(rig):
    worker = backfilling_worker(rig)
    rig.run(worker, seconds=INTERVAL)
    assert 0 < rig.saved_items("new") < 1000


def test_a_backfill_whose_input_expires_starts_again_from_what_is_left(rig, caplog):
    worker = backfilling_worker(rig)
    rig.cluster.expire("events", 0, before=990)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert (rig.saved_items("users"), rig.saved_items("new")) == (1000, 10)
    assert "sketch new starts again on events[0]" in caplog.text


def test_paused_partitions_are_retried_in_turn_and_resume_together(rig, registry):
    rig.config = config_of(SKETCH, source="format: avro", top=f"schema_registry: '{registry.url}'")
    worker = rig.running_worker()
    message = registry.avro(avro_record(user="string"))({"user": "ann"})
    registry.outage = 503
    rig.cluster.produce("events", [message] * 2)
    rig.run(worker)
    (reader,) = rig.cluster.readers
    reader.started.clear()
    for _ in range(4):
        rig.run(worker, seconds=1)
    assert reader.started == [FIRST, SECOND, FIRST, SECOND]
    registry.outage = None
    rig.run(worker, seconds=1)
    assert worker.stats().messages == 2
