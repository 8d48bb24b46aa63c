"""Turns the readings of an answer into the rows of a table, as each metric's `Display` says."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline.answering.completeness import OVERFLOW
from pipeline.answering.report import GroupAnswer
from pipeline.rendering.terminal import columns, fits, paragraph
from pipeline.rendering.wording import number, percent, reading_title
from pipeline.sketches.base import Estimate
from pipeline.sketches.estimator import Reading

# The sizes from which numbers are written with an exponent. A table takes the first with which it fits.
_EXPONENT_THRESHOLDS = (1e18, 1e12, 1e9, 1e6, 1e4)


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
