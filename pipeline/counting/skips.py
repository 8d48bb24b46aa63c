"""Tells the log about input that was skipped."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from pipeline.core.clock import Clock
from pipeline.core.labels import excerpt
from pipeline.core.messages import Messages, Skip
from pipeline.core.pacing import LogThrottle
from pipeline.formats.items import NO_ITEM
from pipeline.formats.payloads import Refused

log = logging.getLogger(__name__)

_QUIET_SECONDS = 60
# Whether most of a stream is skipped is judged on at least this many messages at a time.
_MESSAGES_TO_JUDGE = 100


@dataclass
class _SkipCounts:
    """What one sketch has read and skipped of one topic since that was last judged."""

    messages: int = 0
    # A message may hold many events. This counts them as far as the skips tell.
    events: int = 0
    # Both by reason.
    skipped: Counter[str] = field(default_factory=Counter)
    causes: dict[str, str] = field(default_factory=dict)


class SkipLog:
    """Writes at most a line a minute for each reason and sketch, and one more if most input is skipped.

    With `whole_input`, that last line waits for `warn_if_mostly_skipped`.
    """

    def __init__(self, clock: Clock, whole_input: bool = False) -> None:
        self._whole_input = whole_input
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)
        # Skips since the last line, by sketch and reason.
        self._unlogged: Counter[tuple[str, str]] = Counter()
        # By sketch and topic.
        self._counts: defaultdict[tuple[str, str], _SkipCounts] = defaultdict(_SkipCounts)

    def record(self, messages: Messages, skips: Collection[Skip], sketch: str = "") -> None:
        """Counts and logs the skips of a batch: those of a sketch, or else those of whole messages."""
        subject = (sketch, messages.partition.topic)
        counts = self._counts[subject]
        counts.messages += len(messages)
        counts.events += max([len(messages), *(skip.among for skip in skips)])
        for skip in skips:
            # Optional fields are ordinary.
            if skip.reason == NO_ITEM.reason:
                continue
            counts.skipped[skip.reason] += skip.amount
            counts.causes.setdefault(skip.reason, skip.detail)
            key = (sketch, skip.reason)
            self._unlogged[key] += skip.amount
            if self._throttle.allows(key):
                others = self._unlogged.pop(key) - 1
                log.warning(
                    "%sskipped %s (%s): %s%s%s",
                    f"sketch {sketch} " if sketch else "",
                    messages.describe(messages.offset(skip.message)),
                    skip.reason,
                    skip.detail,
                    _refused_value(messages, skip),
                    f"; {others:,} more like it" if others else "",
                )
        if not self._whole_input and counts.messages >= _MESSAGES_TO_JUDGE:
            self._warn_if_mostly_skipped(subject)

    def warn_if_mostly_skipped(self) -> None:
        """Warns of each topic of which most was skipped. Call it at the end of the input."""
        for subject in list(self._counts):
            self._warn_if_mostly_skipped(subject)

    def _warn_if_mostly_skipped(self, subject: tuple[str, str]) -> None:
        sketch, topic = subject
        counts = self._counts.pop(subject)
        if 2 * counts.skipped.total() > counts.events and self._throttle.allows((sketch, f"most of {topic}")):
            [(reason, _)] = counts.skipped.most_common(1)
            log.warning(
                "MOST OF %s IS SKIPPED%s: %s in %s messages, mainly as %s: %s",
                topic,
                f" by sketch {sketch}" if sketch else "",
                f"{counts.skipped.total():,}",
                f"{counts.messages:,}",
                reason,
                counts.causes[reason],
            )


def _refused_value(messages: Messages, skip: Skip) -> str:
    """Returns the end of a log line, which shows the value that was skipped if there is one."""
    value = skip.refused() if skip.refused else messages.slice(skip.message, skip.message + 1).values()[0]
    if isinstance(value, Refused):
        value = value.original
    return "" if value is None else f"; got {excerpt(value)}"
