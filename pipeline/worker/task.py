"""A restored partition in a worker's hands."""

from dataclasses import dataclass, field, replace

from pipeline.checkpoint.topic_ids import best_known_id, same_topic
from pipeline.checkpoint.writing import Stored
from pipeline.core.errors import UnavailableError
from pipeline.core.labels import escape
from pipeline.counting.counter import PartitionCounter
from pipeline.kafka.batches import KafkaMessages
from pipeline.kafka.cluster import TopicInfo
from pipeline.state.partition import PartitionState


@dataclass
class Holding:
    state: PartitionState
    stored: Stored
    # The state partition that takes its records.
    state_partition: int
    # `_news` at the last commit. None until the first, before which nothing is consumed.
    _saved: object = None
    counter: PartitionCounter = field(init=False)

    @property
    def _news(self) -> object:
        return self.state.read_offset, self.state.progress.next_offset, self.state.progress.paused_by

    @property
    def was_saved(self) -> bool:
        return self._saved is not None

    @property
    def has_news(self) -> bool:
        return self._saved != self._news

    @property
    def is_catching_up(self) -> bool:
        return self.state.read_offset < self.state.progress.next_offset

    def note_saved(self, stored: Stored) -> None:
        """The state as it is now has committed."""
        self.stored, self._saved = stored, self._news
        for sketch in self.state.sketches.values():
            sketch.changed.clear()

    def belongs_to(self, topic: TopicInfo | None) -> bool:
        """Whether its offsets are those of the topic as it is now. Learns the id that an upgrade gives it."""
        if topic is None or not same_topic(self.stored.topic_id, topic.id):
            return False
        self.stored = replace(self.stored, topic_id=best_known_id(self.stored.topic_id, topic.id))
        return True

    def feed(self, batch: KafkaMessages, wall: int, read_from: int = 0) -> int:
        """Returns how many messages were new to the counters. See `PartitionState.feed`."""
        progress = self.state.progress
        offset, messages = progress.next_offset, progress.messages
        try:
            self.counter.feed(batch, wall, read_from)
        except UnavailableError as error:
            if batch.offset(-1) >= offset:
                progress.paused_by = escape(str(error))
            raise
        finally:
            if progress.next_offset > offset:
                whole = progress.next_offset > batch.offset(-1)
                progress.leader_epoch = batch.last_leader_epoch if whole else None
        if progress.next_offset > offset:
            progress.paused_by = None
        return progress.messages - messages

    def advance(self, end: int, read_from: int = 0) -> None:
        """Passes the transaction markers and aborted messages before `end`."""
        progress = self.state.progress
        if end > progress.next_offset:
            # A later leader may have written them. Given the old epoch, the broker would report a cut log.
            progress.leader_epoch = progress.paused_by = None
        self.state.advance(end, read_from)
