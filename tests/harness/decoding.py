"""Runs messages through a source's decoder, as a worker does."""

import json
import tracemalloc
from collections import Counter
from dataclasses import dataclass, field
from itertools import compress, repeat

import yaml
from confluent_kafka import Message

from pipeline.config.load import parse_config
from pipeline.core.messages import Partition
from pipeline.decoding.source import SourceBatch, SourceDecoder
from pipeline.kafka.input_reader import KafkaMessages
from tests.harness.clock import ManualClock


def batch_of(values, keys=None, headers=None):
    """Makes a batch of Kafka messages. Values and keys other than bytes and None are written as JSON."""

    def as_bytes(part):
        return part if part is None or isinstance(part, bytes) else json.dumps(part).encode()

    messages = [
        Message("events", 0, offset, as_bytes(keys[offset]) if keys else None, as_bytes(value))
        for offset, value in enumerate(values)
    ]
    for message, pairs in zip(messages, headers or (), strict=False):
        message.set_headers(pairs or None)
    return KafkaMessages(Partition("events", 0), messages)


def peak_of(work):
    """Calls `work`, and returns its result and the most bytes that it had allocated at once."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@dataclass
class Read:
    """What one sketch took from a batch, and the counts and details of what was skipped."""

    items: list = field(default_factory=list)
    times: list = field(default_factory=list)
    skipped: Counter = field(default_factory=Counter)
    causes: str = field(default="", compare=False)


class Source:
    """A source with a sketch for each field, and a clock that the test may move.

    A field may also be a dict with the keys of its sketch.
    """

    def __init__(self, *fields, registry=None, **keys):
        sketches = [
            {"name": f"s{index}", "type": "distinct"}
            | (sketch if isinstance(sketch, dict) else {"field": sketch})
            for index, sketch in enumerate(fields)
        ]
        document = {"name": "test", "sources": [{"topics": "events", **keys, "sketches": sketches}]}
        self.config = parse_config(yaml.safe_dump(document | {"schema_registry": registry}, sort_keys=False))
        self.clock = ManualClock()
        self.decoder = SourceDecoder(self.config, self.config.sources[0], self.clock)

    def read_each(self, values, keys=None, headers=None):
        """Decodes a batch, and returns a `Read` for each sketch."""
        batch = SourceBatch(self.decoder, batch_of(values, keys, headers))
        rows_by_sketch = [batch.rows(sketch) for sketch in self.decoder.source.sketches]
        results = []
        for rows in rows_by_sketch:
            kept = repeat(True) if rows.kept is None else rows.kept
            read = Read(
                list(compress(rows.items.values, kept)),
                list(compress([] if rows.times is None else rows.times, kept)),
            )
            for skip in [*batch.skips, *rows.skips]:
                read.skipped[skip.reason] += skip.amount
                read.causes += f"{skip.detail}\n"
            results.append(read)
        return results

    def read(self, values, keys=None, headers=None):
        """Decodes a batch, and returns the first sketch's `Read`."""
        return self.read_each(values, keys, headers)[0]

    def items(self, values, keys=None, headers=None):
        """Decodes a batch, and returns the items of each sketch."""
        return [read.items for read in self.read_each(values, keys, headers)]
