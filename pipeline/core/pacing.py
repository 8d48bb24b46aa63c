"""Timers, heartbeats and limits on logging, for the service's loops."""

import logging
from collections.abc import Callable, Hashable
from math import inf

from pipeline.core.clock import Clock
from pipeline.core.errors import SettlingError

log = logging.getLogger(__name__)

# Every call that a loop makes to Kafka has a time-out, so an outage never silences it for this long.
STUCK_SECONDS = 120
_REMIND_SECONDS = 60
_SETTLE_SECONDS = 10


# A method that may wait for long calls this several times a second. It may raise, to end the wait.
OnWait = Callable[[], None]


def keep_waiting() -> None:
    """The `OnWait` of a caller that has nothing else to do."""


class StoppedError(Exception):
    """Ends a wait because the service is shutting down."""


class Heartbeat:
    """Tells the health probe whether a loop still runs. The loop calls `beat` on every tick.

    It has nothing to do with the heartbeats of a consumer group, which the Kafka client sends by itself.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.beat()

    def beat(self) -> None:
        self._last = self._clock.monotonic()

    @property
    def alive(self) -> bool:
        return self._clock.monotonic() - self._last < STUCK_SECONDS


class Timer:
    """A deadline that a loop checks. A new one is due at once, unless it is given `seconds`."""

    def __init__(self, clock: Clock, seconds: float = -inf) -> None:
        self._clock = clock
        self.set(seconds)

    @property
    def due(self) -> bool:
        return self._clock.monotonic() >= self._deadline

    def set(self, seconds: float) -> None:
        """Makes it due that long from now."""
        self._deadline = self._clock.monotonic() + seconds

    def reschedule_within(self, seconds: float) -> None:
        """Makes it due that long from now, unless it is due sooner already."""
        self._deadline = min(self._deadline, self._clock.monotonic() + seconds)


class LogThrottle:
    """Lets a log line through at most once in `seconds`. Lines of different subjects are counted apart."""

    def __init__(self, clock: Clock, seconds: float) -> None:
        self._clock = clock
        self._seconds = seconds
        self._quiet_until: dict[Hashable, float] = {}

    def is_quiet(self, subject: Hashable = None) -> bool:
        """Whether `allows` would say no. Asking this starts no quiet period."""
        return self._clock.monotonic() < self._quiet_until.get(subject, -inf)

    def allows(self, subject: Hashable = None) -> bool:
        """Whether to write the line now. If so, the subject's next quiet period begins."""
        if self.is_quiet(subject):
            return False
        self._quiet_until[subject] = self._clock.monotonic() + self._seconds
        return True

    def reset(self, subject: Hashable = None) -> bool:
        """Forgets the subject. Returns whether a line had been let through for it."""
        return self._quiet_until.pop(subject, None) is not None


class Outage:
    """Logs when an activity begins to fail, once a minute while it does, and when it works again.

    A cluster that is only settling gets some seconds to do so in silence.
    """

    def __init__(self, activity: str, clock: Clock) -> None:
        self._activity = activity
        self._clock = clock
        self._began: float | None = None
        self._throttle = LogThrottle(clock, _REMIND_SECONDS)

    @property
    def ongoing(self) -> bool:
        return self._began is not None

    def failed(self, cause: object) -> None:
        now = self._clock.monotonic()
        if self._began is None:
            self._began = now
        if _is_settling(cause) and now - self._began < _SETTLE_SECONDS:
            log.debug("%s is waiting: %s", self._activity, cause)
        elif self._throttle.allows():
            log.warning("%s is waiting, and will keep trying: %s", self._activity, cause)

    def ended(self) -> None:
        if self._throttle.reset():
            log.info("%s works again", self._activity)
        self._began = None


def _is_settling(cause: object) -> bool:
    """Whether it is a SettlingError, or an error that was raised from one."""
    while isinstance(cause, BaseException) and not isinstance(cause, SettlingError):
        cause = cause.__cause__
    return isinstance(cause, SettlingError)
