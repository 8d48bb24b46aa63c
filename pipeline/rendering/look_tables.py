"""Writes the answers of `look`, which runs three sketches on each field: distinct, F2 and heavy hitters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.answering.report import GroupAnswer, Report, WindowAnswer
from pipeline.core.clock import iso_time
from pipeline.rendering.tables import Row, item_lines, item_readings, reading_of, row_of
from pipeline.rendering.terminal import INDENT, columns, paragraph
from pipeline.rendering.wording import counted, number, percent
from pipeline.sketches.cardinality.distinct import DISTINCT
from pipeline.sketches.estimator import Metric
from pipeline.sketches.misra_gries import HEAVY_HITTER
from pipeline.sketches.moments.f2 import EFFECTIVE_ITEMS

# The names of two sketches that are grouped by partition: a count, and the top keys.
LOADS_SKETCH, KEYS_SKETCH = "partitions", "partitions.keys"
# A partition is busy if its load exceeds the mean both by this factor and by this many standard deviations.
_BUSY_FACTOR, _BUSY_DEVIATIONS = 1.25, 4
_BUSY_SHOWN = 5
# A key is named if it has at least this share of its partition's messages.
_KEY_SHARE = 0.05


class FieldSketches(NamedTuple):
    """The names of the three sketches of one field."""

    distinct: str
    f2: str
    top: str


@dataclass(frozen=True)
class LookLayout:
    """What `look` was asked. Calling it with a report yields the lines to print."""

    # The name of the topic or file.
    input_name: str
    format: str
    fields: Mapping[str, FieldSketches]
    conditions: Sequence[str]
    # True gives each field one row of a table, and False a section of its own.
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
            yield from _partition_balance(report, answers)
        else:
            for field, names in self.fields.items():
                yield ""
                yield from _field_details(report, field, names, answers)

    def _heading(self, report: Report, answers: Mapping[str, WindowAnswer]) -> Iterator[str]:
        """Yields what was read, and any reason to doubt that it is all."""
        newest = "the newest " if self.newest else ""
        line = f"{self.input_name}: {newest}{counted(report.messages, 'message')}"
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
            passed = sum(group.items for group in answers[LOADS_SKETCH].groups)
            yield from paragraph(f"{number(passed)} with {' and '.join(self.conditions)}", INDENT)
        for cause in report.answers[0].incomplete.values():
            yield from paragraph(f"! PARTIAL: {cause}", INDENT)
        if self.overview and self.conditions and report.messages:
            for hint in report.hints[LOADS_SKETCH]:
                yield from paragraph(f"! {hint.text}", INDENT)
        for (sketch, reason), amount in report.skipped.items():
            if not sketch:
                yield from paragraph(f"skipped {amount:,}: {reason}", INDENT)

    def _field_table(self, answers: Mapping[str, WindowAnswer]) -> Iterator[str]:
        rows = [("field", "values", "distinct", "effective", "most frequent", "share")]
        for field, names in self.fields.items():
            distinct, f2, top = (answers[name].groups[0] for name in names)
            first = _row(top, HEAVY_HITTER)
            commonest = (first.title, percent(first.share or 0)) if first else ("", "")
            numbers = _estimate_text(_row(distinct, DISTINCT)), _estimate_text(_row(f2, EFFECTIVE_ITEMS))
            rows.append((field, number(top.items), *numbers, *commonest))
        yield from columns(rows, text=(0, 4))
        yield ""
        yield "~ marks an estimate. Effective: as uneven as this many equally busy values."


def _row(group: GroupAnswer, metric: Metric) -> Row | None:
    reading = reading_of(group, metric.name)
    return row_of(reading, group) if reading else None


def _estimate_text(row: Row | None) -> str:
    if row is None or row.estimate is None:
        return ""
    value, lower, upper = row.estimate
    return number(value) if lower == upper else f"~{number(value)}"


def _field_details(
    report: Report, field: str, names: FieldSketches, answers: Mapping[str, WindowAnswer]
) -> Iterator[str]:
    distinct, f2, top = (answers[name].groups[0] for name in names)
    line = f"{field}: {counted(top.items, 'value')}"
    row = _row(distinct, DISTINCT)
    if top.items and row and row.estimate:
        value, lower, upper = map(number, row.estimate)
        line += f", {value} distinct" if lower == upper else f", about {value} distinct ({lower} to {upper})"
    yield from paragraph(line)
    effective = _row(f2, EFFECTIVE_ITEMS)
    if effective and effective.estimate:
        yield from paragraph(
            f"as uneven as {counted(effective.estimate.value, 'equally busy value')}", INDENT
        )
    for hint in report.hints[names.top]:
        yield from paragraph(f"! {hint.text}", INDENT)
    for (sketch, reason), amount in report.skipped.items():
        if sketch == names.top and (top.items or reason != "no_item"):
            words = (
                f"null or absent in {amount:,}" if reason == "no_item" else f"skipped {amount:,}: {reason}"
            )
            yield from paragraph(words, INDENT)
    yield from item_lines(answers[names.top], top, "value", INDENT, None)


def _by_partition(answer: WindowAnswer) -> dict[int, GroupAnswer]:
    return {int(group.labels["partition"]): group for group in answer.groups}


def _partition_balance(report: Report, answers: Mapping[str, WindowAnswer]) -> Iterator[str]:
    """Says whether the partitions are evenly loaded, and lists the busy ones with their busiest keys."""
    groups = _by_partition(answers[LOADS_SKETCH])
    keys = _by_partition(answers[KEYS_SKETCH]) if KEYS_SKETCH in answers else {}
    partitions = [view.partition.number for view in report.partitions]
    loads = {partition: groups[partition].items if partition in groups else 0 for partition in partitions}
    total = sum(loads.values())
    if len(loads) < 2 or not total:
        return
    yield ""
    if answers[LOADS_SKETCH].incomplete:
        yield "A partial answer cannot tell whether the partitions are evenly loaded."
        return
    mean, least, most = total / len(loads), min(loads.values()), max(loads.values())
    leeway = max((_BUSY_FACTOR - 1) * mean, _BUSY_DEVIATIONS * mean**0.5)
    load_range = f"from {number(least)} to {counted(most, 'message')} each"
    if most - mean <= leeway and mean - least <= leeway:
        verdict = "evenly loaded" if leeway < mean / 2 else "loaded too lightly to compare"
        yield from paragraph(f"The partitions are {verdict}: {load_range}.")
        return
    yield from paragraph(f"The partitions are unevenly loaded: {load_range}.")
    busy = [partition for partition, load in loads.items() if load - mean > leeway]
    busy.sort(key=lambda partition: -loads[partition])
    rows = [("partition", "messages", "of the mean", "its busiest keys", "their share")]
    for partition in busy[:_BUSY_SHOWN]:
        start = (str(partition), number(loads[partition]), f"{loads[partition] / mean:.1f}x")
        for key in _busy_keys(keys.get(partition), loads[partition]):
            rows.append((*start, *key))
            start = ("", "", "")
    yield from columns(rows, INDENT, text=(3,))
    if len(busy) > _BUSY_SHOWN:
        yield f"{INDENT}and {len(busy) - _BUSY_SHOWN:,} more"


def _busy_keys(keys: GroupAnswer | None, load: float) -> list[tuple[str, str]]:
    """Returns a partition's busiest keys, each with its share of the partition's `load`."""
    if keys is None:
        return [("(no keys)", "")]
    rows = [row_of(reading, keys) for reading in item_readings(keys)]
    shares = [(row.title, (row.share or 0) * keys.items / load) for row in rows]
    busy = [(key, percent(share)) for key, share in shares if share >= _KEY_SHARE]
    return busy or [("(none stands out)", "")]
