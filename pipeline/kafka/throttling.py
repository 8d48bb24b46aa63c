"""Gives transactions the time that a broker's quota makes them need."""

import logging
import time
from typing import Any

from pipeline.core.clock import SystemClock
from pipeline.core.pacing import Timer

log = logging.getLogger(__name__)

# The most that a broker allows, unless its transaction.max.timeout.ms has been changed.
_LONGEST_MS = 900_000
_GROWTH = 8
_QUIET_SECONDS = 60
# A dead worker's transaction holds readers up for its whole time-out, so a long one is not kept idly.
_CALM_SECONDS = 600


class Throttling:
    def __init__(self, configured_ms: int) -> None:
        self.timeout_ms = self._configured_ms = configured_ms
        self._longest_ms = max(configured_ms, _LONGEST_MS)
        self._seen_at = -float("inf")
        self._log_timer = Timer(SystemClock())

    @property
    def is_recent(self) -> bool:
        return time.monotonic() - self._seen_at < _CALM_SECONDS

    def note(self, event: Any) -> None:
        """For the client to call. The end of throttling comes as a time of 0."""
        if event.throttle_time > 0:
            self._seen_at = time.monotonic()
            if self._log_timer.due:
                self._log_timer.set(_QUIET_SECONDS)
                log.warning(
                    "the broker %s is throttling our checkpoints, now by %.1f s, so answers come late. "
                    "Raise the producer quota, or lengthen checkpoint.interval",
                    event.broker_name,
                    event.throttle_time,
                )

    def note_time_out(self) -> None:
        if self.is_recent and self.timeout_ms < self._longest_ms:
            self.timeout_ms = min(_GROWTH * self.timeout_ms, self._longest_ms)
            log.info("giving checkpoints %d s to get through the quota", self.timeout_ms // 1000)

    def note_commit(self) -> None:
        if not self.is_recent:
            self.timeout_ms = self._configured_ms

    def note_refusal(self) -> bool:
        """The broker finds the time-out too long. Returns whether there is a shorter one to try."""
        if self.timeout_ms == self._configured_ms:
            return False
        self.timeout_ms = self._longest_ms = max(self._configured_ms, self.timeout_ms * 3 // 4)
        return True
