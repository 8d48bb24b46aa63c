"""Finds what answers still need of the checkpoint of a partition that will never be counted again."""

from collections.abc import Mapping

from msgspec.structs import replace

from pipeline.checkpoint.format import Manifest, SketchEntry
from pipeline.checkpoint.loading import stored_fingerprint
from pipeline.checkpoint.writing import removed_sketches_to_keep
from pipeline.state.plan import SketchPlan


def living_sketches(
    manifest: Manifest, plans: Mapping[str, SketchPlan], times: Mapping[str, int], now: int
) -> dict[str, SketchEntry]:
    """Returns the manifest's sketches without their expired pieces, or none once no answer needs any.

    `plans` and `times` go by fingerprint. `times` has the time by which each sketch's panes may safely
    expire: its windows will never again end before that.
    """
    named = {stored_fingerprint(manifest, plan): plan for plan in plans.values()}
    sketches = removed_sketches_to_keep(manifest.sketches, named, now)
    is_needed = bool(sketches)
    for fingerprint, plan in named.items():
        if (entry := manifest.sketches.get(fingerprint)) is None:
            continue
        oldest = plan.oldest_kept(times[plan.fingerprint]) if plan.boundaries else 0
        pieces = [piece for piece in entry.pieces if piece.pane >= oldest]
        sketches[fingerprint] = replace(entry, pieces=pieces)
        # A gap keeps answers incomplete, so it is needed too. With no window, a late start does not.
        gaps = (entry.progress.data_loss, entry.progress.began_late if plan.boundaries else None)
        is_needed |= bool(pieces) or any(gap.end >= oldest for gap in gaps if gap)
    return sketches if is_needed else {}
