"""The worker's loop: phases, checkpoints, rebalances and shutdown. tests/faults/ proves them on Kafka."""

import logging
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.core.errors import FencedError, NotCommittedError, SketchpipeError, UnknownOutcomeError
from pipeline.core.messages import Partition
from pipeline.core.pacing import STUCK_SECONDS
from pipeline.kafka.cluster import TopicInfo
from pipeline.worker.task import Phase
from tests.harness.rig import FIRST, INTERVAL, MEMORY_LIMIT, SECOND, SKETCH, Rig, fails_with
from tests.harness.streams import config_of

ABORTED, UNCLEAR = NotCommittedError("aborted"), UnknownOutcomeError("no answer")


def both(phase):
    return {FIRST: phase, SECOND: phase}


def stop(worker):
    """Does what SIGTERM does."""
    stopping = threading.Event()
    stopping.set()
    worker.run(stopping)


def slow(rig, seconds, then=None):
    """Returns a commit that takes that long, and waits once a second."""

    def commit_slowly(commit, on_wait):
        for _ in range(seconds):
            rig.clock.advance(1)
            if then:
                then()
            on_wait()
        commit()

    return commit_slowly


def test_a_partition_is_restored_and_saved_before_any_message_is_read(rig):
    rig.send(10)
    worker = rig.worker()
    rig.store.next_commits = [fails_with(ABORTED)]
    worker.tick()
    assert worker.phases == both(Phase.RESTORING)
    rig.run(worker)
    assert worker.phases == both(Phase.CLAIMING)
    stats = worker.stats()
    assert (stats.messages, stats.partitions_restoring, stats.ready) == (0, 2, False)

    rig.run(worker, seconds=0.5)
    assert worker.phases == both(Phase.COUNTING)
    assert rig.store.committed == [{FIRST: 0, SECOND: 0}]
    assert (stats.messages, stats.partitions_counting, stats.ready) == (10, 2, True)


def test_the_first_progress_is_saved_soon_and_the_rest_once_an_interval(rig):
    rig.send(10)
    worker = rig.worker()
    rig.run(worker)
    rig.run(worker, seconds=0.5)
    assert rig.saved_items() == 10
    rig.send(4)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL - 0.25)
    assert rig.saved_items() == 10
    rig.run(worker, seconds=0.25)
    assert rig.saved_items() == 14


def test_an_idle_partition_is_saved_only_to_keep_its_manifest_under_a_minute_old(rig):
    worker = rig.running_worker()
    rig.store.committed.clear()
    for _ in range(12):
        rig.send(1, FIRST)
        rig.run(worker)
        rig.run(worker, seconds=INTERVAL)
        assert rig.clock.now() / 1000 - rig.query().value("checkpoint_timestamp_seconds", partition="1") < 60
    assert sum(FIRST in offsets for offsets in rig.store.committed) == 12
    assert sum(SECOND in offsets for offsets in rig.store.committed) == 2


def test_what_a_killed_worker_had_not_saved_is_counted_once_by_the_next(rig):
    rig.send(10)
    worker = rig.running_worker()
    rig.send(5)
    rig.run(worker)
    worker.close()
    assert (worker.stats().messages, rig.saved_items()) == (15, 10)
    successor = rig.running_worker()
    assert (successor.stats().messages, rig.saved_items()) == (5, 15)


def test_a_commit_that_failed_is_tried_again_with_the_state_intact(rig, caplog):
    caplog.set_level(logging.INFO)
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [fails_with(ABORTED)]
    rig.run(worker, seconds=INTERVAL)
    assert rig.saved_items() == 0
    assert "checkpointing is waiting, and will keep trying: aborted" in caplog.text
    rig.run(worker, seconds=0.5)
    stats = worker.stats()
    assert (rig.saved_items(), stats.messages, stats.restores, stats.checkpoint_failures) == (10, 10, 2, 1)
    assert "checkpointing works again" in caplog.text


