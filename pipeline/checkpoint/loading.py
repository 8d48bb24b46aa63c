"""Turns a verified checkpoint into live state, and into what the next checkpoint builds on."""

from collections.abc import Iterable

from zstandard import ZstdError

from pipeline.checkpoint import format_1
from pipeline.checkpoint.format import Manifest, SketchEntry, UnusableCheckpointError
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.stored_pane import StoredPane
from pipeline.checkpoint.writing import StoredCheckpoint
from pipeline.core.messages import Partition
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, opened
from pipeline.state.group_tally import TALLY_PROTOTYPE
from pipeline.state.pane import Pane
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import SketchState


def stored_fingerprint(manifest: Manifest, plan: SketchPlan) -> str:
    """Returns the fingerprint under which the manifest has the sketch, or the plan's own if it has none.

    State that was counted under another `max_groups` serves too. Of several, the furthest counted wins.
    """
    current = manifest.sketches.get(plan.fingerprint)
    if current and current.progress.next_offset >= manifest.progress.next_offset:
        return plan.fingerprint
    offsets = {
        fingerprint: entry.progress.next_offset
        for fingerprint, entry in manifest.sketches.items()
        if entry.progress.name == plan.name
        and (entry is current or _differs_only_in_max_groups(plan, fingerprint, entry))
    }
    return max(offsets, key=offsets.__getitem__, default=plan.fingerprint)


def _differs_only_in_max_groups(plan: SketchPlan, fingerprint: str, entry: SketchEntry) -> bool:
    return plan.would_have_fingerprint(fingerprint, format_1.possible_max_groups(entry.max_groups))


def load_state(checkpoint: Checkpoint, plans: Iterable[SketchPlan]) -> PartitionState:
    """Loads those of `plans` that the checkpoint holds. Cells stay packed until they change."""
    manifest = checkpoint.manifest
    state = PartitionState(Partition(manifest.topic, manifest.partition), manifest.progress)
    for plan in plans:
        fingerprint = stored_fingerprint(manifest, plan)
        if entry := manifest.sketches.get(fingerprint):
            sketch = state.sketches[plan.fingerprint] = SketchState(plan, entry.progress)
            for start, stored in checkpoint.panes[fingerprint].items():
                pane = sketch.panes[start] = load_pane(plan, stored).copy()
                _check_pieces(pane)
            # It may have been stored under a higher `max_groups`.
            sketch.lower_group_limit(plan.max_groups)
    return state


def load_pane(plan: SketchPlan, stored: StoredPane) -> Pane:
    """Returns the stored pane for reading. Copy it before changing it."""
    return format_1.completed(stored.as_pane(plan.prototype), open_piece)


def _check_pieces(pane: Pane) -> None:
    """Opens every cell once, to find a piece that is no sketch while the partition can still be refused."""
    for cell in pane.groups.values():
        open_piece(cell, pane.prototype)
    if pane.overflow is not None:
        open_piece(pane.overflow, pane.prototype)
    if pane.tally is not None:
        open_piece(pane.tally, TALLY_PROTOTYPE)


def open_piece(cell: Cell, prototype: Sketch) -> Sketch:
    """Returns a stored cell as a sketch. Raises UnusableCheckpointError if its bytes are not one."""
    try:
        return opened(cell, prototype)
    except (ValueError, ZstdError) as error:
        raise UnusableCheckpointError(f"a piece cannot be loaded: {error}") from error


def stored_of(
    checkpoint: Checkpoint, record_names: set[str], dropping: Iterable[str] = ()
) -> StoredCheckpoint:
    """Returns what the next checkpoint builds on, given the names of all the partition's records.

    That checkpoint will delete the sketches whose fingerprints are in `dropping`, and any stray record.
    """
    manifest = checkpoint.manifest
    dropping = set(dropping)
    kept = {
        fingerprint: entry for fingerprint, entry in manifest.sketches.items() if fingerprint not in dropping
    }
    named = {name for fingerprint, entry in kept.items() for name in entry.record_names(fingerprint)}
    return StoredCheckpoint(
        manifest.topic_id, manifest.sequence, manifest.written_at, kept, stale=record_names - named
    )
