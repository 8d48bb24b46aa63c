"""Reads and changes a pipeline's state topic behind its back."""

import msgspec

from pipeline.checkpoint.format import Chunked, Manifest, read_header


def decode_manifest(value):
    """Decodes a manifest that fits in a single record."""
    header = read_header(value, "the manifest")
    return msgspec.msgpack.decode(
        Chunked(header.checksum, [header.first_chunk]).unpack("the manifest"), type=Manifest
    )


def state_topic_of(name):
    return f"{name}-sketchpipe-state"


def create_eager_state_topic(kafka, name, partitions=2, replicas=1, settings=None):
    """Creates a state topic that Kafka compacts within seconds."""
    eager = {"cleanup.policy": "compact", "segment.ms": "1000", "min.cleanable.dirty.ratio": "0.01"}
    eager["min.insync.replicas"] = str(max(1, replicas - 1))
    return kafka.create_topic(state_topic_of(name), partitions, replicas, eager | (settings or {}))


def live_records(kafka, name):
    """Returns the newest message under each key that is not deleted."""
    newest = {message.key().decode(): message for message in kafka.read(state_topic_of(name))}
    return {key: message for key, message in newest.items() if message.value() is not None}


def overwrite(kafka, message, value):
    """Writes another value under the message's key."""
    kafka.produce(message.topic(), [value], partition=message.partition(), key=message.key())