@pytest.mark.parametrize(("went_through", "read"), [(True, 10), (False, 20)])
def test_after_a_commit_with_no_clear_answer_the_store_decides(rig, went_through, read):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [fails_with(UNCLEAR, after_committing=went_through)]
    rig.clock.advance(INTERVAL)
    worker.tick()
    assert worker.phases == both(Phase.RESTORING)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert (rig.saved_items(), worker.stats().messages) == (10, read)
    assert worker.stats().ready


def test_a_large_checkpoint_goes_in_transactions_that_each_count_as_saved(rig):
    worker = rig.running_worker()
    rig.store.transaction_bytes = 1
    rig.store.committed.clear()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [lambda commit, _: commit(), fails_with(ABORTED)]
    rig.run(worker, seconds=INTERVAL)
    assert rig.saved_items() == 5
    rig.run(worker, seconds=0.5)
    assert rig.store.committed == [{FIRST: 5}, {SECOND: 5}]


def test_a_revoked_partition_is_saved_and_then_dropped(rig):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.group.revoke(FIRST)
    rig.send(10)
    rig.run(worker)
    assert worker.phases == {SECOND: Phase.COUNTING}
    assert rig.store.committed[-1] == {FIRST: 5}
    assert (rig.saved_items(), worker.stats().messages) == (5, 15)


def test_a_revoked_partition_is_dropped_even_if_it_cannot_be_saved(rig):
    worker = rig.running_worker()
    rig.send(10, FIRST)
    rig.run(worker)
    rig.store.next_commits = [fails_with(UNCLEAR)]
    rig.store.group.revoke(FIRST)
    rig.run(worker, seconds=INTERVAL)
    assert (worker.phases, rig.saved_items()) == ({SECOND: Phase.COUNTING}, 0)


def test_a_lost_partition_is_dropped_unsaved_and_read_again_when_it_returns(rig):
    worker = rig.running_worker()
    rig.send(10, FIRST)
    rig.run(worker)
    rig.store.group.lose(FIRST)
    rig.run(worker, seconds=INTERVAL)
    assert rig.saved_items() == 0
    rig.store.group.assign(FIRST)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert (rig.saved_items(), worker.stats().messages) == (10, 20)


def test_a_worker_that_was_replaced_in_its_sleep_is_fenced(rig, caplog):
    sleeper, its_group = rig.running_worker(), rig.store.group
    rig.send(10)
    rig.run(sleeper)
    its_group.expel()
    rig.send(6)
    successor = rig.running_worker()
    sleeper.tick()
    assert (sleeper.stats().checkpoint_failures, rig.saved_items()) == (1, 16)
    assert "checkpointing is waiting" not in caplog.text

    successor.close()
    its_group.rejoin()
    rig.send(2)
    rig.run(sleeper)
    rig.run(sleeper, seconds=INTERVAL)
    assert rig.saved_items() == 18


def test_a_restore_serves_only_the_assignment_that_it_was_begun_for(rig):
    rig.send(10)
    worker, its_group = rig.worker(), rig.store.group
    # This has read an empty store, and its result waits for the next tick.
    worker.tick()
    its_group.expel()
    rig.running_worker().close()
    its_group.rejoin()
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert (worker.stats().messages, rig.saved_items()) == (0, 10)


@pytest.mark.parametrize(("seconds", "answers_the_group"), [(2, False), (3, True)])
def test_only_a_slow_checkpoint_answers_the_group(rig, seconds, answers_the_group):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.committed.clear()
    rig.store.next_commits = [slow(rig, seconds, then=lambda: rig.store.group.revoke(FIRST))]
    rig.clock.advance(INTERVAL)
    worker.tick()
    assert (FIRST not in worker.phases) == answers_the_group
    # The revocation began no checkpoint inside the one that was under way.
    assert rig.store.committed == [{FIRST: 5, SECOND: 5}]


