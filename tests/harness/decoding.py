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
from pipeline.kafka.batches import KafkaMessages
from tests.harness.clock import ManualClock


def batch_of(values, keys=None, headers=None):
    """Values and keys other than bytes and None are written as JSON."""

    def as_bytes(one):
        return one if one is None or isinstance(one, bytes) else json.dumps(one).encode()

    messages = [
        Message("events", 0, offset, as_bytes(keys[offset]) if keys else None, as_bytes(value))
        for offset, value in enumerate(values)
    ]
    for message, own in zip(messages, headers or (), strict=False):
        message.set_headers(own or None)
    return KafkaMessages(Partition("events", 0), messages)


def peak_of(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@dataclass
class Read:
    items: list = field(default_factory=list)
    times: list = field(default_factory=list)
    skipped: Counter = field(default_factory=Counter)
    causes: str = field(default="", compare=False)


class Source:
    """A source with a sketch for each field. A field may also be the keys of its sketch."""

    def __init__(self, *fields, registry=None, **keys):
        sketches = [
            {"name": f"s{index}", "type": "distinct"} | (one if isinstance(one, dict) else {"field": one})
            for index, one in enumerate(fields)
        ]
        written = {"name": "test", "sources": [{"topics": "events", **keys, "sketches": sketches}]}
        self.config = parse_config(yaml.safe_dump(written | {"schema_registry": registry}, sort_keys=False))
        self.clock = ManualClock()
        self.decoder = SourceDecoder(self.config, self.config.sources[0], self.clock)

    def read_each(self, values, keys=None, headers=None):
        batch = SourceBatch(self.decoder, batch_of(values, keys, headers))
        selections = [batch.rows(sketch) for sketch in self.decoder.source.sketches]
        results = []
        for rows in selections:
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
        return self.read_each(values, keys, headers)[0]

    def items(self, values, keys=None, headers=None):
        """Of each sketch."""
        return [read.items for read in self.read_each(values, keys, headers)]
