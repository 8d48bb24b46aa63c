"""Makes up for what checkpoints of format 1 lack, so that all other code can go by the current format.

Format 1 has no slots, no totals, no tallies, no gaps, and no record of `max_groups` or of the pipeline's
name. A piece or a removed sketch that has not changed since stays that way under newer manifests, so all but
the gaps are noticed by what is absent, and not by the version.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import msgspec
from xxhash import xxh3_128_hexdigest

from pipeline.config.sketch import MAX_GROUPS
from pipeline.sketches.base import Sketch
from pipeline.state.cells import Cell, PackedCell
from pipeline.state.group_tally import GroupTally, Labels
from pipeline.state.pane import Pane
from pipeline.state.progress import Gap, PartitionProgress, SketchProgress

VERSION = 1
# Stands in for the total of a piece until `completed` has read the real one.
UNKNOWN_TOTAL = 0


def record_names(fingerprint: str, pane: int, group: Labels | None, chunks: int) -> list[str]:
    """Returns the names of the records of a piece that has no slot."""
    digest = xxh3_128_hexdigest(msgspec.msgpack.encode(group))
    return [f"{fingerprint}/{pane}/{digest}/{chunk}" for chunk in range(chunks)]


def possible_max_groups(recorded: int | None) -> range:
    """Returns the values that a stored sketch's `max_groups` may have had: any, if it is not recorded."""
    return range(1, MAX_GROUPS + 1) if recorded is None else range(recorded, recorded + 1)


def add_gaps(partition: PartitionProgress, sketches: Iterable[SketchProgress], written_at: int) -> None:
    """Gives the sketches of a manifest the gaps that it implies.

    It tells where each sketch began, and that there were losses, though not when.
    """
    for sketch in sketches:
        if sketch.first_offset:
            sketch.record_late_start(Gap(sketch.since or partition.first_timestamp or written_at))
        if partition.data_losses:
            sketch.record_loss_gap(Gap(written_at))


def completed(pane: Pane, open_piece: Callable[[Cell, Sketch], Sketch]) -> Pane:
    """Returns the pane with a total for every cell, and with a tally if it has an overflow."""

    def with_total(cell: Cell) -> Cell:
        if isinstance(cell, PackedCell) and cell.total == UNKNOWN_TOTAL:
            return cell._replace(total=open_piece(cell, pane.prototype).total)
        return cell

    if any(cell.total == UNKNOWN_TOTAL for cell in pane.groups.values()):
        pane = replace(pane, groups={group: with_total(cell) for group, cell in pane.groups.items()})
    if pane.overflow is None:
        return pane
    overflow = with_total(pane.overflow)
    if pane.tally is not None:
        return replace(pane, overflow=overflow)
    tally = _tally_of_unknown_groups(overflow.total)
    return replace(pane, overflow=overflow, tally=tally)


def _tally_of_unknown_groups(total: int) -> GroupTally:
    """Returns a tally by which a group with no cell may have all of the overflow, and any other has none."""
    tally = GroupTally()
    tally.total = tally.error = total
    return tally
