"""Gives transactions the time that a broker's quota makes them need."""

import logging
from typing import Any

from pipeline.core.clock import Clock
from pipeline.core.pacing import LogThrottle, Timer

log = logging.getLogger(__name__)

# The most that a broker allows, unless its transaction.max.timeout.ms has been changed.
_LONGEST_MS = 900_000
_GROWTH = 8
_QUIET_SECONDS = 60
# A dead worker's transaction holds readers up for its whole time-out, so a long one is not kept idly.
_CALM_SECONDS = 600


class Throttling:
    """Follows a broker's throttling of one producer, and chooses that producer's transaction time-out."""

    def __init__(self, configured_ms: int, clock: Clock) -> None:
        self.timeout_ms = self._configured_ms = configured_ms
        self._longest_ms = max(configured_ms, _LONGEST_MS)
        self._calm = Timer(clock)
        self._log_throttle = LogThrottle(clock, _QUIET_SECONDS)

    @property
    def is_recent(self) -> bool:
        return not self._calm.due

    def on_throttle(self, event: Any) -> None:
        """The client's callback. It also reports the end of throttling, as a time of 0."""
        if event.throttle_time > 0:
            self._calm.set(_CALM_SECONDS)
            if self._log_throttle.allows():
                log.warning(
                    "the broker %s is throttling our checkpoints, now by %.1f s, so answers come late. "
                    "Raise the producer quota, or lengthen checkpoint.interval",
                    event.broker_name,
                    event.throttle_time,
                )

    def record_time_out(self) -> None:
        """Lengthens the time-out, if throttling explains why a transaction ran out of time."""
        if self.is_recent and self.timeout_ms < self._longest_ms:
            self.timeout_ms = min(_GROWTH * self.timeout_ms, self._longest_ms)
            log.info("giving checkpoints %d s to get through the quota", self.timeout_ms // 1000)

    def record_commit(self) -> None:
        """Goes back to the configured time-out, once throttling has ended."""
        if not self.is_recent:
            self.timeout_ms = self._configured_ms

    def shorten_time_out(self) -> bool:
        """Shortens a time-out that the broker has refused. Returns False if it is the configured one."""
        if self.timeout_ms == self._configured_ms:
            return False
        self.timeout_ms = self._longest_ms = max(self._configured_ms, self.timeout_ms * 3 // 4)
        return True
