"""Writes the results as Markdown tables."""

from collections.abc import Iterable, Sequence

from benchmarks.accuracy.drift import TAKEOVER_SHARES, Drift
from benchmarks.accuracy.frequent_items import Duel
from benchmarks.accuracy.quantiles import QuantileResult
from benchmarks.accuracy.returning import ReturningResult
from benchmarks.accuracy.spread import SpreadResult
from benchmarks.accuracy.streams import GENERATED, REAL
from benchmarks.accuracy.study import Cell, Round, by_estimator


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _percent(share: float, sign: str = "") -> str:
    if abs(share) >= 10:
        return f"{share:.3g}×"
    return f"{100 * share:{sign}.{0 if abs(share) >= 0.1 else 1 if abs(share) >= 0.001 else 2}f}%"


def seeds_table(rounds: Sequence[Round]) -> str:
    def inputs(plan: Round) -> str:
        return "all" if plan.inputs in (GENERATED, REAL) else ", ".join(plan.inputs)

    return _table(
        ["Items", "Inputs", "Default algorithms", "Others, coarse ε", "Slow settings"],
        ([f"{plan.length:,}" if plan.length else "real data", inputs(plan), *plan.seeds] for plan in rounds),
    )


def summary_table(cells: Sequence[Cell]) -> str:
    return _table(
        ["Estimator", "Inexact runs", "Bias", "95th-percentile error", "Bounds held", "Width", "Bytes"],
        (_summary_row(name, group) for name, group in by_estimator(cells).items()),
    )


def _summary_row(name: str, cells: list[Cell]) -> list[str]:
    """Sums up an estimator: its worst cell's error and width, and its mean bias over inexact runs."""
    inexact = sum(cell.inexact_runs for cell in cells)
    misses = sum(cell.bound_misses for cell in cells)
    return [
        name,
        f"{inexact:,}",
        _percent(sum(cell.bias * cell.runs for cell in cells) / max(inexact, 1), "+"),
        _percent(max(cell.p95_error for cell in cells)),
        f"{100 - 100 * misses / inexact:.2f}%" if misses else "always",
        _percent(max(cell.median_width for cell in cells)),
        f"{max(cell.max_bytes for cell in cells):,}",
    ]


def head_tail_table(cells: Sequence[Cell]) -> str:
    groups = by_estimator(cells)

    def row(name: str) -> list[str]:
        third, fourth, eighth = ([c for c in groups[f"head_tail F{k}"] if c.input == name] for k in (3, 4, 8))
        return [
            name,
            _percent(max(cell.p95_error for cell in third)),
            *(_percent(max(cell.worst_error for cell in group)) for group in (third, fourth, eighth)),
            _percent(max(cell.median_width for cell in third)),
        ]

    return _table(
        ["Input", "F3, 95th percentile", "F3, worst run", "F4, worst run", "F8, worst run", "Width for F3"],
        map(row, dict.fromkeys(cell.input for cell in cells)),
    )


def cumulants_table(cells: Sequence[Cell]) -> str:
    groups = by_estimator(cells)

    def row(name: str) -> list[str]:
        third, fourth = ([c for c in groups[f"cumulants F{k}"] if c.input == name] for k in (3, 4))
        return [
            name,
            f"{sum(cell.inexact_runs for cell in third):,}",
            _percent(max(cell.p95_error for cell in third)),
            *(_percent(max(cell.worst_error for cell in group)) for group in (third, fourth)),
            *(f"{max(cell.worst_ratio for cell in group):.2f}" for group in (third, fourth)),
            str(sum(cell.bound_misses for cell in third + fourth)),
            f"{max(cell.max_bytes for cell in third):,}",
        ]

    errors = ["F3, 95th percentile", "F3, worst run", "F4, worst run"]
    return _table(
        ["Input", "Inexact runs", *errors, "F3, upper / lower", "F4, upper / lower", "Misses", "Bytes"],
        map(row, dict.fromkeys(cell.input for cell in cells if cell.inexact_runs)),
    )


def spread_table(results: Sequence[SpreadResult]) -> str:
    widest = ["Widest key's share", "Its error, 95th percentile", "Runs within 10%"]
    return _table(
        ["Input", "Pairs", *widest, "Keys listed", "Runs with a miss", "Bytes"],
        (
            [
                result.input,
                f"{result.pairs:,}",
                _percent(result.share),
                _percent(result.p95_error),
                f"{result.runs_within_a_tenth} of {result.runs}",
                f"{result.mean_listed:.1f}",
                result.bound_misses,
                f"{result.max_bytes:,}",
            ]
            for result in results
        ),
    )


def quantiles_table(results: Sequence[QuantileResult]) -> str:
    """Sets our sketch beside KLL. Each entry is ours / KLL's."""
    return _table(
        ["Input", "Bytes", "Error of the value", "Error of the rank"],
        (
            [
                name,
                f"{ours.size:,.0f} / {theirs.size:,.0f}",
                f"{ours.value_error:.2%} / {_percent(theirs.value_error)}",
                f"{_percent(ours.rank_error)} / {_percent(theirs.rank_error)}",
            ]
            for name, ours, theirs, *_ in results
        ),
    )


def returning_table(results: Sequence[ReturningResult]) -> str:
    return _table(
        ["Input", "Before", "Now", "Returning", "Error, 95th percentile", "Width", "Runs with a miss"],
        (
            [
                result.input,
                *(f"{amount:,}" for amount in (result.before, result.now, result.returning)),
                _percent(result.p95_error),
                _percent(result.median_width),
                f"{result.bound_misses} of {result.runs}",
            ]
            for result in results
        ),
    )


def duel_table(duels: Sequence[Duel]) -> str:
    """Sets our heavy hitters beside DataSketches', on 12 partitions. Each entry is ours / theirs."""
    return _table(
        ["Input", "Bytes", "Guaranteed error", "Mean error", "Worst error"],
        (
            [name, *(f"{a:,.{d}f} / {b:,.{d}f}" for a, b, d in zip(ours, theirs, (0, 0, 1, 0), strict=True))]
            for name, partitions, ours, theirs in duels
            if partitions > 1
        ),
    )


def drift_table(results: Sequence[Drift]) -> str:
    sixth = TAKEOVER_SHARES.index(1 / 6)
    return _table(
        ["Input", "Items", "Floor", "Random halves, worst", "One key takes a sixth", "Exact"],
        (
            [
                result.input,
                f"{result.items:,}",
                f"{result.floor:.2f}",
                f"{result.worst_halves:.3f}",
                f"{result.estimated_takeover[sixth]:.3f}",
                f"{result.exact_takeover[sixth]:.3f}",
            ]
            for result in results
        ),
    )
