"""Makes the views that answers are merged from, of a checkpoint or of live state."""

from collections.abc import Iterable, Mapping

from pipeline.answering.merge import Leaf
from pipeline.answering.report import PartitionView, SketchView
from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.checkpoint.loading import open_piece, pane_of, stored_fingerprint
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.stored_pane import StoredPane
from pipeline.core.messages import Partition
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, opened
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan
from pipeline.state.sketch_state import Group, SketchState, prototype_of


class UnloadableViewError(Exception):
    """A merge met a piece that matches its checksum and is still no sketch."""

    def __init__(self, partition: Partition, cause: UnusableCheckpointError) -> None:
        super().__init__(f"{partition}: {cause}")
        self.partition = partition
        self.cause = cause


def view_of_checkpoint(checkpoint: Checkpoint, plans: Iterable[SketchPlan]) -> PartitionView:
    """Pieces stay compressed until a merge needs them."""
    manifest = checkpoint.manifest
    partition = Partition(manifest.topic, manifest.partition)
    sketches = {}
    for plan in plans:
        fingerprint = stored_fingerprint(manifest, plan)
        if entry := manifest.sketches.get(fingerprint):
            panes = checkpoint.panes[fingerprint]
            leaves = {start: _stored_leaf(partition, plan, stored) for start, stored in panes.items()}
            sketches[plan.fingerprint] = SketchView(entry.progress, leaves, entry.removed_at is not None)
    return PartitionView(partition, manifest.progress, sketches, manifest.written_at)


def _stored_leaf(partition: Partition, plan: SketchPlan, stored: StoredPane) -> Leaf:
    def load() -> Mapping[Group, Cell]:
        try:
            return pane_of(plan, stored)
        except UnusableCheckpointError as error:
            raise UnloadableViewError(partition, error) from error

    def open_cell(group: Group, cell: Cell) -> Sketch:
        try:
            return open_piece(plan, group, cell)
        except UnusableCheckpointError as error:
            raise UnloadableViewError(partition, error) from error

    return Leaf(stored.digest, load, open_cell)


def view_of_state(state: PartitionState) -> PartitionView:
    """A view of live state, good until the state is fed again."""
    sketches = {
        fingerprint: SketchView(cells.progress, {start: _live_leaf(cells, start) for start in cells.panes})
        for fingerprint, cells in state.sketches.items()
    }
    return PartitionView(state.partition, state.progress, sketches, lag=0)


def _live_leaf(cells: SketchState, start: int) -> Leaf:
    # Live state has no checksum, so each view of it is a new version.
    return Leaf(
        object(), cells.panes[start].copy, lambda group, cell: opened(cell, prototype_of(cells.plan, group))
    )
