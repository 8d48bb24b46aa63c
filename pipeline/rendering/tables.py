"""A report for a person to read."""

from collections.abc import Iterator, Sequence

from pipeline.answering.completeness import OVERFLOW
from pipeline.answering.report import GroupAnswer, Hint, Report, WindowAnswer
from pipeline.core.labels import OVERFLOW_LABEL
from pipeline.rendering.readings import Row, reading_of, row_of, table, the_rest
from pipeline.rendering.terminal import INDENT, columns, paragraph, shortened
from pipeline.rendering.wording import (
    counted,
    fact_sentences,
    item_text,
    listed,
    number,
    span_text,
    subject,
    total_title,
    unevenness,
)
from pipeline.sketches.base import Estimate
from pipeline.sketches.misra_gries import HeavyHitters

USUAL_LIMIT = 10
_LABEL_WIDTH = 50


def report_lines(report: Report, limit: int | None = USUAL_LIMIT) -> Iterator[str]:
    """`limit` caps each list of groups or items."""
    for answer in report.answers:
        yield from _heading(answer)
        yield from _remarks(answer, report.hints[answer.sketch])
        yield from _body(answer, limit)
        yield ""
    line = counted(report.messages, "message")
    if any(view.checkpoint_time or not view.reporting for view in report.partitions):
        lag = sum(view.lag or 0 for view in report.partitions)
        line += f" from {report.partitions_reporting} of {report.partitions_expected} partitions, lag {lag:,}"
    yield from paragraph(line)
    for (sketch, reason), amount in report.skipped.items():
        yield from paragraph(f"skipped {amount:,}{f' in {sketch}' if sketch else ''}: {reason}")


def _heading(answer: WindowAnswer) -> Iterator[str]:
    groups = ", ".join(group.label for group in answer.config.group_by)
    kind = f"{answer.type.replace('_', ' ')} of {subject(answer.config)}"
    yield from paragraph(f"{answer.sketch}: {kind}{f', by {groups}' if groups else ''}")
    yield from paragraph(f"{span_text(answer)}: {'INCOMPLETE' if answer.incomplete else 'complete'}", INDENT)


def _remarks(answer: WindowAnswer, hints: Sequence[Hint]) -> Iterator[str]:
    for reason, cause in answer.incomplete.items():
        yield from paragraph(f"! {reason.replace('_', ' ')}: {cause}", INDENT)
    for hint in hints:
        yield from paragraph(f"! {hint.text}", INDENT)


def _body(answer: WindowAnswer, limit: int | None) -> Iterator[str]:
    if not any(group.items or group.exact_items or reading_of(group, "missing") for group in answer.groups):
        yield f"{INDENT}no items"
        return
    if not answer.config.group_by:
        yield from _group(answer, answer.groups[0], INDENT, limit)
        return
    pooled = [group for group in answer.groups if OVERFLOW_LABEL in group.labels.values()]
    kept = answer.groups[: len(answer.groups) - len(pooled)]
    shown = [*kept[:limit], *pooled]
    if all(map(_is_one_number, shown)):
        yield from _group_table(answer, shown)
    else:
        for group in shown:
            yield ""
            name = ", ".join(
                f"{label}={shortened(_label_text(value), _LABEL_WIDTH)}"
                for label, value in group.labels.items()
            )
            yield from paragraph(name + _mark(group), INDENT)
            yield from _group(answer, group, 2 * INDENT, limit)
    yield from the_rest(len(kept), limit, "groups", INDENT)
    if any(map(_mark, shown)):
        yield f"{INDENT}* may have more items in {OVERFLOW_LABEL}"


def _label_text(value: str) -> str:
    """Labels are already safe to show."""
    return value or '""'


def _mark(group: GroupAnswer) -> str:
    return " *" if OVERFLOW in group.incomplete and OVERFLOW_LABEL not in group.labels.values() else ""


def _is_one_number(group: GroupAnswer) -> bool:
    readings = group.answer.readings
    return not group.answer.facts and len(readings) <= 1 and not any("item" in one.labels for one in readings)


def _group_table(answer: WindowAnswer, groups: Sequence[GroupAnswer]) -> Iterator[str]:
    total = sum(group.items for group in answer.groups)
    rows, title = [], ""
    for group in groups:
        name = ", ".join(map(_label_text, group.labels.values())) + _mark(group)
        if group.answer.readings:
            row = row_of(group.answer.readings[0], group)
            title, row = row.title, row._replace(title=name, items=group.items)
        else:
            row = Row(name, None, group.exact_items, group.items / (total or 1), group.items, group.items)
        rows.append(row)
    # A weight's name can be of any length, and only the first column is shortened.
    amount = "sum" if answer.config.weight else "items"
    if answer.config.weight:
        yield from paragraph(f"{total_title(answer.config)}: {number(total)}", INDENT)
    yield from table(rows, INDENT, (", ".join(groups[0].labels), amount, title))


def _group(answer: WindowAnswer, group: GroupAnswer, indent: str, limit: int | None) -> Iterator[str]:
    readings, facts = group.answer.readings, dict(group.answer.facts)
    numbers = [
        one for one in readings if "item" not in one.labels and one.metric.name != "heavy_hitter_error"
    ]
    items = [one for one in readings if "item" in one.labels]
    if numbers:
        total = Row(total_title(answer.config), Estimate.exact(group.items), group.exact_items)
        yield from table([total, *(row_of(one, group) for one in numbers)], indent, ("", "", "estimate"))
    else:
        exact = "" if group.exact_items is None else f" (exact: {number(group.exact_items)})"
        yield from paragraph(f"{total_title(answer.config)}: {number(group.items)}{exact}", indent)
    if effective := reading_of(group, "f2_effective_items"):
        yield from paragraph(f"That is {unevenness(effective.estimate.value, 'item')}.", indent)
    if answer.type == "missing" and items:
        yield from paragraph(
            f"Never arrived: {listed([one.labels['item'] for one in items], limit)}.", indent
        )
    elif answer.type == "heavy_hitters":
        yield from top_items(answer, group, "item", indent, limit)
    elif items:
        title = "distinct" if answer.type == "spread" else "estimate"
        yield from table([row_of(one, group) for one in items[:limit]], indent, ("item", "", title))
        yield from the_rest(len(items), limit, "items", indent)
        if items[limit or len(items) :]:
            # These speak of the items beyond the whole list.
            facts = {name: fact for name, fact in facts.items() if "unlisted" not in name}
    if sample := facts.pop("sample", None):
        counts = facts.pop("exact_counts", [None] * len(sample))
        rows = [(item_text(item), number(count)) for item, count in zip(sample, counts, strict=True)]
        yield from columns([("sampled", "exact"), *rows[:limit]], indent)
        yield from the_rest(len(rows), limit, "items", indent)
    for sentence in fact_sentences(facts, limit):
        yield from paragraph(sentence, indent)


def top_items(
    answer: WindowAnswer, group: GroupAnswer, title: str, indent: str, limit: int | None
) -> Iterator[str]:
    """Of a sketch of heavy hitters."""
    rows = [row_of(one, group) for one in group.answer.readings if "item" in one.labels]
    error = reading_of(group, "heavy_hitter_error")
    if rows:
        yield from table(rows[:limit], indent, (title, "", "sum" if answer.config.weight else "count"))
        yield from the_rest(len(rows), limit, "items", indent)
    estimator = answer.config.estimator
    wanted = estimator.top if isinstance(estimator, HeavyHitters) and estimator.threshold is None else 1
    if error and error.estimate.value and len(rows) < wanted:
        yield from paragraph(f"No {'other ' * bool(rows)}{title} stands out from the rest.", indent)
