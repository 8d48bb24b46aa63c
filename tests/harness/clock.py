"""A clock that moves only when a test moves it."""

from datetime import datetime


def at(iso_time):
    return round(datetime.fromisoformat(iso_time).timestamp() * 1000)


NOON = at("2026-06-01T12:00:00Z")


class ManualClock:
    """`cpu_step` is the processor time that passes between any two readings of it."""

    def __init__(self, start=NOON, cpu_step=0):
        self.cpu_step = cpu_step
        self._start = start
        self._seconds = self._cpu_seconds = 0.0

    def advance(self, seconds):
        self._seconds += seconds

    def now(self):
        return self._start + round(1000 * self._seconds)

    def monotonic(self):
        return self._seconds

    def cpu_seconds(self):
        self._cpu_seconds += self.cpu_step
        return self._cpu_seconds

    sleep = advance
