"""Writes a report as text for a person to read: the default output of `scan`, `query` and `verify`.

It knows no sketch type. Each `Metric` and `Estimator` declares how its answers are shown.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline.answering.completeness import OVERFLOW
from pipeline.answering.report import GroupAnswer, Hint, Report, WindowAnswer
from pipeline.core.labels import OVERFLOW_LABEL
from pipeline.rendering.terminal import INDENT, columns, fits, paragraph, shortened
from pipeline.rendering.wording import (
    comma_list,
    counted,
    fact_sentence,
    number,
    percent,
    plural_ending,
    reading_title,
    span_text,
    subject,
    total_title,
    value_text,
)
from pipeline.sketches.base import Estimate
from pipeline.sketches.estimator import FactWording, Reading

# The sizes from which numbers are written with an exponent. A table takes the first with which it fits.
_EXPONENT_THRESHOLDS = (1e18, 1e12, 1e9, 1e6, 1e4)

DEFAULT_LIMIT = 10
_LABEL_WIDTH = 50


class Row(NamedTuple):
    """One line of a table of estimates. A field that is None leaves its column empty."""

    title: str
    estimate: Estimate | None
    exact: float | None = None
    share: float | None = None
    # The bar's length, in any unit: the longest bar of the table sets the scale.
    bar: float = 0
    # The group's total, in a row that stands for a whole group.
    items: float | None = None

    def texts(self, exponent_from: float) -> list[str]:
        """Returns the text of each column: title, items, estimate, range, exact value and share."""
        value, lower, upper = (number(part, exponent_from) for part in self.estimate or (None, None, None))
        return [
            self.title,
            number(self.items, exponent_from),
            value,
            "" if lower == upper else f"{lower} to {upper}",
            number(self.exact, exponent_from),
            "" if self.share is None else percent(self.share),
        ]


def reading_of(group: GroupAnswer, metric: str) -> Reading | None:
    """Returns the group's first reading of the metric with this name, if it has any."""
    return next((reading for reading in group.answer.readings if reading.metric.name == metric), None)


def item_readings(group: GroupAnswer) -> list[Reading]:
    """Returns the group's readings that are each about one item."""
    return [reading for reading in group.answer.readings if reading.item is not None]


def row_of(reading: Reading, group: GroupAnswer) -> Row:
    """Returns the row that shows one of the group's readings."""
    display, value = reading.metric.display, reading.estimate.value
    estimate, exact = _with_derived_bounds(reading, group), reading.exact
    if display.rounding:
        estimate = display.rounding(estimate)
        if exact is not None:
            exact = display.rounding(Estimate.exact(exact)).value
    share = None
    if display.share:
        share = value / group.items if display.share == "of_total" else value
    return Row(reading_title(reading), estimate, exact, share, bar=value if display.bar else 0)


def _with_derived_bounds(reading: Reading, group: GroupAnswer) -> Estimate:
    """Returns the reading's estimate, with bounds from the metric that it is the inverse of, if any."""
    inverse_of = reading.metric.display.inverse_of
    source = reading_of(group, inverse_of) if inverse_of else None
    # With items in the overflow the group's total is uncertain too, so the proportion does not hold.
    if source is None or OVERFLOW in group.incomplete:
        return reading.estimate
    value = reading.estimate.value
    product = value * source.estimate.value
    return Estimate(value, product / source.estimate.upper, product / source.estimate.lower)


def table(rows: Sequence[Row], indent: str, titles: tuple[str, str, str]) -> Iterator[str]:
    """Lays out the rows. `titles` head the first three columns: the rows' titles, items and estimates."""
    bars = [row.bar for row in rows]
    for threshold in _EXPONENT_THRESHOLDS:
        texts = [[*titles, "range", "exact", "share"], *(row.texts(threshold) for row in rows)]
        if fits(texts, indent, any(bars)):
            break
    return columns(texts, indent, bars=bars)


