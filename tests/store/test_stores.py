"""What every `StateStore` promises, on real Kafka and on SQLite."""

from contextlib import ExitStack, closing

import pytest

from pipeline.checkpoint.format import MANIFEST, UnusableCheckpointError, record_key
from pipeline.checkpoint.writing import StoredCheckpoint, draft_checkpoint
from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.errors import FencedError, SketchpipeError, UsageError
from pipeline.core.pacing import keep_waiting
from pipeline.kafka.cluster import TopicInfo, connect
from pipeline.kafka.settings import Connection
from pipeline.store.kafka_store import KafkaStore
from pipeline.store.reader import ForeignRecordError
from pipeline.store.reset import forget_all, forget_sketch
from pipeline.store.snapshot import start_writes, writes_to
from pipeline.store.sqlite_store import SqliteStore
from tests.checkpoint.partitions import NOW, PARTITION, PLAIN, counted, plans_of
from tests.harness.product import write_config
from tests.harness.state_topic import create_eager_state_topic
from tests.harness.waiting import wait_for


class Owner:
    """A worker that does no more than join and commit."""

    def __init__(self, store, partition):
        self.store, self.partition = store, partition
        self.owned = set()
        self.membership = store.join(self)
        self.membership.subscribe({partition.topic: TopicInfo("id", partition.number + 1)})
        wait_for(lambda: self.membership.poll(0.05) or partition in self.owned, "an assignment", interval=0)

    def on_assigned(self, partitions):
        self.owned.update(partitions)

    def on_revoked(self, partitions):
        self.owned.difference_update(partitions)

    on_lost = on_revoked

    def commit(self, messages, group_metadata=None):
        """Replaces the partition's checkpoint by one of that many messages."""
        state = counted(plans_of(PLAIN), messages)
        state.partition = self.partition
        records = draft_checkpoint(state, StoredCheckpoint("id", pipeline=self.store.pipeline), NOW).records
        group_metadata = group_metadata or self.membership.group_metadata([self.partition])
        self.store.commit(writes_to(0, records), {self.partition: messages}, group_metadata, keep_waiting)

    def close(self):
        if self.membership:
            self.membership.close()
            self.store.close()
            self.membership = None


class Stores(ExitStack):
    """Opens one store again and again, as separate processes would."""

    def __init__(self, make, partition):
        super().__init__()
        self._make, self.partition = make, partition
        self.store = self._open()

    def _open(self):
        store = self._make()
        store.create()
        return store

    def owner(self):
        return self.enter_context(closing(Owner(self._open(), self.partition)))

    def checkpoint(self):
        return self.store.snapshot().checkpoints.get(self.partition)


@pytest.fixture(params=["sqlite", pytest.param("kafka", marks=pytest.mark.kafka)])
def stores(request, tmp_path):
    clock = SystemClock()
    if request.param == "sqlite":
        opened = Stores(lambda: SqliteStore("test", tmp_path / "state.db", clock), PARTITION)
    else:
        kafka = request.getfixturevalue("kafka")
        partition = PARTITION._replace(topic=kafka.create_topic(partitions=PARTITION.number + 1))
        config = load_config(write_config(tmp_path, address=kafka.address, topics=partition.topic))
        create_eager_state_topic(kafka, config.name, partitions=1)
        cluster = connect(Connection.of(config), clock)
        opened = Stores(lambda: KafkaStore(config, cluster, clock), partition)
    with opened:
        yield opened


def messages_in(checkpoint):
    return checkpoint.manifest.progress.messages


def test_the_next_owner_restores_the_newest_commit(stores):
    owner, partition = stores.owner(), stores.partition
    assert owner.store.restore([partition], keep_waiting).snapshot.checkpoints == {partition: None}
    owner.commit(10)
    owner.commit(20)
    assert stores.store.running_workers() == 1
    owner.close()
    assert stores.store.running_workers() == 0
    snapshot, group_offsets = stores.owner().store.restore([partition], keep_waiting)
    assert messages_in(snapshot.checkpoints[partition]) == group_offsets.get(partition, 20) == 20


def test_a_commit_of_an_earlier_owner_is_fenced(stores):
    earlier = stores.owner()
    stale = earlier.membership.group_metadata([stores.partition])
    earlier.close()
    stores.owner().commit(20)
    with closing(earlier.store), pytest.raises(FencedError):
        earlier.commit(10, stale)
    assert messages_in(stores.checkpoint()) == 20


def test_a_follower_hears_of_commits_damage_and_deletions(stores):
    owner, store, partition = stores.owner(), stores.store, stores.partition
    owner.commit(10)
    with closing(store.follow(lambda _: True)) as changelog:

        def next_change():
            def changes():
                changelog.poll(0.05)
                changelog.check_suspects()
                return changelog.take_changes()

            return wait_for(changes, "a change", interval=0)[partition]

        changelog.refresh()
        changelog.catch_up()
        assert messages_in(changelog.take_changes()[partition]) == 10
        assert changelog.take_changes() == {}
        owner.commit(20)
        assert messages_in(next_change()) == 20
        store.rewrite([(0, record_key(partition, MANIFEST), b"damaged")])
        assert isinstance(next_change(), UnusableCheckpointError)
        store.rewrite(store.snapshot().deletion(partition))
        assert next_change() is None


def test_a_rewrite_whose_last_check_fails_writes_nothing(stores):
    store = stores.store
    with pytest.raises(ZeroDivisionError):
        store.rewrite(start_writes({}), last_check=lambda: 1 / 0)
    assert not store.snapshot().has_start
    store.rewrite(start_writes({}), last_check=lambda: None)
    assert store.snapshot().has_start


def test_only_a_strict_snapshot_refuses_the_records_of_others(stores):
    stores.store.rewrite([(0, b"order-17", b"{}")])
    assert stores.store.snapshot().checkpoints == {}
    with pytest.raises(ForeignRecordError):
        stores.store.snapshot(strict=True)


def test_reset_waits_for_the_workers_and_forgets_what_it_is_told_to(stores):
    owner, store = stores.owner(), stores.store
    owner.commit(10)
    with pytest.raises(SketchpipeError, match="1 running worker"):
        forget_all(store)
    owner.close()
    with pytest.raises(UsageError, match="did you mean skew"):
        forget_sketch(store, "skwe")
    forget_sketch(store, "skew")
    names = [entry.progress.name for entry in stores.checkpoint().manifest.sketches.values()]
    assert names == ["users", "top"]
    forget_all(store)
    assert stores.checkpoint() is None
    assert store.restore([stores.partition], keep_waiting).group_offsets == {}
