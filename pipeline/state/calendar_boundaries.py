"""Cuts time into panes that begin when a zone's clocks show a certain date and time."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from pipeline.core.clock import DAY
from pipeline.decoding.times import Times

_EPOCH = datetime(1970, 1, 1)
_MILLISECOND = timedelta(milliseconds=1)
# The epoch was a Thursday.
_FIRST_MONDAY = 4 * DAY
_MEAN_MONTH = 146_097 * DAY // 4800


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
            else _EPOCH + number * self._length * _MILLISECOND
        )
        moment = (local + self._offset * _MILLISECOND).replace(tzinfo=self._zone)
        return (moment - _EPOCH.replace(tzinfo=UTC)) // _MILLISECOND