def limit_notice(total: int, limit: int | None, noun: str, indent: str) -> Iterator[str]:
    """Says how many of `total` entries the limit has cut from a list, if it has cut any."""
    if limit is not None and total > limit:
        yield from paragraph(f"and {total - limit:,} more {noun}; --limit 0 shows all", indent)


def report_lines(report: Report, limit: int | None = DEFAULT_LIMIT) -> Iterator[str]:
    """Yields each sketch's answer, and then what was read. `limit` caps each list of groups or items."""
    for answer in report.answers:
        yield from _heading(answer)
        yield from _warnings(answer, report.hints[answer.sketch])
        yield from _body(answer, limit)
        yield ""
    line = counted(report.messages, "message")
    # An answer that was counted on the spot has no checkpoints, and no lag to speak of.
    if any(view.checkpoint_time or not view.reporting for view in report.partitions):
        lag = sum(view.lag or 0 for view in report.partitions)
        line += f" from {report.partitions_reporting} of {report.partitions_expected} partitions, lag {lag:,}"
    yield from paragraph(line)
    for (sketch, reason), amount in report.skipped.items():
        where = f" in {sketch}" if sketch else ""
        yield from paragraph(f"skipped {amount:,}{where}: {reason}")


def _heading(answer: WindowAnswer) -> Iterator[str]:
    groups = ", ".join(group.label for group in answer.config.group_by)
    kind = f"{answer.type.replace('_', ' ')} of {subject(answer.config)}"
    by_groups = f", by {groups}" if groups else ""
    yield from paragraph(f"{answer.sketch}: {kind}{by_groups}")
    yield from paragraph(f"{span_text(answer)}: {'INCOMPLETE' if answer.incomplete else 'complete'}", INDENT)


def _warnings(answer: WindowAnswer, hints: Sequence[Hint]) -> Iterator[str]:
    for reason, cause in answer.incomplete.items():
        yield from paragraph(f"! {reason.replace('_', ' ')}: {cause}", INDENT)
    for hint in hints:
        yield from paragraph(f"! {hint.text}", INDENT)


def _body(answer: WindowAnswer, limit: int | None) -> Iterator[str]:
    """Yields the answer's groups: as one table if each has only one number, and otherwise one by one."""
    even_if_empty = answer.config.estimator.answers_when_empty
    if not any(even_if_empty or group.items or group.exact_items for group in answer.groups):
        yield f"{INDENT}no items"
        return
    if not answer.config.group_by:
        yield from _group(answer, answer.groups[0], INDENT, limit)
        return
    overflow = [group for group in answer.groups if OVERFLOW_LABEL in group.labels.values()]
    # The overflow comes last, and is shown whatever the limit.
    kept = answer.groups[: len(answer.groups) - len(overflow)]
    shown = [*kept[:limit], *overflow]
    if all(map(_is_one_number, shown)):
        yield from _group_table(answer, shown)
    else:
        for group in shown:
            yield ""
            name = ", ".join(
                f"{label}={shortened(_label_text(value), _LABEL_WIDTH)}"
                for label, value in group.labels.items()
            )
            yield from paragraph(name + _overflow_mark(group), INDENT)
            yield from _group(answer, group, 2 * INDENT, limit)
    yield from limit_notice(len(kept), limit, "groups", INDENT)
    if any(map(_overflow_mark, shown)):
        yield f"{INDENT}* may have more items in {OVERFLOW_LABEL}"


def _label_text(value: str) -> str:
    """Makes an empty label visible. Labels need no escaping, as they are safe to print already."""
    return value or '""'


def _overflow_mark(group: GroupAnswer) -> str:
    return " *" if OVERFLOW in group.incomplete and OVERFLOW_LABEL not in group.labels.values() else ""


def _is_one_number(group: GroupAnswer) -> bool:
    readings = group.answer.readings
    return not group.answer.facts and len(readings) <= 1 and not item_readings(group)


