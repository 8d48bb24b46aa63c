"""Forgets state on purpose, while no worker runs: the work of `sketchpipe reset`."""

from functools import partial

from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.core.errors import SketchpipeError, UsageError, choose_from
from pipeline.kafka.transactions import Write
from pipeline.store.base import StateStore
from pipeline.store.kafka_store import KafkaStore
from pipeline.store.reader import ForeignRecordError
from pipeline.store.snapshot import start_writes


def forget_all(store: StateStore) -> None:
    """Deletes the pipeline's checkpoints and offsets. Those of another pipeline in the same store stay."""
    _refuse_while_running(store)
    writes: list[Write] = []
    if store.exists():
        snapshot = store.snapshot()
        if snapshot.has_start and not snapshot.is_shared:
            writes += start_writes(None)
        for partition in snapshot.own_checkpoints:
            writes += snapshot.deletion(partition)
    # Offsets go first. Offsets with no checkpoint would stop the workers, while the reverse is harmless.
    store.delete_offsets()
    if writes:
        store.rewrite(writes, last_check=partial(_refuse_while_running, store))


def forget_sketch(store: StateStore, name: str) -> None:
    """Removes one sketch from every checkpoint, under each fingerprint that it has had."""
    _refuse_while_running(store)
    writes, stored_names = _without_sketch(store, name) if store.exists() else ([], set())
    if not writes:
        hint = f"; {choose_from(name, sorted(stored_names))}" if stored_names else ""
        raise UsageError(f"no sketch called {name} has state{hint}")
    store.rewrite(writes, last_check=partial(_refuse_while_running, store))


def delete_topic(store: KafkaStore) -> bool:
    """Deletes the group, and the state topic if it holds nothing else. Returns whether there was a topic."""
    _refuse_while_running(store)
    exists = store.exists()
    if exists:
        _refuse_if_shared(store)
    # The broker refuses this if a worker has joined meanwhile.
    store.delete_offsets()
    if exists:
        store.delete_topic()
    return exists


def _without_sketch(store: StateStore, name: str) -> tuple[list[Write], set[str]]:
    """Returns the writes that remove a sketch, and the names of all the sketches that have state."""
    snapshot = store.snapshot()
    writes: list[Write] = []
    stored_names: set[str] = set()
    for partition, checkpoint in snapshot.own_checkpoints.items():
        if isinstance(checkpoint, UnusableCheckpointError):
            raise SketchpipeError(f"cannot change {partition}: {checkpoint.explanation}")
        if checkpoint is None:
            continue
        sketches = checkpoint.manifest.sketches
        stored_names.update(entry.progress.name for entry in sketches.values())
        others = {
            fingerprint: entry for fingerprint, entry in sketches.items() if entry.progress.name != name
        }
        if len(others) < len(sketches):
            writes += snapshot.pruning(partition, others)
    return writes, stored_names


def _refuse_if_shared(store: StateStore) -> None:
    """Raises if the store holds anything of others: `checkpoint.topic` may name their topic by mistake."""
    try:
        snapshot = store.snapshot(strict=True)
    except ForeignRecordError:
        raise SketchpipeError(
            f"{store.name} holds messages that Sketchpipe did not write, so it was not deleted"
        ) from None
    if snapshot.is_shared:
        raise SketchpipeError(
            f"{store.name} also holds the state of another pipeline, so it was not deleted; "
            f"without --delete-topic, only that of {store.pipeline} is forgotten"
        )


def _refuse_while_running(store: StateStore) -> None:
    if workers := store.running_workers():
        raise SketchpipeError(
            f"the group {store.pipeline} has {workers} running worker(s); stop them first. "
            "One that was killed counts until its session times out"
        )
