"""Says why an answer is empty, which is often the first thing that a new user sees."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from pipeline.answering.completeness import BEHIND, NOT_REPORTING
from pipeline.answering.report import Hint, PartitionView, Report, WindowAnswer
from pipeline.config.where import Predicate, predicates_of
from pipeline.core.clock import END_OF_1970, iso_time
from pipeline.core.errors import did_you_mean
from pipeline.core.labels import as_label
from pipeline.state.plan import SketchPlan
from pipeline.state.progress import EmptyStreak, SketchProgress

log = logging.getLogger(__name__)

# Fewer events than this, unless they are all that there were, tell nothing about a field or a filter.
_MANY_EVENTS = 1000
_VALUES_SHOWN = 5
_OPERATORS = {">=": "gte", "<=": "lte", "!=": "not", "=~": "regex", ">": "gt", "<": "lt"}
_WRITTEN_AS_OPERATOR = re.compile(rf"({'|'.join(_OPERATORS)})\s*(.+)")


def hints_for(
    plan: SketchPlan, views: Sequence[PartitionView], answers: Sequence[WindowAnswer]
) -> list[Hint]:
    """Returns the hints for one sketch, given the partitions that it reads and its answers."""
    sketches = [
        view.sketches[plan.fingerprint].progress for view in views if plan.fingerprint in view.sketches
    ]
    newest = max((sketch.watermark for sketch in sketches), default=-1)
    if 0 <= newest < END_OF_1970 and plan.source.time is None:
        text = (
            f"the newest Kafka timestamp is from {iso_time(newest)}, so the producer seems to give seconds "
            "where Kafka takes milliseconds; mend the producer, or name a field in the source's `time`"
        )
        return [Hint("timestamps_in_seconds", text)]
    if not sketches or any(group.items for answer in answers for group in answer.groups):
        return []
    if all(sketch.next_offset == sketch.first_offset for sketch in sketches):
        return [Hint("no_messages", "it has had no message yet")]
    messages = sum(view.progress.messages for view in views if view.progress)
    streaks = [sketch.empty_streak for sketch in sketches if sketch.empty_streak]
    hints: list[Hint] = []
    if sum(streak.events for streak in streaks) >= max(1, min(messages, _MANY_EVENTS)):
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
    """Names the fields that no partition's latest events have had, and a filter that has passed none."""
    if not streaks:
        return
    events = sum(streak.events for streak in streaks)
    predicates = list(predicates_of(plan.config.where)) if plan.config.where else []
    refused = [streak.refused for streak in streaks if streak.refused is not None]
    filter_passed_some = len(refused) < len(streaks)
    # An absent group is the group "", and a filter that passes events does so without its absent fields.
    optional = {group.field.text for group in plan.config.group_by}
    if filter_passed_some:
        optional |= {predicate.field.text for predicate in predicates}
    optional -= {path.text for path in plan.config.field}
    needed = {path.text for path in plan.paths} - optional
    for field in sorted(needed.intersection(*(streak.absent for streak in streaks))):
        text = f"none of the last {events:,} events has {field}"
        advice = max(streak.absent[field] for streak in streaks)
        yield Hint("field_not_found", f"{text}; {advice}" if advice else text)
    if predicates and not filter_passed_some:
        yield _about_filter(predicates, refused, events)


def _about_filter(
    predicates: Sequence[Predicate], refused: Sequence[Mapping[str, list[str]]], events: int
) -> Hint:
    """Shows the values that a filter refused in each partition, and suggests what was meant."""
    seen = {
        field: list(dict.fromkeys(value for values in refused for value in values.get(field, ())))
        for field in dict.fromkeys(predicate.field.text for predicate in predicates)
    }
    parts = [f"the filter has passed none of the last {events:,} events"]
    parts += (f"{field} was {_quoted(values)}" for field, values in seen.items() if values)
    for predicate in predicates:
        if predicate.operator == "in" and (fix := _suggested_fix(predicate, seen[predicate.field.text])):
            parts.append(fix)
    kind = "filter_passes_nothing" if events >= _MANY_EVENTS else "filter_passed_nothing_yet"
    return Hint(kind, "; ".join(parts))


def _quoted(values: Sequence[str]) -> str:
    return ", ".join(f'"{value}"' for value in values[:_VALUES_SHOWN])


def _suggested_fix(predicate: Predicate, seen: Collection[str]) -> str:
    """Suggests a fix for an operand that looks like another language's condition, or like a value seen."""
    for operand in map(as_label, predicate.operands):
        if match := _WRITTEN_AS_OPERATOR.fullmatch(operand):
            return f"write {predicate.field}: {{{_OPERATORS[match[1]]}: {match[2]}}}"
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
    """Logs each hint that points to a mistake, once. It leaves alone a sketch that has ever had items."""

    # A sketch that has had no message, or few for its filter, may be fine. Counting logs missing fields and
    # skips by itself.
    _NOT_LOGGED = frozenset({"no_messages", "filter_passed_nothing_yet", "field_not_found", "skipped"})

    def __init__(self) -> None:
        self._logged: set[tuple[str, str]] = set()
        self._had_items: set[str] = set()

    def log_new(self, report: Report) -> None:
        """Logs the report's new hints."""
        for sketch, hints in report.hints.items():
            # One that has had items may well be empty again with nothing wrong.
            if sketch in self._had_items:
                continue
            for kind, text in hints:
                if kind not in self._NOT_LOGGED and (sketch, kind) not in self._logged:
                    self._logged.add((sketch, kind))
                    log.warning("sketch %s: %s", sketch, text)
        self._had_items.update(
            answer.sketch for answer in report.answers if any(group.items for group in answer.groups)
        )