def _group_table(answer: WindowAnswer, groups: Sequence[GroupAnswer]) -> Iterator[str]:
    """Yields a table with a row for each group."""
    total = sum(group.items for group in answer.groups)
    rows, title = [], ""
    for group in groups:
        name = ", ".join(map(_label_text, group.labels.values())) + _overflow_mark(group)
        if group.answer.readings:
            row = row_of(group.answer.readings[0], group)
            title, row = row.title, row._replace(title=name, items=group.items)
        else:
            share = group.items / (total or 1)
            row = Row(name, None, exact=group.exact_items, share=share, bar=group.items, items=group.items)
        rows.append(row)
    # The weight's name goes above the table: it may be long, and only the first column can be shortened.
    amount = "sum" if answer.config.weight else "items"
    if answer.config.weight:
        yield from paragraph(f"{total_title(answer.config)}: {number(total)}", INDENT)
    yield from table(rows, INDENT, (", ".join(groups[0].labels), amount, title))


def _group(answer: WindowAnswer, group: GroupAnswer, indent: str, limit: int | None) -> Iterator[str]:
    """Yields all of one group's answer: its total and other numbers, its items, and its facts."""
    yield from _numbers(answer, group, indent)
    yield from item_lines(answer, group, "item", indent, limit)
    yield from _facts(answer, group, indent, limit)


def _numbers(answer: WindowAnswer, group: GroupAnswer, indent: str) -> Iterator[str]:
    """Yields the group's total and the readings that are about the whole group, with their remarks."""
    title = total_title(answer.config)
    readings = [
        reading
        for reading in group.answer.readings
        if reading.item is None and not reading.metric.display.hidden
    ]
    if not readings:
        exact = "" if group.exact_items is None else f" (exact: {number(group.exact_items)})"
        yield from paragraph(f"{title}: {number(group.items)}{exact}", indent)
        return
    total = Row(title, Estimate.exact(group.items), group.exact_items)
    rows = [row_of(reading, group) for reading in readings]
    yield from table([total, *rows], indent, ("", "", "estimate"))
    for reading, row in zip(readings, rows, strict=True):
        remark = reading.metric.display.remark
        if remark and row.estimate:
            value = row.estimate.value
            yield from paragraph(remark.format(value=number(value), s=plural_ending(value)), indent)


def item_lines(
    answer: WindowAnswer, group: GroupAnswer, noun: str, indent: str, limit: int | None
) -> Iterator[str]:
    """Yields the readings that are about single items, as a table or a sentence. `noun` names an item."""
    estimator = answer.config.estimator
    readings = item_readings(group)
    if readings and estimator.item_sentence:
        items = comma_list(list(map(reading_title, readings)), limit)
        yield from paragraph(estimator.item_sentence.format(items), indent)
    elif readings:
        is_sum_of_weights = answer.config.weight and readings[0].degree == 1
        rows = [row_of(reading, group) for reading in readings[:limit]]
        yield from table(rows, indent, (noun, "", "sum" if is_sum_of_weights else estimator.item_column))
        yield from limit_notice(len(readings), limit, "items", indent)
    if estimator.no_more_stand_out(group.answer):
        other = "other " if readings else ""
        yield from paragraph(f"No {other}{noun} stands out from the rest.", indent)


def _facts(answer: WindowAnswer, group: GroupAnswer, indent: str, limit: int | None) -> Iterator[str]:
    """Yields the group's facts as its estimator words them: first the columns, then the sentences."""
    declared = answer.config.estimator.fact_wording
    items_were_cut = limit is not None and len(item_readings(group)) > limit
    by_column: dict[str, list[str]] = {}
    sentences = []
    for name, fact in group.answer.facts.items():
        wording = declared.get(name) or FactWording(name.replace("_", " ").capitalize() + ": {}.")
        if wording.about_unlisted and items_were_cut:
            continue
        if wording.column:
            by_column[wording.column] = list(map(value_text, fact))
        elif sentence := fact_sentence(fact, wording, limit):
            sentences.append(sentence)
    if rows := list(zip(*by_column.values(), strict=True)):
        yield from columns([list(by_column), *rows[:limit]], indent)
        yield from limit_notice(len(rows), limit, "items", indent)
    for sentence in sentences:
        yield from paragraph(sentence, indent)
