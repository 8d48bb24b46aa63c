"""Counts messages in this process, through the same state and report as the service."""

import json
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import generate_latest

from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_checkpoint, view_of_state
from pipeline.checkpoint.loading import load_state, stored_of
from pipeline.checkpoint.reading import StateRecords
from pipeline.checkpoint.writing import Stored, draft_checkpoint
from pipeline.config.load import parse_config
from pipeline.core.messages import Partition
from pipeline.counting.counter import PartitionState
from pipeline.counting.skips import SkipLog
from pipeline.rendering.report_metrics import ReportCollector
from pipeline.state.plan import plan_sketches
from tests.harness.scrape import Scrape


def at(iso_time):
    return round(datetime.fromisoformat(iso_time).timestamp() * 1000)


NOON = at("2026-06-01T12:00:00Z")


@dataclass
class Message:
    value: object
    key: bytes | None = None
    headers: tuple = ()
    timestamp: int = NOON


class ListMessages:
    def __init__(self, partition, first_offset, messages):
        self.partition = partition
        self._first = first_offset
        self._messages = [one if isinstance(one, Message) else Message(one) for one in messages]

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
        return [one if one is None or isinstance(one, bytes) else json.dumps(one).encode() for one in values]

    def keys(self):
        return [message.key for message in self._messages]

    def headers(self):
        return [message.headers for message in self._messages]

    def timestamps(self):
        return [message.timestamp for message in self._messages]


def config_of(*sketches, source="", top=""):
    """Each sketch is the inside of a YAML flow mapping. `source` and `top` are further keys, likewise."""
    listed = ", ".join(f"{{{sketch}}}" for sketch in sketches)
    return parse_config(
        f"{{name: test, sources: [{{topics: events, sketches: [{listed}], {source}}}], {top}}}"
    )


class Pipeline:
    """Partitions of the topic `events`, a compacted log of their checkpoints, and a wall clock to set."""

    def __init__(self, *sketches, source="", top="", partitions=1):
        self.config = config_of(*sketches, source=source, top=top)
        self.plans = plan_sketches(self.config)
        self.wall = NOON
        self.logs = [[] for _ in range(partitions)]
        self.states = [PartitionState.empty(Partition("events", n), self.plans) for n in range(partitions)]
        self._stored = [Stored("topic-id")] * partitions
        self._records = StateRecords()
        self._skip_log = SkipLog()
        self.reporter = Reporter(self.config.name, self.plans)

    def feed(self, messages, partition=0):
        self.logs[partition].extend(messages)
        state = self.states[partition]
        if unread := self.logs[partition][state.read_offset :]:
            state.feed(ListMessages(state.partition, state.read_offset, unread), self.wall, self._skip_log)
        return self

    def checkpoint(self, partition=0):
        """Returns the records that it wrote."""
        state = self.states[partition]
        draft = draft_checkpoint(state, self._stored[partition], self.wall)
        for key, value in draft.records:
            self._records.add(0, key, value)
        self._stored[partition] = draft.stored
        for cells in state.sketches.values():
            cells.changed.clear()
        return draft.records

    def crash(self, partition=0):
        """Goes back to the last checkpoint. The next `feed` replays from there."""
        name = self.states[partition].partition
        if name in self._records.partitions:
            records = self._records.live(name)
            checkpoint = records.checkpoint()
            self.states[partition] = load_state(checkpoint, self.plans)
            self._stored[partition] = stored_of(checkpoint, records.names)
        else:
            self.states[partition] = PartitionState.empty(name, self.plans)

    def _live_records(self):
        return map(self._records.live, self._records.partitions)

    def stored_bytes(self):
        return sum(len(value) for one in self._live_records() for value in one.records.values())

    def checkpointed_views(self):
        checkpoints = (records.checkpoint() for records in self._live_records())
        return [view_of_checkpoint(checkpoint, self.plans) for checkpoint in checkpoints]

    def report(self, views=None):
        return self.reporter.report(views or map(view_of_state, self.states), self.wall)

    def scrape(self, views=None):
        return Scrape(generate_latest(ReportCollector(self.report(views))).decode())

    def counts(self):
        """Of the one heavy-hitter sketch, with raw items."""
        ((group,),) = (answer.groups for answer in self.report().answers)
        return {one.labels["item"]: one.estimate.value for one in group.answer.readings if one.labels}

    def skipped(self):
        return {reason: amount for (_, reason), amount in self.report().skipped.items()}


def tally(keys, messages, source=""):
    """A pipeline that has counted `messages` exactly, in one heavy-hitter sketch with these keys."""
    return Pipeline(f"name: tally, type: heavy_hitters, top: 1000, {keys}", source=source).feed(messages)
