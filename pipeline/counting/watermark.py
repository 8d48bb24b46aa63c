"""A partition's own time, by which its panes expire and its events are late."""

import numpy as np

from pipeline.core.clock import iso_time
from pipeline.decoding.columns import Mask
from pipeline.decoding.rows import Rows
from pipeline.decoding.times import NO_TIME, Times
from pipeline.state.plan import SketchPlan


class Watermark:
    """The newest event time so far, never past the wall clock.

    Each event is judged by the events before it, filtered ones included, so batching changes nothing.
    An event ahead of the wall clock moves it to the wall clock; otherwise the panes of a producer with a
    fast clock would never expire. Under `clock: stream` that would also move the window, so there it takes
    two such events with none between them that moved the clock.
    """

    def __init__(self, plan: SketchPlan, time: int, offset: int) -> None:
        assert plan.panes is not None
        self.time = time
        self.offset = offset
        self._panes = plan.panes
        self._reach = 1 - plan.panes_kept
        self._max_future = plan.max_future
        self._by_stream_clock = plan.by_stream_clock
        self._time_field = plan.source.time or "the Kafka timestamp"
        self._last_was_ahead = False

    @property
    def oldest_kept(self) -> int:
        return self._panes.start(self.time, self._reach)

    @property
    def open_pane(self) -> int:
        return self._panes.start(self.time)

    def place(self, rows: Rows, times: Times, wall: int) -> int | Times:
        """Moves the clock, skips the rows that no pane takes, and gives the pane of all rows or of each."""
        earliest, latest = int(times.min()), int(times.max())
        if earliest < 0 or latest > wall or earliest < self._panes.start(max(latest, self.time), self._reach):
            return self._place_each(rows, times, wall)
        self._last_was_ahead &= latest <= self.time
        self._advance(rows, times)
        first = self._panes.start(earliest)
        return first if first == self._panes.start(latest) else self._panes.starts(times)

    def _place_each(self, rows: Rows, times: Times, wall: int) -> Times:
        unreadable, future = times < 0, times > wall + self._max_future
        rows.skip(unreadable, "bad_time", f"{self._time_field} is absent or not a time; see time_format")
        rows.skip(future, "future", f"{self._time_field} is more than max_future ahead of the wall clock")
        ahead, past = (times > wall) & ~future, np.where(times > wall, NO_TIME, times)
        moves = np.where(self._confirmed(ahead, past) if self._by_stream_clock else ahead, wall, past)
        clocks = np.maximum.accumulate(np.maximum(moves, self.time))
        times = np.where(unreadable | future, clocks, times)
        late = times < self._panes.starts(clocks, self._reach)
        if late.any():
            self._advance(rows, moves[: late.argmax() + 1])
            cause = f"{rows.events.messages.describe(self.offset)} ({iso_time(self.time)})"
            rows.skip(late, "late", f"it is older than the window, which was moved by {cause}")
        self._advance(rows, moves)
        return self._panes.starts(np.where(late, clocks, times))

    def _confirmed(self, ahead: Mask, past: Times) -> Mask:
        """Those of the events ahead that follow another, leaving out all that do not move the clock."""
        moving = past > np.maximum.accumulate(np.concatenate(([self.time], past[:-1])))
        telling = np.flatnonzero(ahead | moving)
        row = np.concatenate(([self._last_was_ahead], ahead[telling]))
        self._last_was_ahead = bool(row[-1])
        confirmed = np.zeros_like(ahead)
        confirmed[telling] = row[1:] & row[:-1]
        return confirmed

    def _advance(self, rows: Rows, times: Times) -> None:
        newest = int(times.argmax())
        if times[newest] > self.time:
            self.time = int(times[newest])
            self.offset = rows.events.messages.offset(int(rows.events.origins()[newest]))
