from pipeline.config.load import parse_config
from pipeline.core.errors import NotCommittedError
from pipeline.core.messages import Partition
from tests.harness.rig import FIRST, SECOND, fails_with
from tests.harness.streams import config_of

OLD = Partition("events-old", 0)


def worker_after_a_deletion(rig, keys, clock="wall"):
    sketch = f"{{name: users, type: f2, field: user, {keys}}}"
    rig.config = parse_config(
        f"{{name: test, clock: {clock}, sources: [{{topics: ^events, sketches: [{sketch}]}}]}}"
    )
    rig.cluster.create_topic(OLD.topic)
    rig.cluster.produce(OLD.topic, [{"user": "ann"}] * 10)
    worker = rig.running_worker()
    rig.cluster.delete_topic(OLD.topic)
    return worker


def run_for_minutes(rig, worker, minutes):
    for _ in range(minutes):
        rig.run(worker, seconds=60)


def has_checkpoint(rig, partition):
    return rig.store.snapshot().checkpoints[partition] is not None


def test_the_checkpoint_of_a_deleted_topic_goes_once_its_panes_have_expired(rig):
    worker = worker_after_a_deletion(rig, "window: 10m")
    run_for_minutes(rig, worker, 9)
    assert rig.saved_items() == 10
    run_for_minutes(rig, worker, 10)
    assert not has_checkpoint(rig, OLD)
    assert has_checkpoint(rig, FIRST)


def test_what_a_deleted_topic_gave_to_a_sketch_with_no_window_stays(rig):
    worker = worker_after_a_deletion(rig, "")
    run_for_minutes(rig, worker, 20)
    assert rig.saved_items() == 10


def test_only_the_owner_of_the_first_partition_cleans(rig):
    worker = worker_after_a_deletion(rig, "window: 1m")
    rig.store.group.revoke(FIRST)
    run_for_minutes(rig, worker, 20)
    assert list(worker.phases) == [SECOND]
    assert has_checkpoint(rig, OLD)


def test_by_the_streams_clock_panes_expire_only_by_events_that_are_saved(rig):
    rig.send(1)
    worker = worker_after_a_deletion(rig, "window: 1m", clock="stream")
    rig.store.next_commits = [fails_with(NotCommittedError("aborted"))] * 100
    for _ in range(10):
        rig.send(1)
        run_for_minutes(rig, worker, 1)
    assert rig.saved_items() == 1 + 10
    rig.store.next_commits.clear()
    run_for_minutes(rig, worker, 3)
    assert not has_checkpoint(rig, OLD)


def test_the_state_of_a_topic_that_the_config_does_not_read_is_left_alone(rig):
    worker_after_a_deletion(rig, "window: 1m").close()
    rig.config = config_of("name: other, type: count")
    worker = rig.running_worker()
    for _ in range(10):
        rig.run(worker, seconds=86_400)
    assert has_checkpoint(rig, OLD)


def test_nothing_is_removed_if_the_topic_returns_during_the_sweep(rig, monkeypatch):
    worker = worker_after_a_deletion(rig, "window: 1m")
    rewrite, attempts = rig.store.rewrite, []

    def rewrite_too_late(*arguments):
        attempts.append(rig.cluster.create_topic(OLD.topic))
        rewrite(*arguments)

    monkeypatch.setattr(rig.store, "rewrite", rewrite_too_late)
    run_for_minutes(rig, worker, 5)
    assert attempts == [OLD.topic]
    assert rig.query().total("messages_total") == 10
