"""What is still alive in the checkpoint of a partition that will never be counted again."""

from collections.abc import Mapping

from msgspec.structs import replace

from pipeline.checkpoint.format import Manifest, SketchEntry
from pipeline.checkpoint.loading import stored_fingerprint
from pipeline.checkpoint.writing import carry
from pipeline.state.plan import SketchPlan


def living_sketches(
    manifest: Manifest, plans: Mapping[str, SketchPlan], times: Mapping[str, int], now: int
) -> dict[str, SketchEntry]:
    """Empty once no answer needs anything of the partition.

    `plans` and `times` go by fingerprint. A sketch's windows will never again end before its time.
    """
    named = {stored_fingerprint(manifest, plan): plan for plan in plans.values()}
    sketches = carry(manifest.sketches, named, now)
    is_needed = bool(sketches)
    for fingerprint, plan in named.items():
        if (entry := manifest.sketches.get(fingerprint)) is None:
            continue
        oldest = plan.oldest_kept(times[plan.fingerprint]) if plan.panes else 0
        pieces = [piece for piece in entry.pieces if piece.pane >= oldest]
        sketches[fingerprint] = replace(entry, pieces=pieces)
        gaps = (entry.progress.data_loss, entry.progress.began_late if plan.panes else None)
        is_needed |= bool(pieces) or any(gap.end >= oldest for gap in gaps if gap)
    return sketches if is_needed else {}