def test_a_partition_that_is_revoked_during_a_slow_checkpoint_is_in_no_later_transaction(rig):
    worker = rig.running_worker()
    rig.store.transaction_bytes = 1
    rig.send(10)
    rig.run(worker)
    rig.store.committed.clear()
    rig.store.next_commits = [slow(rig, 3, then=lambda: rig.store.group.revoke(SECOND))]
    rig.run(worker, seconds=INTERVAL)
    assert rig.store.committed == [{FIRST: 5}]


def test_a_rebalance_in_the_middle_of_a_checkpoint_fences_the_rest_of_it(rig):
    worker = rig.running_worker()
    rig.store.transaction_bytes = 1
    rig.send(10)
    rig.run(worker)

    def commit_and_rebalance(commit, _):
        commit()
        rig.store.group.subscribe({"events": TopicInfo("id", 3)})
        rig.store.group.poll(0)

    rig.store.next_commits = [commit_and_rebalance]
    rig.clock.advance(INTERVAL)
    worker.tick()
    assert (rig.saved_items(), worker.stats().checkpoint_failures) == (5, 1)


def test_a_slow_checkpoint_does_not_make_the_worker_unhealthy(rig):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [slow(rig, 2 * STUCK_SECONDS)]
    rig.clock.advance(INTERVAL)
    worker.tick()
    assert (rig.saved_items(), worker.stats().healthy) == (10, True)


def test_a_partition_that_is_revoked_during_a_slow_checkpoint_is_not_restored(rig):
    worker = rig.running_worker()
    rig.send(10, FIRST)
    rig.run(worker)
    # Reading past the log's start has it saved and then restored.
    rig.send(10, FIRST)
    rig.cluster.expire("events", 0, before=15)
    rig.store.next_commits = [slow(rig, 3, then=lambda: rig.store.group.revoke(FIRST))]
    rig.run(worker)
    assert rig.store.next_commits == []
    assert worker.phases == {SECOND: Phase.COUNTING}


def test_there_is_time_to_count_between_checkpoints_that_take_longer_than_the_interval(rig):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [slow(rig, 3 * INTERVAL)]
    rig.run(worker, seconds=INTERVAL)
    rig.send(10)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL - 1)
    assert rig.saved_items() == 10
    rig.run(worker, seconds=1)
    assert rig.saved_items() == 20


@pytest.mark.parametrize(("seconds", "saved"), [(10, 10), (11, 0)])
def test_a_worker_that_is_stopped_gives_its_last_checkpoint_ten_seconds(rig, caplog, seconds, saved):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [slow(rig, seconds)]
    stop(worker)
    assert rig.saved_items() == saved
    assert ("stopping without a last checkpoint" in caplog.text) == (not saved)
    assert (rig.store.running_workers(), rig.cluster.readers) == (0, [])


def test_a_last_checkpoint_that_meets_a_rebalance_is_tried_again(rig):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [fails_with(FencedError("rebalancing"))] * 2
    stop(worker)
    assert rig.saved_items() == 10


def test_a_checkpoint_says_when_the_worker_last_saw_nothing_unread(rig):
    worker = rig.running_worker()
    rig.send(1, FIRST)
    rig.run(worker, seconds=INTERVAL / 2)
    seen_at = rig.clock.now()
    rig.send(1, FIRST)
    rig.run(worker, seconds=INTERVAL / 2)
    assert rig.store.snapshot().checkpoints[FIRST].manifest.progress.caught_up_at == seen_at


def test_a_checkpoint_writes_no_cell_that_has_not_changed(rig):
    rig.cluster.produce("events", [{"user": user} for user in range(2000)], partition=0)
    worker = rig.running_worker()
    with_cell = worker.stats().checkpoint_bytes
    rig.cluster.produce("events", [{}], partition=0)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    assert 0 < worker.stats().checkpoint_bytes - with_cell < with_cell / 5


