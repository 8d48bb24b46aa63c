"""Counts messages in this process, through the same state and report as the service."""

import json
from dataclasses import dataclass

from prometheus_client import generate_latest

from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_checkpoint, view_of_state
from pipeline.checkpoint.loading import load_state, stored_of
from pipeline.checkpoint.reading import StateRecords
from pipeline.checkpoint.writing import StoredCheckpoint, draft_checkpoint
from pipeline.config.load import parse_config
from pipeline.core.messages import Partition
from pipeline.counting.counter import PartitionCounter
from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import decoders_for
from pipeline.rendering.report_metrics import ReportCollector
from pipeline.state.partition import PartitionState
from pipeline.state.plan import plan_sketches
from tests.harness.clock import NOON, ManualClock
from tests.harness.scrape import Scrape


@dataclass
class Message:
    """A message to feed. A value that is not bytes or None is sent as JSON."""

    value: object
    key: bytes | None = None
    headers: tuple = ()
    timestamp: int = NOON


class ListMessages:
    """A batch of `Messages` at consecutive offsets, made from a list of messages or of bare values."""

    def __init__(self, partition, first_offset, messages):
        self.partition = partition
        self._first = first_offset
        self._messages = [given if isinstance(given, Message) else Message(given) for given in messages]

    def __len__(self):
        return len(self._messages)

    def slice(self, start, stop):
        return ListMessages(self.partition, self._first + start, self._messages[start:stop])

    def offset(self, index):
        return self._first + index % len(self)

    def describe(self, offset):
        return f"{self.partition} offset {offset}"

    def offsets(self):
        return list(range(self._first, self._first + len(self)))

    def values(self):
        values = (message.value for message in self._messages)
        return [value if isinstance(value, bytes | None) else json.dumps(value).encode() for value in values]

    def keys(self):
        return [message.key for message in self._messages]

    def headers(self):
        return [message.headers for message in self._messages]

    def timestamps(self):
        return [message.timestamp for message in self._messages]


def config_of(*sketches, source="", top=""):
    """Returns a config of one source. Each sketch, `source` and `top` are the insides of YAML mappings."""
    listed = ", ".join(f"{{{sketch}}}" for sketch in sketches)
    return parse_config(
        f"{{name: test, sources: [{{topics: events, sketches: [{listed}], {source}}}], {top}}}"
    )


def counter_for(config, plans, partition, decoders=None):
    """Returns the counter of an empty partition."""
    clock = ManualClock()
    state = PartitionState.empty(partition, plans, NOON)
    return PartitionCounter(state, decoders or decoders_for(config, clock), SkipLog(clock))


class Pipeline:
    """Partitions of the topic `events`, a compacted log of their checkpoints, and a wall clock to set."""

    def __init__(self, *sketches, source="", top="", partitions=1):
        self.config = config_of(*sketches, source=source, top=top)
        self.plans = plan_sketches(self.config)
        self.wall = NOON
        self.logs = [[] for _ in range(partitions)]
        self.clock = ManualClock()
        self.skip_log = SkipLog(self.clock)
        self._decoders = decoders_for(self.config, self.clock)
        self.counters = [
            self._counter(PartitionState.empty(Partition("events", n), self.plans, NOON))
            for n in range(partitions)
        ]
        self._stored = [StoredCheckpoint("topic-id")] * partitions
        self._records = StateRecords()
        self.reporter = Reporter(self.config.name, self.plans)

    def _counter(self, state):
        return PartitionCounter(state, self._decoders, self.skip_log)

    @property
    def states(self):
        return [counter.flushed_state() for counter in self.counters]

    def feed(self, messages, partition=0):
        self.logs[partition].extend(messages)
        counter = self.counters[partition]
        state = counter.state
        if unread := self.logs[partition][state.read_offset :]:
            counter.feed(ListMessages(state.partition, state.read_offset, unread), self.wall)
        return self

    def checkpoint(self, partition=0):
        """Writes a checkpoint of the partition, and returns its records."""
        state = self.counters[partition].flushed_state()
        draft = draft_checkpoint(state, self._stored[partition], self.wall)
        for key, value in draft.records:
            self._records.add(0, key, value)
        self._stored[partition] = draft.stored
        state.mark_saved()
        return draft.records

    def crash(self, partition=0):
        """Goes back to the last checkpoint. The next `feed` replays from there."""
        name = self.counters[partition].state.partition
        if name in self._records.partitions:
            records = self._records.live(name)
            checkpoint = records.checkpoint()
            self.counters[partition] = self._counter(load_state(checkpoint, self.plans))
            self._stored[partition] = stored_of(checkpoint, records.names)
        else:
            self.counters[partition] = self._counter(PartitionState.empty(name, self.plans, self.wall))

    def _live_records(self):
        return map(self._records.live, self._records.partitions)

    def stored_bytes(self):
        return sum(len(value) for live in self._live_records() for value in live.records.values())

    def checkpointed_views(self):
        checkpoints = (records.checkpoint() for records in self._live_records())
        return [view_of_checkpoint(checkpoint, self.plans) for checkpoint in checkpoints]

    def report(self, views=None):
        return self.reporter.report(views or map(view_of_state, self.states), self.wall)

    def scrape(self, views=None):
        return Scrape(generate_latest(ReportCollector(self.report(views))).decode())

    def counts(self):
        """Returns the count of each raw item in the one heavy-hitter sketch."""
        ((group,),) = (answer.groups for answer in self.report().answers)
        return {
            reading.labels["item"]: reading.estimate.value
            for reading in group.answer.readings
            if reading.labels
        }

    def skipped(self):
        return {reason: amount for (_, reason), amount in self.report().skipped.items()}


def tally(keys, messages, source=""):
    """Returns a pipeline that has counted `messages` exactly, in one heavy-hitter sketch with these keys."""
    return Pipeline(f"name: tally, type: heavy_hitters, top: 1000, {keys}", source=source).feed(messages)
