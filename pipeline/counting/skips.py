"""Explains input that was not counted, in the log and in a sketch's progress."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from pipeline.config.fields import FieldPath
from pipeline.config.where import fields_of
from pipeline.core.clock import Clock
from pipeline.core.labels import as_label, excerpt
from pipeline.core.messages import Messages, Skip
from pipeline.core.pacing import LogThrottle
from pipeline.decoding.filters import matches
from pipeline.decoding.inspection import MissingFields, has_field, values_at
from pipeline.decoding.rows import Rows
from pipeline.formats.items import NO_ITEM, item_text
from pipeline.formats.payloads import Refused
from pipeline.state.progress import EmptyStreak
from pipeline.state.sketch_state import SketchState

log = logging.getLogger(__name__)
_QUIET_SECONDS = 60
# A stream is judged in stretches of at least this many messages.
_STRETCH = 100


@dataclass
class _Tally:
    messages: int = 0
    # As far as the skips tell. A message may hold many.
    events: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    causes: dict[str, str] = field(default_factory=dict)


class SkipLog:
    """Writes at most a line a minute for each reason and sketch, and one more if most input is skipped.

    With `whole_input`, that last line waits for `conclude`.
    """

    def __init__(self, clock: Clock, whole_input: bool = False) -> None:
        self._whole_input = whole_input
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)
        self._untold: Counter[tuple[str, str]] = Counter()
        self._tallies: defaultdict[tuple[str, str], _Tally] = defaultdict(_Tally)

    def note(self, messages: Messages, skips: Collection[Skip], sketch: str = "") -> None:
        subject = (sketch, messages.partition.topic)
        tally = self._tallies[subject]
        tally.messages += len(messages)
        tally.events += max([len(messages), *(skip.among for skip in skips)])
        for skip in skips:
            # Optional fields are ordinary.
            if skip.reason == NO_ITEM.reason:
                continue
            tally.skipped[skip.reason] += skip.amount
            tally.causes.setdefault(skip.reason, skip.detail)
            key = (sketch, skip.reason)
            self._untold[key] += skip.amount
            if self._throttle.allows(key):
                others = self._untold.pop(key) - 1
                log.warning(
                    "%sskipped %s (%s): %s%s%s",
                    f"sketch {sketch} " if sketch else "",
                    messages.describe(messages.offset(skip.message)),
                    skip.reason,
                    skip.detail,
                    _refused_value(messages, skip),
                    f"; {others:,} more like it" if others else "",
                )
        if not self._whole_input and tally.messages >= _STRETCH:
            self._judge(subject)

    def conclude(self) -> None:
        for subject in list(self._tallies):
            self._judge(subject)

    def _judge(self, subject: tuple[str, str]) -> None:
        sketch, topic = subject
        tally = self._tallies.pop(subject)
        if 2 * tally.skipped.total() > tally.events and self._throttle.allows((sketch, f"most of {topic}")):
            [(reason, _)] = tally.skipped.most_common(1)
            log.warning(
                "MOST OF %s IS SKIPPED%s: %s in %s messages, mainly as %s: %s",
                topic,
                f" by sketch {sketch}" if sketch else "",
                f"{tally.skipped.total():,}",
                f"{tally.messages:,}",
                reason,
                tally.causes[reason],
            )


def _refused_value(messages: Messages, skip: Skip) -> str:
    value = skip.refused() if skip.refused else messages.slice(skip.message, skip.message + 1).values()[0]
    if isinstance(value, Refused):
        value = value.original
    return "" if value is None else f"; got {excerpt(value)}"


_VALUES_KEPT = 5
_VALUES_LOOKED_AT = 100


def track_empty_streak(cells: SketchState, rows: Rows, missing_fields: MissingFields) -> None:
    """Call it once `rows` have had all their skips."""
    events, plan, progress = rows.events, cells.plan, cells.progress
    if not events.size:
        return
    if rows.kept is None or rows.kept.any():
        progress.empty_streak = None
        return
    paths = plan.paths
    where = plan.config.where
    empty_streak = progress.empty_streak or EmptyStreak(
        0, {path.text: "" for path in paths}, {} if where else None
    )
    progress.empty_streak = empty_streak
    empty_streak.events += events.size
    empty_streak.absent = {
        path.text: empty_streak.absent[path.text] or missing_fields.advice(path)
        for path in paths
        if path.text in empty_streak.absent and not has_field(events, path)
    }
    if where is None or empty_streak.refused is None or matches(events, where).any():
        empty_streak.refused = None
        return
    for path in fields_of(where):
        _note_values(empty_streak.refused.setdefault(path.text, []), rows, path)


def _note_values(seen: list[str], rows: Rows, path: FieldPath) -> None:
    if len(seen) < _VALUES_KEPT:
        items = map(item_text, values_at(rows.events, path)[:_VALUES_LOOKED_AT])
        texts = dict.fromkeys(item for item in items if isinstance(item, str))
        seen[:] = list(dict.fromkeys([*seen, *map(as_label, texts)]))[:_VALUES_KEPT]
