"""Dates a gap in a sketch's input by the messages that follow it."""

from pipeline.decoding.rows import Rows
from pipeline.decoding.times import NO_TIME
from pipeline.state.progress import Gap
from pipeline.state.sketch_state import SketchState


def date_gaps(sketch: SketchState, rows: Rows) -> None:
    """Updates each gap of the sketch that still awaits messages. Call it before `rows` move the watermark."""
    progress = sketch.progress
    if progress.began_late and progress.began_late.awaited:
        progress.record_late_start(_dated(progress.began_late, sketch, rows))
    if progress.data_loss and progress.data_loss.awaited:
        progress.record_loss_gap(_dated(progress.data_loss, sketch, rows))


def _dated(gap: Gap, sketch: SketchState, rows: Rows) -> Gap:
    """Returns the gap as it is known after the first messages of `rows`, or unchanged if none has a time."""
    messages = rows.events.messages.slice(0, gap.awaited)
    times = [] if rows.times is None else rows.times[rows.events.origins() < len(messages)].tolist()
    # An event can be much older than its message, so a missed event may be as new as these messages are.
    if rows.times is None or not sketch.plan.by_stream_clock:
        times += messages.timestamps()
    if max(times, default=NO_TIME) < 0:
        return gap
    return gap.followed_by(len(messages), max(*times, sketch.progress.watermark))
