"""Dates a gap in a sketch's input by the messages that follow it."""

from pipeline.decoding.rows import Rows
from pipeline.decoding.times import NO_TIME
from pipeline.state.progress import Gap
from pipeline.state.sketch_state import SketchState


def settle_gaps(cells: SketchState, rows: Rows) -> None:
    """Call it before `rows` move the sketch's clock."""
    progress = cells.progress
    progress.began_late = _witnessed(progress.began_late, cells, rows)
    progress.data_loss = _witnessed(progress.data_loss, cells, rows)


def _witnessed(gap: Gap | None, cells: SketchState, rows: Rows) -> Gap | None:
    if gap is None or not gap.awaited:
        return gap
    witnesses = rows.events.messages.slice(0, gap.awaited)
    times = [] if rows.times is None else rows.times[rows.events.origins() < len(witnesses)].tolist()
    # An event can be much older than its message, and so can those that were missed.
    if rows.times is None or not cells.plan.by_stream_clock:
        times += witnesses.timestamps()
    if max(times, default=NO_TIME) < 0:
        return gap
    newest, awaited = max(*times, gap.newest, cells.progress.watermark), gap.awaited - len(witnesses)
    return Gap(gap.end if awaited else min(gap.end, newest), awaited, newest)
