"""Timing that the service's loops share."""

import logging
import time
from collections.abc import Callable

from pipeline.core.errors import SettlingError

log = logging.getLogger(__name__)
Clock = Callable[[], float]

# Every call that a loop makes to Kafka has a time-out, so an outage never silences it for this long.
STUCK_SECONDS = 120
_REMIND_SECONDS = 60
_SETTLE_SECONDS = 10


class StoppedError(Exception):
    """Ends a wait because the service is shutting down."""


class Pulse:
    """A loop's sign of life."""

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self._clock = clock
        self.beat()

    def beat(self) -> None:
        self._last = self._clock()

    @property
    def alive(self) -> bool:
        return self._clock() - self._last < STUCK_SECONDS


class Timer:
    """Due at once when new."""

    def __init__(self) -> None:
        self._at = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._at

    def set(self, seconds: float) -> None:
        self._at = time.monotonic() + seconds

    def hasten(self, seconds: float) -> None:
        self._at = min(self._at, time.monotonic() + seconds)


class Outage:
    """Logs when a task begins to fail, once a minute while it does, and when it works again.

    A cluster that is only settling gets some seconds to do so in silence.
    """

    def __init__(self, task: str, clock: Clock = time.monotonic) -> None:
        self._task = task
        self._clock = clock
        self._began: float | None = None
        self._logged: float | None = None

    @property
    def ongoing(self) -> bool:
        return self._began is not None

    def failed(self, cause: object) -> None:
        now = self._clock()
        if self._began is None:
            self._began = now
        if _is_settling(cause) and now - self._began < _SETTLE_SECONDS:
            log.debug("%s is waiting: %s", self._task, cause)
        elif self._logged is None or now - self._logged >= _REMIND_SECONDS:
            self._logged = now
            log.warning("%s is waiting, and will keep trying: %s", self._task, cause)

    def ended(self) -> None:
        if self._logged is not None:
            log.info("%s works again", self._task)
        self._began = self._logged = None


def _is_settling(cause: object) -> bool:
    """Also true of an error that was raised from such a one."""
    while isinstance(cause, BaseException) and not isinstance(cause, SettlingError):
        cause = cause.__cause__
    return isinstance(cause, SettlingError)
