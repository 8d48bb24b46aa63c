"""Time: its units, and the clock that tells it.

No other module reads the system's clocks. Each is handed a `Clock`, so that a test can move time by hand.
"""

import time
from datetime import UTC, datetime
from typing import Protocol

# In milliseconds, the unit of every time that is stored or compared with an event's.
SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
# A timestamp before this is absent or in the wrong unit: seconds, taken for milliseconds, fall in 1970.
END_OF_1970 = 365 * DAY


class Clock(Protocol):
    """A source of time. Any thread may use it."""

    def now(self) -> int:
        """The wall-clock time, in milliseconds since the epoch. It may jump."""

    def monotonic(self) -> float:
        """Seconds from an arbitrary start, for time-outs and durations. It never goes back."""

    def cpu_seconds(self) -> float:
        """The processor time that the calling thread has used."""

    def sleep(self, seconds: float) -> None: ...


class SystemClock:
    """The real time."""

    def now(self) -> int:
        return time.time_ns() // 1_000_000

    def monotonic(self) -> float:
        return time.monotonic()

    def cpu_seconds(self) -> float:
        return time.thread_time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


def iso_time(milliseconds: int) -> str:
    return datetime.fromtimestamp(milliseconds // 1000, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
