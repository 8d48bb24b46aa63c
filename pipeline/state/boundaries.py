"""Cuts time into panes. A pane is named by its first millisecond since the epoch."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from itertools import pairwise
from math import gcd
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from pipeline.config.window import WindowConfig
from pipeline.core.clock import DAY, HOUR, MINUTE
from pipeline.decoding.times import Times

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# A zone's changes of offset are looked for in blocks of this length.
_BLOCK = 366 * DAY

_NAIVE_EPOCH = datetime(1970, 1, 1)
# The epoch was a Thursday.
_FIRST_MONDAY = 4 * DAY
_MEAN_MONTH = 146_097 * DAY // 4800


class PaneBoundaries(Protocol):
    """Says where the panes of a window begin."""

    def start(self, time: int, shift: int = 0) -> int:
        """Returns the start of the pane that holds `time`, or of the one `shift` panes after that."""

    def starts(self, times: Times, shift: int = 0) -> Times:
        """Does what `start` does for each of many times."""


def boundaries_of(window: WindowConfig) -> PaneBoundaries:
    zone, offset = ZoneInfo(window.timezone or "UTC"), window.offset_milliseconds
    if window.calendar or (offset and window.timezone and window.size.milliseconds > HOUR):
        return CalendarBoundaries(window.calendar, window.size.milliseconds, offset, zone)
    boundaries: PaneBoundaries = _EpochBoundaries(window.size.milliseconds, window.panes)
    if window.timezone and window.slide:
        boundaries = _LocalBoundaries(window.slide.milliseconds, zone)
    return _OffsetBoundaries(boundaries, offset) if offset else boundaries


class _OffsetBoundaries:
    """Other boundaries, each moved later by the window's `offset`."""

    def __init__(self, boundaries: PaneBoundaries, offset: int) -> None:
        self._boundaries = boundaries
        self._offset = offset

    def start(self, time: int, shift: int = 0) -> int:
        return self._boundaries.start(time - self._offset, shift) + self._offset

    def starts(self, times: Times, shift: int = 0) -> Times:
        return self._boundaries.starts(times - self._offset, shift) + self._offset


