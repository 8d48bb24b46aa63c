"""A verified checkpoint as live state for a worker, or as a view for a report."""

from collections.abc import Iterable, Mapping

from zstandard import ZstdError

from pipeline.checkpoint.format import Manifest, UnusableCheckpointError
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.stored_pane import StoredPane
from pipeline.checkpoint.writing import Stored
from pipeline.core.messages import Partition
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, opened
from pipeline.state.group_tally import GroupTally
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import TALLY, Group, SketchState, prototype_of


def stored_fingerprint(manifest: Manifest, plan: SketchPlan) -> str:
    """Under which the manifest has the sketch, if it does: its own, or that of another `max_groups`."""
    own = manifest.sketches.get(plan.fingerprint)
    if own and own.progress.next_offset >= manifest.progress.next_offset:
        return plan.fingerprint
    alike = [
        fingerprint
        for fingerprint, entry in manifest.sketches.items()
        if entry.progress.name == plan.name
        and (entry is own or plan.differs_in_max_groups(fingerprint, entry.max_groups))
    ]
    return max(alike, key=lambda one: manifest.sketches[one].progress.next_offset, default=plan.fingerprint)


def load_state(checkpoint: Checkpoint, plans: Iterable[SketchPlan]) -> PartitionState:
    """Loads those of `plans` that the checkpoint holds. Cells stay packed until they change."""
    manifest = checkpoint.manifest
    state = PartitionState(Partition(manifest.topic, manifest.partition), manifest.progress)
    for plan in plans:
        fingerprint = stored_fingerprint(manifest, plan)
        if entry := manifest.sketches.get(fingerprint):
            cells = state.sketches[plan.fingerprint] = SketchState(plan, entry.progress)
            for start, stored in checkpoint.panes[fingerprint].items():
                pane = cells.panes[start] = dict(pane_of(plan, stored))
                # Now is the time to find a piece that is no sketch, while the partition can still be refused.
                for group, cell in pane.items():
                    open_piece(plan, group, cell)
            cells.keep_largest(plan.max_groups)
    return state


def pane_of(plan: SketchPlan, stored: StoredPane) -> Mapping[Group, Cell]:
    pane: Mapping[Group, Cell] = stored.cells
    # Format 1 has neither totals nor tallies.
    if not all(cell.total for cell in pane.values()):
        pane = {
            group: cell if cell.total else cell._replace(total=open_piece(plan, group, cell).total)
            for group, cell in stored.cells.items()
        }
    if None in pane and TALLY not in pane:
        pane = {**pane, TALLY: GroupTally.of_unknown_groups(pane[None].total)}
    return pane


def open_piece(plan: SketchPlan, group: Group, cell: Cell) -> Sketch:
    try:
        return opened(cell, prototype_of(plan, group))
    except (ValueError, ZstdError) as error:
        raise UnusableCheckpointError(f"a piece cannot be loaded: {error}") from error


def stored_of(checkpoint: Checkpoint, record_names: set[str], dropping: Iterable[str] = ()) -> Stored:
    """What the next checkpoint builds on. It deletes the sketches in `dropping`, and any stray record."""
    manifest = checkpoint.manifest
    dropping = set(dropping)
    kept = {
        fingerprint: entry for fingerprint, entry in manifest.sketches.items() if fingerprint not in dropping
    }
    named = {name for fingerprint, entry in kept.items() for name in entry.record_names(fingerprint)}
    return Stored(manifest.topic_id, manifest.sequence, manifest.written_at, kept, stale=record_names - named)