@pytest.mark.parametrize(("failure", "saved"), [(SketchpipeError("foreseen"), 10), (ZeroDivisionError(), 0)])
def test_state_is_saved_after_a_foreseen_failure_and_not_after_a_bug(rig, failure, saved):
    worker = rig.running_worker()
    rig.send(10)
    rig.run(worker)
    rig.store.next_commits = [fails_with(failure)]
    rig.clock.advance(INTERVAL)
    with pytest.raises(type(failure)):
        worker.run(threading.Event())
    assert rig.saved_items() == saved


def test_a_worker_waits_out_an_outage_and_is_unhealthy_only_if_it_stops_ticking(rig):
    rig.send(10)
    rig.cluster.is_down = True
    worker = rig.worker()
    rig.run(worker)
    rig.run(worker, seconds=10 * STUCK_SECONDS)
    assert (worker.stats().healthy, worker.stats().ready) == (True, False)
    rig.cluster.is_down = False
    rig.run(worker, seconds=rig.cluster.refresh_seconds)
    assert worker.stats().messages == 10
    rig.clock.advance(STUCK_SECONDS - 1)
    assert worker.stats().healthy
    rig.clock.advance(1)
    assert not worker.stats().healthy


def test_a_new_partition_is_found_and_counted_from_its_first_message(rig):
    rig.config = config_of(SKETCH, top="start: latest")
    rig.send(10)
    worker = rig.running_worker()
    rig.cluster.add_partitions("events", 3)
    rig.send(3, Partition("events", 2))
    rig.run(worker, seconds=rig.cluster.refresh_seconds)
    rig.run(worker, seconds=INTERVAL)
    assert rig.saved_items() == 3


def test_start_latest_holds_for_the_first_start_even_if_that_saved_nothing_else(rig):
    rig.config = config_of(SKETCH, top="start: latest")
    rig.send(10)
    worker = rig.worker()
    worker.tick()
    worker.close()
    rig.send(4)
    rig.running_worker()
    assert rig.saved_items() == 4


def test_when_memory_is_short_the_smallest_groups_go_to_the_overflow(rig):
    rig.config = config_of("name: s, type: f2, field: user, group_by: land")
    events = [{"user": user, "land": land} for land in range(1, 9) for user in range(land)]
    rig.cluster.produce("events", events, partition=0)
    worker = rig.running_worker()
    rig.memory_used = MEMORY_LIMIT
    rig.cluster.produce("events", [{"user": 0, "land": 8}], partition=0)
    rig.run(worker)
    rig.run(worker, seconds=INTERVAL)
    items = rig.query().by("land", "items")
    assert items == {"8": 9, "7": 7, "6": 6, "5": 5, "4": 4, "3": 3, "__overflow__": 1 + 2}
    assert (worker.stats().memory_pressure, worker.stats().evicted_cells) == (True, 2)


FAULTS = ["send", "tick", "wait", "kill", "stop", "abort", "unclear", "unclear but saved", "move", "lose"]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(FAULTS), max_size=40))
def test_each_message_counts_once_through_any_faults(tmp_path_factory, steps):
    with Rig(tmp_path_factory.mktemp("rig")) as rig:
        rig.cluster.batch_size, sent = 2, 0
        worker = rig.running_worker()
        for step in steps:
            group, commits = rig.store.group, rig.store.next_commits
            if step == "send":
                rig.send(7)
                sent += 7
            elif step == "wait":
                rig.clock.advance(INTERVAL)
            elif step in ("kill", "stop"):
                worker.close() if step == "kill" else stop(worker)
                worker = rig.worker()
            elif step == "abort":
                commits.append(fails_with(ABORTED))
            elif step.startswith("unclear"):
                commits.append(fails_with(UNCLEAR, after_committing=step != "unclear"))
            elif step in ("move", "lose"):
                (group.revoke if step == "move" else group.lose)(FIRST)
                group.assign(FIRST)
            worker.tick()
        rig.store.next_commits.clear()
        rig.cluster.batch_size = 1000
        for _ in range(2):
            rig.run(worker, seconds=INTERVAL)
        assert (rig.saved_items(), rig.query().total("messages_total")) == (sent, sent)
