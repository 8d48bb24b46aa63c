"""Cuts time into panes. A pane is named by its first millisecond since the epoch."""

from bisect import bisect_left, bisect_right
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from itertools import pairwise
from math import gcd
from typing import Protocol
from zoneinfo import ZoneInfo

from pipeline.config.window import WindowConfig
from pipeline.core.clock import DAY, HOUR, MINUTE
from pipeline.decoding.times import Times
from pipeline.state.calendar_boundaries import CalendarPanes, starts_by_span

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# A zone's changes of offset are looked for in blocks of this length.
_BLOCK = 366 * DAY


class Panes(Protocol):
    def start(self, time: int, shift: int = 0) -> int:
        """The pane that holds `time`, or the one `shift` panes after it."""

    def starts(self, times: Times, shift: int = 0) -> Times: ...


def panes_of(window: WindowConfig) -> Panes:
    zone, offset = ZoneInfo(window.timezone or "UTC"), window.offset_milliseconds
    if window.calendar or (offset and window.timezone and window.size.milliseconds > HOUR):
        return CalendarPanes(window.calendar, window.size.milliseconds, offset, zone)
    panes: Panes = _EpochPanes(window.size.milliseconds, window.panes)
    if window.timezone and window.slide:
        panes = _LocalPanes(window.slide.milliseconds, zone)
    return _MovedPanes(panes, offset) if offset else panes


class _MovedPanes:
    def __init__(self, panes: Panes, offset: int) -> None:
        self._panes = panes
        self._offset = offset

    def start(self, time: int, shift: int = 0) -> int:
        return self._panes.start(time - self._offset, shift) + self._offset

    def starts(self, times: Times, shift: int = 0) -> Times:
        return self._panes.starts(times - self._offset, shift) + self._offset


class _EpochPanes:
    """A twelfth of a window need not be whole milliseconds, so the division comes last."""

    def __init__(self, size: int, count: int) -> None:
        self._size = size
        self._count = count

    def start(self, time: int, shift: int = 0) -> int:
        return -((time * self._count // self._size + shift) * self._size // -self._count)

    def starts(self, times: Times, shift: int = 0) -> Times:
        return -((times * self._count // self._size + shift) * self._size // -self._count)


class _LocalPanes:
    """Panes that follow a zone's clocks: a day may last 23 or 25 hours, and a repeated hour is two panes.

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
            low, high, _ = self._steady(start)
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
        tick = time // self._tick
        low, high, offset = self._steady(time)
        into_pane = (tick * self._tick + offset) % self._slide
        start = (tick - into_pane // self._tick) * self._tick
        end = start + self._slide
        return (start, end) if low < start and end < high else self._searched_span(tick)

    def _steady(self, time: int) -> tuple[int, int, int]:
        """Two times between which the offset is safely that of `time`, and the offset."""
        edges, offsets = self._changes(time // _BLOCK)
        index = bisect_right(edges, time) - 1
        return edges[index] + self._margin, edges[index + 1] - self._margin, offsets[index]

    def _find_changes(self, block: int) -> tuple[list[int], list[int]]:
        """The block's ends with the changes between them, and the offset from each on.

        No zone has changed its offset twice in one day.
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
        offset, ticks = self._offset(day), range(day, day + DAY + 1, self._tick)
        return ticks[bisect_left(ticks, True, key=lambda time: self._offset(time) != offset)]

    def _search_span(self, tick: int) -> tuple[int, int]:
        period = self._period(tick)
        reach = (self._slide + DAY) // self._tick
        before, after = range(tick - reach, tick + 1), range(tick, tick + reach + 1)
        start = before[bisect_left(before, True, key=lambda other: self._period(other) == period)]
        end = after[bisect_left(after, True, key=lambda other: self._period(other) != period)]
        return start * self._tick, end * self._tick

    def _period(self, tick: int) -> tuple[int, int]:
        """Equal for exactly the ticks of one pane."""
        time = tick * self._tick
        offset = self._offset(time)
        return (time + offset) // self._slide, offset if self._slide <= HOUR else 0

    def _offset(self, time: int) -> int:
        local = (_EPOCH + time * _MILLISECOND).astimezone(self._zone)
        return (local.utcoffset() or timedelta()) // _MILLISECOND
