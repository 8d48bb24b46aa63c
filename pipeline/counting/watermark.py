"""Keeps a partition's event time, by which its panes expire and its events are late."""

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
    two such events with none between them that moved the watermark.
    """

    def __init__(self, plan: SketchPlan, time: int, offset: int) -> None:
        assert plan.boundaries is not None
        self.time = time
        # The offset of the message that last moved it.
        self.offset = offset
        self._boundaries = plan.boundaries
        # From the open pane to the oldest that is kept.
        self._oldest_shift = 1 - plan.panes_kept
        self._max_future = plan.max_future
        self._by_stream_clock = plan.by_stream_clock
        self._time_field = plan.source.time or "the Kafka timestamp"
        self._last_was_ahead = False

    @property
    def oldest_kept(self) -> int:
        """The start of the oldest pane that has not expired."""
        return self._oldest_kept_at(self.time)

    @property
    def open_pane(self) -> int:
        """The start of the pane that the watermark is in."""
        return self._boundaries.start(self.time)

    def assign_panes(self, rows: Rows, times: Times, wall: int) -> int | Times:
        """Returns the start of the pane of all rows, or of each.

        It also advances the watermark, and skips the rows that are late, too far ahead or without a time.
        """
        earliest, latest = int(times.min()), int(times.max())
        if earliest < 0 or latest > wall or earliest < self._oldest_kept_at(max(latest, self.time)):
            return self._assign_row_by_row(rows, times, wall)
        self._last_was_ahead &= latest <= self.time
        self._advance(rows, times)
        first = self._boundaries.start(earliest)
        return first if first == self._boundaries.start(latest) else self._boundaries.starts(times)

    def _oldest_kept_at(self, time: int) -> int:
        return self._boundaries.start(time, self._oldest_shift)

    def _assign_row_by_row(self, rows: Rows, times: Times, wall: int) -> Times:
        """Does `assign_panes` for a batch in which some row may be skipped or ahead of the wall clock."""
        unreadable, future = times < 0, times > wall + self._max_future
        rows.skip(unreadable, "bad_time", f"{self._time_field} is absent or not a time; see time_format")
        rows.skip(future, "future", f"{self._time_field} is more than max_future ahead of the wall clock")
        ahead, past = (times > wall) & ~future, np.where(times > wall, NO_TIME, times)
        # The time to which each row would move the watermark, and where that stands after each row.
        moves = np.where(self._confirmed_ahead(ahead, past) if self._by_stream_clock else ahead, wall, past)
        watermarks = np.maximum.accumulate(np.maximum(moves, self.time))
        times = np.where(unreadable | future, watermarks, times)
        late = times < self._boundaries.starts(watermarks, self._oldest_shift)
        if late.any():
            self._advance(rows, moves[: late.argmax() + 1])
            cause = f"{rows.events.messages.describe(self.offset)} ({iso_time(self.time)})"
            rows.skip(late, "late", f"it is older than the window, which was moved by {cause}")
        self._advance(rows, moves)
        return self._boundaries.starts(np.where(late, watermarks, times))

    def _confirmed_ahead(self, ahead: Mask, past: Times) -> Mask:
        """Marks each event ahead of the wall clock that comes straight after another such event.

        Events between the two that do not move the watermark are ignored.
        """
        moving = past > np.maximum.accumulate(np.concatenate(([self.time], past[:-1])))
        relevant = np.flatnonzero(ahead | moving)
        was_ahead = np.concatenate(([self._last_was_ahead], ahead[relevant]))
        self._last_was_ahead = bool(was_ahead[-1])
        confirmed = np.zeros_like(ahead)
        confirmed[relevant] = was_ahead[1:] & was_ahead[:-1]
        return confirmed

    def _advance(self, rows: Rows, times: Times) -> None:
        newest = int(times.argmax())
        if times[newest] > self.time:
            self.time = int(times[newest])
            self.offset = rows.events.messages.offset(int(rows.events.origins()[newest]))
