"""Makes the views that answers are merged from, of a checkpoint or of live state."""

from collections.abc import Iterable

from pipeline.answering.merge_tree import Leaf
from pipeline.answering.report import PartitionView, SketchView
from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.checkpoint.loading import load_pane, open_piece, stored_fingerprint
from pipeline.checkpoint.reading import Checkpoint
from pipeline.checkpoint.stored_pane import StoredPane
from pipeline.core.messages import Partition
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, opened
from pipeline.state.pane import Pane
from pipeline.state.partition import PartitionState
from pipeline.state.plan import SketchPlan


class UnloadableViewError(Exception):
    """A merge met a piece that matches its checksum and is still no sketch."""

    def __init__(self, partition: Partition, cause: UnusableCheckpointError) -> None:
        super().__init__(f"{partition}: {cause}")
        self.partition = partition
        self.cause = cause


def view_of_checkpoint(checkpoint: Checkpoint, plans: Iterable[SketchPlan]) -> PartitionView:
    """Returns a view of those of `plans` that the checkpoint holds. Pieces stay packed until merged."""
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
    """Returns a leaf that names its partition in the error if a piece cannot be loaded."""

    def load() -> Pane:
        try:
            return load_pane(plan, stored)
        except UnusableCheckpointError as error:
            raise UnloadableViewError(partition, error) from error

    def open_cell(cell: Cell, prototype: Sketch) -> Sketch:
        try:
            return open_piece(cell, prototype)
        except UnusableCheckpointError as error:
            raise UnloadableViewError(partition, error) from error

    return Leaf(stored.digest, load, open_cell)


def view_of_state(state: PartitionState) -> PartitionView:
    """Returns a view of live state, which is good until the state is fed again."""
    sketches = {}
    for fingerprint, sketch in state.sketches.items():
        # Live state has no checksum, so each view of it is a new version.
        leaves = {start: Leaf(object(), pane.copy, opened) for start, pane in sketch.panes.items()}
        sketches[fingerprint] = SketchView(sketch.progress, leaves)
    return PartitionView(state.partition, state.progress, sketches, lag=0)
