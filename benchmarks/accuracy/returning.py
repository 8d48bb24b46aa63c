"""Measures `returning` at the defaults, on windows that share from none to all of their items."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.streams import real_column
from benchmarks.accuracy.study import merged_from, misses_too_often, round_robin
from pipeline.sketches import HyperLogLog

DELTA = 0.05
# This window's size as a share of the one before, and the share of it that returns.
GENERATED = {
    "none return": (1, 0),
    "1% return": (1, 0.01),
    "half return": (1, 0.5),
    "all return": (1, 1),
    "a window just begun": (0.04, 0.5),
}
# The second half of each is the window, and the first half the one before.
REAL = ("edits user", "edits page", "access client")


class ReturningResult(NamedTuple):
    """The results on one input. `before`, `now` and `returning` are exact numbers of distinct items."""

    input: str
    runs: int
    before: int
    now: int
    returning: int
    # The error and the bounds' width for `returning`, as shares of this window's distinct items.
    p95_error: float
    median_width: float
    bound_misses: int
    # Runs with a figure below zero, or above the window's distinct count.
    impossible: int


def _windows(name: str, length: int) -> tuple[list[str], list[str]]:
    """Returns the items of the window before, and those of this one."""
    if name in REAL:
        column = real_column(name)
        return column[: len(column) // 2], column[len(column) // 2 :]
    size, overlap = GENERATED[name]
    first = length - round(length * size * overlap)
    return list(map(str, range(length))), list(map(str, range(first, first + round(length * size))))


def measure_returning(name: str, length: int, seeds: int) -> ReturningResult:
    """Estimates the overlap of one input's two windows with each seed. Real data ignores `length`."""
    windows = _windows(name, length)
    earlier_items, items = map(set, windows)
    exact = len(items & earlier_items), len(items - earlier_items)
    errors, widths, misses, impossible = [], [], 0, 0
    for seed in range(seeds):
        # The seed is part of each name, since HyperLogLog takes none of its own.
        salted = (list(map(f"{name} {seed}:".__add__, window)) for window in windows)
        before, now = (merged_from(HyperLogLog(delta=DELTA), round_robin(window)) for window in salted)
        whole, parts = now.estimate(), now.overlap(before)
        errors.append(abs(parts.returning.value - exact[0]) / len(items))
        widths.append((parts.returning.upper - parts.returning.lower) / len(items))
        misses += any(not part.lower <= true <= part.upper for part, true in zip(parts, exact, strict=True))
        impossible += any(
            min(part) < 0 or part.value > whole.value or part.upper > whole.upper for part in parts
        )
    p95_error, width = float(np.quantile(errors, 0.95, method="higher")), float(np.median(widths))
    sizes = len(earlier_items), len(items), exact[0]
    return ReturningResult(name, seeds, *sizes, p95_error, width, misses, impossible)


def returning_failures(results: Sequence[ReturningResult]) -> list[str]:
    return [
        f"returning on {result.input}: {result.bound_misses} bound misses "
        f"and {result.impossible} impossible figures"
        for result in results
        if result.impossible or misses_too_often(result.bound_misses, result.runs, DELTA)
    ]
