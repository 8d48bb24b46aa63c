"""What a sketch type declares about its look in tables, so that `rendering/` needs to know no type.

Nothing here affects JSON or metrics.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil, floor, isfinite
from typing import Literal

from pipeline.sketches.base import Estimate


@dataclass(frozen=True)
class Display:
    """How a table shows the readings of one metric. Each reading is a row."""

    # The row's title, or a function that makes it from the reading's labels. The default is the metric's
    # name. A reading of one item always has that item as its title.
    title: str | Callable[[Mapping[str, str]], str] | None = None
    # Drops the digits that mean nothing.
    rounding: Callable[[Estimate], Estimate] | None = None
    # What the share column shows: the value over the group's total, or the value itself.
    share: Literal["of_total", "itself"] | None = None
    # Whether the row ends in a bar as long as its value.
    bar: bool = False
    # True gives it no row.
    hidden: bool = False
    # For a metric with no bounds: the name of a bounded one to which it is inversely proportional, given the
    # group's total. The row's range is derived from that one's.
    inverse_of: str | None = None
    # A sentence below the table. `{value}` is the rounded value, and `{s}` the plural ending that suits it.
    remark: str | None = None


@dataclass(frozen=True)
class FactWording:
    """How a table words one fact of an answer. With the defaults, it leaves the fact out."""

    # `{}` stands for the fact's value, or its list of values.
    sentence: str | None = None
    # Sentences that replace it for particular values. None leaves the fact out.
    by_value: Mapping[object, str | None] = field(default_factory=dict)
    # True for a fact about the items that the answer does not list. It is left out where `--limit` cuts
    # the list, since it would seem to cover the items that were cut too.
    about_unlisted: bool = False
    # Shows a list as a column with this title, and not as a sentence. An answer's columns are equally long.
    column: str | None = None


def round_to_whole(estimate: Estimate) -> Estimate:
    """Rounds the value to the nearest whole number, and the bounds outward."""
    value, lower, upper = estimate
    return Estimate(round(value), floor(lower), ceil(upper)) if isfinite(upper) else estimate
