"""The answers of `look`, which asks three sketches about each field."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.answering.report import GroupAnswer, Report, WindowAnswer
from pipeline.core.clock import iso_time
from pipeline.rendering.readings import Row, reading_of, row_of
from pipeline.rendering.tables import top_items
from pipeline.rendering.terminal import INDENT, columns, paragraph
from pipeline.rendering.wording import counted, number, percent, unevenness

# The names of two sketches that are grouped by partition: a count, and the top keys.
LOADS, KEYS = "partitions", "partitions.keys"
# A partition is busy if it passes the mean by this factor, and by more than chance would.
_BUSY_FACTOR, _BUSY_DEVIATIONS = 1.25, 4
_BUSY_SHOWN = 5
_KEY_SHARE = 0.05


class FieldSketches(NamedTuple):
    """Their names."""

    distinct: str
    f2: str
    top: str


@dataclass(frozen=True)
class LookLayout:
    """As an `overview`, each field has one line."""

    place: str
    format: str
    fields: Mapping[str, FieldSketches]
    conditions: Sequence[str]
    overview: bool
    # How many offsets were read, if `--messages` left older ones out.
    newest: int | None
    # The length of time that `--last` gave.
    last: str | None

    def __call__(self, report: Report) -> Iterator[str]:
        answers = {answer.sketch: answer for answer in report.answers}
        yield from self._heading(report, answers)
        if not report.messages:
            return
        if self.overview:
            yield ""
            yield from self._field_table(answers)
            yield from _balance(report, answers)
        else:
            for field, names in self.fields.items():
                yield ""
                yield from _field(report, field, names, answers)

    def _heading(self, report: Report, answers: Mapping[str, WindowAnswer]) -> Iterator[str]:
        line = f"{self.place}: {'the newest ' * bool(self.newest)}{counted(report.messages, 'message')}"
        line += f" of {self.format}" if self.format and report.messages else ""
        line += f" in {len(report.partitions):,} partitions" if len(report.partitions) > 1 else ""
        starts = [view.progress.first_timestamp for view in report.partitions if view.progress]
        first = min(filter(None, starts), default=None)
        yield from paragraph(line + (f", from the last {self.last}" if self.last else ""))
        if first:
            yield f"{INDENT}since {iso_time(first)}"
        if self.newest and report.messages < 0.9 * self.newest and not report.answers[0].incomplete:
            yield from paragraph(
                f"The newest {counted(self.newest, 'offset')} hold no more: the rest went to transactions or "
                "compaction. A larger --messages reads further back.",
                INDENT,
            )
        if self.conditions:
            passed = sum(group.items for group in answers[LOADS].groups)
            yield from paragraph(f"{number(passed)} with {' and '.join(self.conditions)}", INDENT)
        for cause in report.answers[0].incomplete.values():
            yield from paragraph(f"! PARTIAL: {cause}", INDENT)
        if self.overview and self.conditions and report.messages:
            for hint in report.hints[LOADS]:
                yield from paragraph(f"! {hint.text}", INDENT)
        for (sketch, reason), amount in report.skipped.items():
            if not sketch:
                yield from paragraph(f"skipped {amount:,}: {reason}", INDENT)

    def _field_table(self, answers: Mapping[str, WindowAnswer]) -> Iterator[str]:
        rows = [("field", "values", "distinct", "effective", "most frequent", "share")]
        for field, names in self.fields.items():
            distinct, f2, top = (answers[name].groups[0] for name in names)
            first = _row(top, "heavy_hitter")
            commonest = (first.title, percent(first.share or 0)) if first else ("", "")
            numbers = _about(_row(distinct, "distinct")), _about(_row(f2, "f2_effective_items"))
            rows.append((field, number(top.items), *numbers, *commonest))
        yield from columns(rows, text=(0, 4))
        yield ""
        yield "~ marks an estimate. Effective: as uneven as this many equally busy values."


def _row(group: GroupAnswer, metric: str) -> Row | None:
    reading = reading_of(group, metric)
    return row_of(reading, group) if reading else None


def _about(row: Row | None) -> str:
    if row is None or row.estimate is None:
        return ""
    value, lower, upper = row.estimate
    return "~" * (lower != upper) + number(value)


def _field(
    report: Report, field: str, names: FieldSketches, answers: Mapping[str, WindowAnswer]
) -> Iterator[str]:
    distinct, f2, top = (answers[name].groups[0] for name in names)
    line = f"{field}: {counted(top.items, 'value')}"
    if top.items and (row := _row(distinct, "distinct")) and row.estimate:
        value, lower, upper = map(number, row.estimate)
        line += f", {value} distinct" if lower == upper else f", about {value} distinct ({lower} to {upper})"
    yield from paragraph(line)
    if effective := reading_of(f2, "f2_effective_items"):
        yield from paragraph(unevenness(effective.estimate.value, "value"), INDENT)
    for hint in report.hints[names.top]:
        yield from paragraph(f"! {hint.text}", INDENT)
    for (sketch, reason), amount in report.skipped.items():
        if sketch == names.top and (top.items or reason != "no_item"):
            words = (
                f"null or absent in {amount:,}" if reason == "no_item" else f"skipped {amount:,}: {reason}"
            )
            yield from paragraph(words, INDENT)
    yield from top_items(answers[names.top], top, "value", INDENT, None)


def _by_partition(answer: WindowAnswer) -> dict[int, GroupAnswer]:
    return {int(group.labels["partition"]): group for group in answer.groups}


def _balance(report: Report, answers: Mapping[str, WindowAnswer]) -> Iterator[str]:
    groups, keys = _by_partition(answers[LOADS]), _by_partition(answers[KEYS]) if KEYS in answers else {}
    numbers = [view.partition.number for view in report.partitions]
    loads = {one: groups[one].items if one in groups else 0 for one in numbers}
    total = sum(loads.values())
    if len(loads) < 2 or not total:
        return
    yield ""
    if answers[LOADS].incomplete:
        yield "A partial answer cannot tell whether the partitions are evenly loaded."
        return
    mean, least, most = total / len(loads), min(loads.values()), max(loads.values())
    leeway = max((_BUSY_FACTOR - 1) * mean, _BUSY_DEVIATIONS * mean**0.5)
    spread = f"from {number(least)} to {counted(most, 'message')} each"
    if most - mean <= leeway and mean - least <= leeway:
        verdict = "evenly loaded" if leeway < mean / 2 else "loaded too lightly to compare"
        yield from paragraph(f"The partitions are {verdict}: {spread}.")
        return
    yield from paragraph(f"The partitions are unevenly loaded: {spread}.")
    busy = sorted((one for one in loads if loads[one] - mean > leeway), key=lambda one: -loads[one])
    rows = [("partition", "messages", "of the mean", "its busiest keys", "their share")]
    for one in busy[:_BUSY_SHOWN]:
        start = (str(one), number(loads[one]), f"{loads[one] / mean:.1f}x")
        for key in _busy_keys(keys.get(one), loads[one]):
            rows.append((*start, *key))
            start = ("", "", "")
    yield from columns(rows, INDENT, text=(3,))
    if len(busy) > _BUSY_SHOWN:
        yield f"{INDENT}and {len(busy) - _BUSY_SHOWN:,} more"


def _busy_keys(keys: GroupAnswer | None, load: float) -> list[tuple[str, str]]:
    if keys is None:
        return [("(no keys)", "")]
    rows = [row_of(one, keys) for one in keys.answer.readings if "item" in one.labels]
    shares = [(row.title, (row.share or 0) * keys.items / load) for row in rows]
    return [(key, percent(share)) for key, share in shares if share >= _KEY_SHARE] or [
        ("(none stands out)", "")
    ]
