"""A state store in a compacted Kafka topic."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing

from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import SettlingError, SketchpipeError
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait, keep_waiting
from pipeline.kafka.cluster import Cluster, TopicInfo, same_topic
from pipeline.kafka.membership import GroupMember, RebalanceListener
from pipeline.kafka.topic_reader import TopicReader
from pipeline.kafka.transactions import TransactionalWriter, Write
from pipeline.store.base import TRANSACTION_BYTES, Membership, Restoration, StateStore
from pipeline.store.snapshot import default_state_partition
from pipeline.store.state_topic import check_state_topic, create_state_topic

_THROTTLED_TRANSACTION_BYTES = 2**19
# How long a broker may hold a fetch at the log's end. A reader that wants the end must not wait long for it.
_FETCH_WAIT_MS, _FOLLOWING_FETCH_WAIT_MS = 50, 500


class _TopicLog(TopicReader):
    """The state topic as a `RecordLog`."""

    def __init__(
        self, cluster: Cluster, topic: str, fetch_wait_ms: int, describe: Callable[[], TopicInfo]
    ) -> None:
        super().__init__(cluster, topic, fetch_wait_ms)
        self._describe = describe

    def include_all(self) -> None:
        self.include(range(self._describe().partitions))


class KafkaStore(StateStore):
    """Keeps checkpoints in the state topic, and shares the partitions through a consumer group.

    A commit is one Kafka transaction, which also sends the input offsets to the group. Reading never goes on
    from those offsets, only from a manifest's. They are there to fence: they carry the worker's member id
    and generation, and the broker refuses them, and so the whole transaction, once the group has moved on.
    """

    def __init__(self, config: Config, cluster: Cluster, clock: Clock) -> None:
        super().__init__(config.name, config.state_topic, clock)
        self._topic_config = config.checkpoint.topic
        self._cluster = cluster
        self._writer = TransactionalWriter(cluster.clients, self.name, clock)
        self._topic_id: str | None = None

    def create(self) -> None:
        """Call it again after an UnavailableError: a new topic takes a moment to reach every broker."""
        if not self.exists():
            create_state_topic(self._cluster, self.name, self._topic_config)
            if not self.exists():
                raise SettlingError(f"the state topic {self.name} has not appeared")
        check_state_topic(self._cluster, self.name, self._topic_config)

    def exists(self) -> bool:
        topic = self._find_topic()
        if topic:
            self._topic_id = topic.id
        return topic is not None

    def check_identity(self) -> None:
        self._describe_topic()

    def join(self, listener: RebalanceListener) -> Membership:
        return GroupMember(self._cluster.clients, listener, self._clock)

    def running_workers(self) -> int:
        return self._cluster.group_members()

    def restore(self, partitions: Collection[Partition], on_wait: OnWait) -> Restoration:
        log = self._open_log()
        with closing(self._reader(log, set(partitions).__contains__, on_wait)) as reader:
            # 1. Wait out any transaction of the last owner that could still commit.
            group_offsets = log.await_stable_group_offsets(partitions)
            # 2. Only then take the state topic's end, and read up to it.
            count = self._describe_topic().partitions
            log.include({default_state_partition(partition, count) for partition in partitions})
            reader.read_to_end()
            # State stays where it was first written, so after the topic has grown it may be anywhere.
            if not reader.records.checkpointed.issuperset(partitions) and log.include(range(count)):
                reader.read_to_end()
            return Restoration(reader.snapshot(partitions, count), group_offsets)

    def commit(
        self,
        writes: Sequence[Write],
        offsets: Mapping[Partition, int],
        group_metadata: object,
        on_wait: OnWait,
    ) -> None:
        self._writer.commit(writes, offsets, group_metadata, on_wait)

    @property
    def transaction_bytes(self) -> int:
        return _THROTTLED_TRANSACTION_BYTES if self._writer.is_throttled else TRANSACTION_BYTES

    def close(self) -> None:
        self._writer.close()

    def rewrite(
        self,
        writes: Sequence[Write],
        last_check: Callable[[], None] | None = None,
        on_wait: OnWait = keep_waiting,
    ) -> None:
        with closing(TransactionalWriter(self._cluster.clients, self.name, self._clock)) as writer:
            writer.commit(writes, {}, None, on_wait, last_check)

    def delete_offsets(self) -> None:
        self._cluster.delete_group()

    def delete_topic(self) -> None:
        self._cluster.delete_topic(self.name)

    def _open_log(self, following: bool = False) -> _TopicLog:
        wait = _FOLLOWING_FETCH_WAIT_MS if following else _FETCH_WAIT_MS
        return _TopicLog(self._cluster, self.name, wait, self._describe_topic)

    def _find_topic(self) -> TopicInfo | None:
        return self._cluster.describe([self.name]).get(self.name)

    def _describe_topic(self) -> TopicInfo:
        """Returns the state topic as it is now, which must be the one that this process began with."""
        assert self._topic_id is not None, "the store has not been found yet"
        topic = self._find_topic()
        if topic is None:
            raise SettlingError(f"the state topic {self.name} is gone")
        if not same_topic(self._topic_id, topic.id):
            raise SketchpipeError(f"the state topic {self.name} was deleted and made again while in use")
        return topic