class _EpochBoundaries:
    """Cuts every `size` milliseconds since the epoch into `count` even panes.

    A twelfth of a window need not be whole milliseconds, so the division comes last, and rounds up.
    """

    def __init__(self, size: int, count: int) -> None:
        self._size = size
        self._count = count

    def start(self, time: int, shift: int = 0) -> int:
        return -((time * self._count // self._size + shift) * self._size // -self._count)

    def starts(self, times: Times, shift: int = 0) -> Times:
        return -((times * self._count // self._size + shift) * self._size // -self._count)


class _LocalBoundaries:
    """Follows a zone's clocks: a day may last 23 or 25 hours, and a repeated hour is two panes.

    While the zone's offset stays the same, panes are evenly spaced. Only those at a change are searched for.
    """

    def __init__(self, slide: int, zone: ZoneInfo) -> None:
        self._slide = slide
        self._zone = zone
        # Every boundary falls on a tick.
        self._tick = gcd(slide, MINUTE)
        # Clocks that go back may return to a long pane after it has ended.
        self._margin = 0 if slide <= HOUR else DAY
        self._searched_span = lru_cache(maxsize=8192)(self._search_span)
        self._changes = cache(self._find_changes)

    def start(self, time: int, shift: int = 0) -> int:
        start, _ = self._span(time)
        while shift:
            low, high, _ = self._steady_range(start)
            # Whole panes are skipped at once while the offset is steady, and one at a time near a change.
            room = (high - start if shift > 0 else start - low) // self._slide - 1
            if low < start < high and room > 0:
                steps = max(-room, min(shift, room))
                start += steps * self._slide
            else:
                steps = 1 if shift > 0 else -1
                start, _ = self._span(self._span(start)[1] if shift > 0 else start - 1)
            shift -= steps
        return start

    def starts(self, times: Times, shift: int = 0) -> Times:
        return starts_by_span(times, self._span, lambda first: self.start(first, shift))

    def _span(self, time: int) -> tuple[int, int]:
        """Returns the start and end of the pane that holds `time`."""
        tick = time // self._tick
        low, high, offset = self._steady_range(time)
        into_pane = (tick * self._tick + offset) % self._slide
        start = (tick - into_pane // self._tick) * self._tick
        end = start + self._slide
        return (start, end) if low < start and end < high else self._searched_span(tick)

    def _steady_range(self, time: int) -> tuple[int, int, int]:
        """Returns two times between which the zone's offset is safely that of `time`, and that offset."""
        edges, offsets = self._changes(time // _BLOCK)
        index = bisect_right(edges, time) - 1
        return edges[index] + self._margin, edges[index + 1] - self._margin, offsets[index]

    def _find_changes(self, block: int) -> tuple[list[int], list[int]]:
        """Returns the block's ends with the times of its changes between them, and the offset from each on.

        It looks once a day, since no zone has changed its offset twice in one day.
        """
        days = range(block * _BLOCK, (block + 1) * _BLOCK + 1, DAY)
        changes = [
            self._change_after(day)
            for day, (offset, following) in zip(days, pairwise(map(self._offset, days)), strict=False)
            if offset != following
        ]
        edges = [days[0], *changes, days[-1]]
        return edges, list(map(self._offset, edges))

    def _change_after(self, day: int) -> int:
        """Returns the time at which the offset changes, within a day after `day`."""
        offset, ticks = self._offset(day), range(day, day + DAY + 1, self._tick)
        return ticks[bisect_left(ticks, True, key=lambda time: self._offset(time) != offset)]

    def _search_span(self, tick: int) -> tuple[int, int]:
        """Finds the start and end of a pane near a change of offset, by bisection."""
        period = self._period(tick)
        most_ticks = (self._slide + DAY) // self._tick
        before, after = range(tick - most_ticks, tick + 1), range(tick, tick + most_ticks + 1)
        start = before[bisect_left(before, True, key=lambda other: self._period(other) == period)]
        end = after[bisect_left(after, True, key=lambda other: self._period(other) != period)]
        return start * self._tick, end * self._tick

    def _period(self, tick: int) -> tuple[int, int]:
        """Returns a key that is equal for exactly the ticks of one pane."""
        time = tick * self._tick
        offset = self._offset(time)
        return (time + offset) // self._slide, offset if self._slide <= HOUR else 0

    def _offset(self, time: int) -> int:
        local = (_EPOCH + time * _MILLISECOND).astimezone(self._zone)
        return (local.utcoffset() or timedelta()) // _MILLISECOND


def starts_by_span(
    times: Times, span: Callable[[int], tuple[int, int]], shifted: Callable[[int], int]
) -> Times:
    """Returns, for each time, what `shifted` makes of the start of its pane. The panes may differ in length.

    `span` gives the start and end of a time's pane, and is asked once for each pane.
    """
    ordered = np.sort(times)
    firsts: list[int] = []
    position = 0
    while position < len(ordered):
        start, end = span(int(ordered[position]))
        firsts.append(start)
        position = int(ordered.searchsorted(end))
    return np.array(list(map(shifted, firsts)), np.int64)[np.searchsorted(firsts, times, "right") - 1]


class CalendarBoundaries:
    """Cuts time into a zone's days, weeks or months, or into periods of a fixed length by its clocks.

    If the clocks show a boundary twice, the first counts. If they skip it, it goes by the old offset.
    """

    def __init__(self, calendar: str | None, length: int, offset: int, zone: ZoneInfo) -> None:
        self._by_month = calendar == "month"
        self._length = _MEAN_MONTH if self._by_month else length
        self._offset = offset + (_FIRST_MONDAY if calendar == "week" else 0)
        self._zone = zone
        self._boundary = lru_cache(maxsize=4096)(self._find_boundary)

    def start(self, time: int, shift: int = 0) -> int:
        # It steps by times and not by numbers, since a period that the clocks skip whole has no pane.
        for _ in range(abs(shift)):
            start, end = self._span(time)
            time = end if shift > 0 else start - 1
        return self._span(time)[0]

    def starts(self, times: Times, shift: int = 0) -> Times:
        return starts_by_span(times, self._span, lambda first: self.start(first, shift))

    def _span(self, time: int) -> tuple[int, int]:
        number = self._number(time)
        return self._boundary(number), self._boundary(number + 1)

    def _number(self, time: int) -> int:
        """Returns the number of the period that holds `time`, counted from the epoch."""
        number = (time - self._offset) // self._length
        while self._boundary(number) > time:
            number -= 1
        while self._boundary(number + 1) <= time:
            number += 1
        return number

    def _find_boundary(self, number: int) -> int:
        years, month = divmod(number, 12)
        local = (
            datetime(1970 + years, 1 + month, 1)
            if self._by_month
            else _NAIVE_EPOCH + number * self._length * _MILLISECOND
        )
        moment = (local + self._offset * _MILLISECOND).replace(tzinfo=self._zone)
        return (moment - _EPOCH) // _MILLISECOND
