"""What the worker does when a checkpoint is unusable, or the input is no longer what it was."""

import pytest

from pipeline.checkpoint.format import MANIFEST, record_key
from pipeline.core.errors import SketchpipeError
from pipeline.worker.resume import DataLossError
from pipeline.worker.task import Phase
from tests.harness.rig import FIRST, INTERVAL, SECOND, SKETCH
from tests.harness.streams import config_of


def test_a_damaged_checkpoint_stops_its_partition_alone_which_is_tried_again_each_minute(rig, caplog):
    rig.send(10)
    rig.running_worker().close()
    rig.store.rewrite([(0, record_key(FIRST, MANIFEST), b"damaged")])
    worker = rig.worker()
    rig.run(worker)
    assert worker.phases == {FIRST: Phase.STOPPED, SECOND: Phase.COUNTING}
    assert (worker.stats().partitions_stopped, worker.stats().ready) == (1, True)
    rig.run(worker, seconds=60)
    assert caplog.text.count("events[0] is stopped: its checkpoint is damaged") == 1

    rig.store.rewrite(rig.store.snapshot().deletion(FIRST))
    rig.run(worker, seconds=59)
    assert worker.phases[FIRST] is Phase.STOPPED
    rig.run(worker, seconds=1)
    assert worker.phases[FIRST] is Phase.COUNTING


def test_a_restore_that_meets_an_outage_is_tried_again(rig):
    worker = rig.running_worker()
    rig.cluster.is_down = True
    rig.store.group.assign(FIRST)
    rig.run(worker)
    rig.cluster.is_down = False
    rig.run(worker, seconds=0.25)
    assert worker.phases[FIRST] is Phase.RESTORING
    rig.run(worker, seconds=0.25)
    assert worker.phases[FIRST] is Phase.COUNTING
    assert worker.stats().restore_seconds == 0.5


def lose_five_unread(rig, worker):
    """The worker has counted ten messages that it has not saved."""
    rig.send(10, FIRST)
    rig.run(worker)
    rig.send(8, FIRST)
    rig.cluster.expire("events", 0, before=15)


def test_input_that_expires_unread_is_a_loss_and_all_that_was_counted_is_kept(rig):
    worker = rig.running_worker()
    lose_five_unread(rig, worker)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert rig.saved_items() == 10 + 3
    assert (rig.query().total("data_loss_total"), rig.query().reasons()) == (1, {"data_loss"})


def test_a_loss_ends_the_worker_if_the_config_says_so(rig):
    rig.config = config_of(SKETCH, top="on_data_loss: fail")
    worker = rig.running_worker()
    lose_five_unread(rig, worker)
    with pytest.raises(DataLossError, match="offsets 10 to 14 expired"):
        rig.run(worker)
    assert rig.saved_items() == 10


def test_a_log_that_was_truncated_and_has_grown_again_is_a_loss(rig):
    rig.send(10, FIRST)
    rig.running_worker().close()
    rig.cluster.truncate("events", 0, end=6)
    # Only the leader epoch in the checkpoint can tell that offsets 6 to 9 now hold other messages.
    rig.send(8, FIRST)
    rig.running_worker()
    assert (rig.saved_items(), rig.query().total("data_loss_total")) == (10 + 4, 1)


def make_the_topic_again(rig):
    rig.cluster.delete_topic("events")
    rig.cluster.create_topic("events", partitions=2)


def test_a_checkpoint_never_saves_messages_of_a_new_topic_under_the_old_offsets(rig):
    # So that the checkpoint notices, and not the search for topics.
    rig.cluster.refresh_seconds = 1000
    rig.send(4, FIRST)
    worker = rig.running_worker()
    make_the_topic_again(rig)
    # The reader stands at offset 4, and cannot tell that it passes over four of these.
    rig.send(10, FIRST)
    rig.run(worker)
    for _ in range(2):
        rig.run(worker, seconds=INTERVAL)
    assert rig.saved_items() == 4 + 10


def test_the_search_for_topics_notices_a_new_topic_in_which_the_reader_sees_nothing(rig):
    rig.send(4, FIRST)
    worker = rig.running_worker()
    make_the_topic_again(rig)
    rig.send(4, FIRST)
    rig.run(worker, seconds=rig.cluster.refresh_seconds)
    assert worker.stats().messages == 4 + 4


def test_a_store_that_was_replaced_ends_the_worker(rig, tmp_path):
    worker = rig.running_worker()
    for file in tmp_path.glob("state.db*"):
        file.unlink()
    rig.send(1)
    rig.run(worker)
    with pytest.raises(SketchpipeError, match="deleted or replaced"):
        rig.run(worker, seconds=INTERVAL)
