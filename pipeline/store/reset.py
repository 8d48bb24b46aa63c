"""`sketchpipe reset`."""

from contextlib import closing

from pipeline.checkpoint.format import (
    START_KEY,
    OtherPipelineError,
    Record,
    UnusableCheckpointError,
    split_key,
)
from pipeline.checkpoint.loading import stored_of
from pipeline.checkpoint.reading import Outcome, StateRecords
from pipeline.checkpoint.writing import deletion_of, draft_revision
from pipeline.config.model import Config
from pipeline.core.errors import SketchpipeError, UsageError, choose_from
from pipeline.core.messages import Partition
from pipeline.kafka.cluster import Cluster, connect
from pipeline.kafka.transactions import StateWriter
from pipeline.store.reader import StateReader
from pipeline.store.state_topic import find_state_topic

_Writes = list[tuple[int, Record]]


def reset(config: Config, sketch: str | None) -> str:
    """Returns what was done."""
    cluster = connect(config)
    _refuse_while_running(cluster)
    state_topic = find_state_topic(cluster)
    with closing(StateReader(cluster, StateRecords(pipeline=config.name))) as reader:
        if state_topic:
            reader.follow(range(state_topic.partitions))
            reader.read_to_end()
        writes = _forget_sketch(reader, sketch) if sketch else _forget_all(reader)
    if not sketch:
        # First, since offsets with no checkpoint would stop the workers, while the reverse is harmless.
        cluster.delete_group()
    if writes:
        with closing(StateWriter(cluster.clients)) as writer:
            # A worker that joins after the last check waits for this transaction before it restores.
            writer.commit(writes, {}, None, last_check=lambda: _refuse_while_running(cluster))
    if sketch:
        return f"Forgot {sketch}. The next run takes it for a new sketch."
    return (
        f"Forgot all state and offsets of {config.name}. The next run begins at the {config.start} message."
    )


def remove(config: Config) -> str:
    """Deletes the group and the state topic. Returns what was done."""
    cluster, name = connect(config), config.state_topic
    _refuse_while_running(cluster)
    if state_topic := find_state_topic(cluster):
        with closing(StateReader(cluster, _StateAlone(config))) as reader:
            reader.follow(range(state_topic.partitions))
            reader.read_to_end()
            if len(_own_checkpoints(reader)) < len(reader.records.partitions):
                raise SketchpipeError(
                    f"{name} also holds the state of another pipeline, so it was not deleted; "
                    f"without --delete-topic, only that of {config.name} is forgotten"
                )
    # The broker refuses this if a worker has joined meanwhile.
    cluster.delete_group()
    if state_topic is None:
        return f"There is no topic {name}. Nothing of {config.name} is left."
    cluster.delete_topic(name)
    return f"Deleted the topic {name} and the group {config.name}."


class _StateAlone(StateRecords):
    """`checkpoint.topic` may name someone's topic by mistake, and that must not be deleted."""

    def __init__(self, config: Config) -> None:
        super().__init__(pipeline=config.name)
        self._topic = config.state_topic

    def add(
        self, state_partition: int, key: bytes | None, value: bytes | None, timestamp: int | None = None
    ) -> None:
        if key != START_KEY and split_key(key or b"") is None:
            raise SketchpipeError(
                f"{self._topic} holds messages that Sketchpipe did not write, so it was not deleted"
            )
        super().add(state_partition, key, value, timestamp)


def _refuse_while_running(cluster: Cluster) -> None:
    if members := cluster.group_members():
        raise SketchpipeError(
            f"the group {cluster.config.name} has {members} running worker(s); stop them first. "
            "One that was killed counts until its session times out"
        )


def _own_checkpoints(reader: StateReader) -> dict[Partition, Outcome]:
    """Two pipelines may have been given one topic by mistake. The other's state is left alone."""
    outcomes = reader.checkpoints(reader.records.partitions)
    return {one: outcome for one, outcome in outcomes.items() if not isinstance(outcome, OtherPipelineError)}


def _forget_all(reader: StateReader) -> _Writes:
    state, own = reader.records, _own_checkpoints(reader)
    is_shared = len(own) < len(state.partitions)
    writes: _Writes = [(0, (START_KEY, None))] if state.has_start and not is_shared else []
    for partition in own:
        for records in state.copies_of(partition):
            if names := records.names:
                writes += [(records.state_partition, record) for record in deletion_of(partition, names)]
    return writes


def _forget_sketch(reader: StateReader, name: str) -> _Writes:
    writes: _Writes = []
    names: set[str] = set()
    for partition, checkpoint in _own_checkpoints(reader).items():
        if isinstance(checkpoint, UnusableCheckpointError):
            raise SketchpipeError(f"cannot change {partition}: {checkpoint.explanation}")
        if checkpoint is None:
            continue
        held = {
            fingerprint: entry.progress.name for fingerprint, entry in checkpoint.manifest.sketches.items()
        }
        names.update(held.values())
        if dropping := [fingerprint for fingerprint in held if held[fingerprint] == name]:
            records = reader.records.live(partition)
            stored = stored_of(checkpoint, records.names, dropping)
            draft = draft_revision(checkpoint.manifest, stored, dict(stored.sketches))
            writes += [(records.state_partition, record) for record in draft.records]
    if not writes:
        raise UsageError(
            f"no sketch called {name} has state" + (f"; {choose_from(name, sorted(names))}" if names else "")
        )
    return writes
