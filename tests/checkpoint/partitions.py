"""Partition states, and their way through records and back, with no broker."""

import json

import yaml
from confluent_kafka import Message

from pipeline.checkpoint.loading import load_state, stored_of
from pipeline.checkpoint.reading import StateRecords
from pipeline.checkpoint.writing import StoredCheckpoint, draft_checkpoint
from pipeline.config.load import parse_config
from pipeline.core.messages import Partition
from pipeline.counting.counter import PartitionCounter
from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import decoders_for
from pipeline.kafka.input_reader import KafkaMessages
from pipeline.state.cells import opened
from pipeline.state.group_tally import TALLY_PROTOTYPE
from pipeline.state.partition import PartitionState
from pipeline.state.plan import plan_sketches
from tests.harness.clock import ManualClock

PARTITION = Partition("events", 3)
START = 1_600_000_000_000
NOW = START + 10**9
PLAIN = [
    {"name": "users", "type": "distinct", "field": "user"},
    {"name": "skew", "type": "f2", "field": "user", "epsilon": 0.3},
    {"name": "top", "type": "heavy_hitters", "field": "user", "epsilon": 0.05},
]
WINDOWED = [sketch | {"window": "2m", "group_by": ["land"], "max_groups": 2} for sketch in PLAIN[1:]]


def config_of(sketches):
    config = {"name": "test", "sources": [{"topics": ["events"], "time": "time", "sketches": sketches}]}
    return parse_config(yaml.safe_dump(config), "test")


def plans_of(sketches):
    return plan_sketches(config_of(sketches))


def counter_of(state):
    clock, sketches = ManualClock(), [sketch.plan.config for sketch in state.sketches.values()]
    config = config_of(PLAIN)
    source = config.sources[0].model_copy(update={"sketches": tuple(sketches)})
    decoders = decoders_for(config.model_copy(update={"sources": (source,)}), clock)
    return PartitionCounter(state, decoders, SkipLog(clock))


def feed(state, amount):
    """Counts the next messages of a fixed stream: one a second, and every fiftieth unreadable."""
    first = state.read_offset
    values = [
        json.dumps({"user": n * n % 211, "land": "abc"[n % 3], "time": START + 1000 * n}).encode()
        if n % 50 != 49
        else b"{"
        for n in range(first, first + amount)
    ]
    messages = [Message(value=value, offset=offset) for offset, value in enumerate(values, first)]
    counter = counter_of(state)
    counter.feed(KafkaMessages(PARTITION, messages), NOW)
    return counter.flushed_state()


def counted(plans, amount):
    return feed(PartitionState.empty(PARTITION, plans, NOW), amount)


def first_records(state):
    return draft_checkpoint(state, StoredCheckpoint("topic-id"), NOW).records


def read(records, state_partition=0):
    log = StateRecords()
    for key, value in records:
        log.add(state_partition, key, value)
    return log


def restore(records, plans):
    """Returns the state that the records hold, and what its next checkpoint builds on."""
    live = read(records).live(PARTITION)
    checkpoint = live.checkpoint()
    return load_state(checkpoint, plans), stored_of(checkpoint, live.names)


def compact(records):
    newest = {}
    for key, value in records:
        newest.pop(key, None)
        newest[key] = value
    return [(key, value) for key, value in newest.items() if value is not None]


def contents(state):
    """Returns all of a state, for comparing."""
    return state.progress, {
        sketch.plan.name: (sketch.progress, {start: _bytes_of(pane) for start, pane in sketch.panes.items()})
        for sketch in state.sketches.values()
    }


def _bytes_of(pane):
    groups = {group: opened(cell, pane.prototype).to_bytes() for group, cell in pane.groups.items()}
    if pane.overflow is None:
        return groups, None, pane.tally
    overflow, tally = opened(pane.overflow, pane.prototype), opened(pane.tally, TALLY_PROTOTYPE)
    return groups, overflow.to_bytes(), tally.to_bytes()
