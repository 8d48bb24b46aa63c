"""Says why an answer is empty, which is often the first thing that a new user sees."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from pipeline.answering.completeness import BEHIND, NOT_REPORTING
from pipeline.answering.report import Hint, PartitionView, Report, WindowAnswer
from pipeline.config.where import Predicate, predicates_of
from pipeline.core.clock import DAY, iso_time
from pipeline.core.errors import did_you_mean
from pipeline.core.labels import as_label
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import EmptyStreak, SketchProgress

log = logging.getLogger(__name__)

# Seconds since the epoch, taken for milliseconds, fall in 1970 for centuries to come.
_END_OF_1970 = 365 * DAY
# Fewer events than this, unless they are all that there were, tell nothing about a field or a filter.
_MANY_EVENTS = 1000
_VALUES_SHOWN = 5
_OPERATORS = {">=": "gte", "<=": "lte", "!=": "not", "=~": "regex", ">": "gt", "<": "lt"}
_SPELLED_OPERATOR = re.compile(rf"({'|'.join(_OPERATORS)})\s*(.+)")


def hints_for(
    plan: SketchPlan, views: Sequence[PartitionView], answers: Sequence[WindowAnswer]
) -> list[Hint]:
    """`views` are the partitions that the sketch reads, and `answers` its answers."""
    sketches = [
        view.sketches[plan.fingerprint].progress for view in views if plan.fingerprint in view.sketches
    ]
    newest = max((one.watermark for one in sketches), default=-1)
    if 0 <= newest < _END_OF_1970 and plan.source.time is None:
        text = (
            f"the newest Kafka timestamp is from {iso_time(newest)}, so the producer seems to give seconds "
            "where Kafka takes milliseconds; mend the producer, or name a field in the source's `time`"
        )
        return [Hint("timestamps_in_seconds", text)]
    if not sketches or any(group.items for answer in answers for group in answer.groups):
        return []
    if all(one.next_offset == one.first_offset for one in sketches):
        return [Hint("no_messages", "it has had no message yet")]
    messages = sum(view.progress.messages for view in views if view.progress)
    streaks = [one.empty_streak for one in sketches if one.empty_streak]
    hints: list[Hint] = []
    if sum(empty_streak.events for empty_streak in streaks) >= max(1, min(messages, _MANY_EVENTS)):
        hints += _about_empty_streaks(plan, streaks)
    hints += _about_age(plan, answers, newest)
    return hints or [*_about_empty_streaks(plan, streaks), *_about_skips(views, sketches)]


def _about_age(plan: SketchPlan, answers: Sequence[WindowAnswer], newest: int) -> Iterator[Hint]:
    # While a backlog is being read, old events are what one expects.
    if not answers or not {BEHIND, NOT_REPORTING}.isdisjoint(answers[0].incomplete):
        return
    if 0 <= newest < min(answer.start or 0 for answer in answers) and not plan.by_stream_clock:
        text = (
            f"all events are older than the window: the newest is from {iso_time(newest)}. "
            "For replayed history, set clock: stream"
        )
        yield Hint("old_events", text)


def _about_empty_streaks(plan: SketchPlan, streaks: Sequence[EmptyStreak]) -> Iterator[Hint]:
    if not streaks:
        return
    events = sum(empty_streak.events for empty_streak in streaks)
    # An absent group is the group "", which keeps nothing from being counted.
    needed = {path.text for path in plan.paths}
    needed -= {group.field.text for group in plan.config.group_by} - {path.text for path in plan.config.field}
    refused = [empty_streak.refused for empty_streak in streaks if empty_streak.refused is not None]
    predicates = list(predicates_of(plan.config.where)) if plan.config.where else []
    if len(refused) < len(streaks):
        needed -= {one.field.text for one in predicates} - {path.text for path in plan.config.field}
    for field in sorted(needed.intersection(*(empty_streak.absent for empty_streak in streaks))):
        advice = max(empty_streak.absent[field] for empty_streak in streaks)
        yield Hint(
            "field_not_found", f"none of the last {events:,} events has {field}{'; ' * bool(advice)}{advice}"
        )
    if predicates and len(refused) == len(streaks):
        seen = {
            field: list(dict.fromkeys(value for one in refused for value in one.get(field, ())))
            for field in dict.fromkeys(one.field.text for one in predicates)
        }
        parts = [f"the filter has passed none of the last {events:,} events"]
        parts += (f"{field} was {_quoted(values)}" for field, values in seen.items() if values)
        parts += filter(
            None, (_mend(one, seen[one.field.text]) for one in predicates if one.operator == "in")
        )
        yield Hint(
            "filter_passes_nothing" if events >= _MANY_EVENTS else "filter_passed_nothing_yet",
            "; ".join(parts),
        )


def _quoted(values: Sequence[str]) -> str:
    return ", ".join(f'"{value}"' for value in values[:_VALUES_SHOWN])


def _mend(predicate: Predicate, seen: Collection[str]) -> str:
    """For a value that looks like another language's condition, or nearly like one that was seen."""
    for operand in map(as_label, predicate.operands):
        if spelled := _SPELLED_OPERATOR.fullmatch(operand):
            return f"write {predicate.field}: {{{_OPERATORS[spelled[1]]}: {spelled[2]}}}"
        if operand.endswith("*"):
            return f"write {predicate.field}: {{prefix: {operand.rstrip('.*')}}}"
        if operand not in seen and not operand.isdigit() and (question := did_you_mean(operand, seen)):
            return f"for {operand}, {question}"
    return ""


def _about_skips(views: Sequence[PartitionView], sketches: Sequence[SketchProgress]) -> Iterator[Hint]:
    skipped: Counter[str] = Counter()
    for progress in (*(view.progress for view in views), *sketches):
        skipped.update(progress.skipped if progress else {})
    for reason, amount in skipped.most_common(1):
        yield Hint("skipped", f"{skipped.total():,} were skipped, {amount:,} of them as {reason}")


class HintLog:
    """Warns once of each mistake. A sketch that has had items may well be empty again, and is left alone."""

    # The first is no mistake, the next may not be, and counting logs the others itself.
    _UNTOLD = frozenset({"no_messages", "filter_passed_nothing_yet", "field_not_found", "skipped"})

    def __init__(self) -> None:
        self._told: set[tuple[str, str]] = set()
        self._had_items: set[str] = set()

    def note(self, report: Report) -> None:
        for sketch, hints in report.hints.items():
            for kind, text in hints if sketch not in self._had_items else ():
                if kind not in self._UNTOLD and (sketch, kind) not in self._told:
                    self._told.add((sketch, kind))
                    log.warning("sketch %s: %s", sketch, text)
        self._had_items.update(
            answer.sketch for answer in report.answers if any(group.items for group in answer.groups)
        )
