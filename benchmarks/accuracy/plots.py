"""Draws the pictures in docs/accuracy.md."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.accuracy.drift import TAKEOVER_SHARES, Drift
from benchmarks.accuracy.streams import GENERATED
from benchmarks.accuracy.study import Cell, by_estimator

ERROR_PANELS = {"hll F0, ε 0.02": 0.02, "count_sketch F2, ε 0.05": 0.05, "head_tail F3": None}
DRIFT_INPUTS = ("edits page", "edits user", "edits channel", "uniform", "Zipf 1.1")


def draw_all(cells: Sequence[Cell], drifts: Sequence[Drift], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in {"error": _errors(cells), "drift": _drift(drifts)}.items():
        figure.savefig(folder / f"accuracy-{name}.png", dpi=90)


def _errors(cells: Sequence[Cell]) -> Figure:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    groups = by_estimator(cell for cell in cells if cell.partitions > 1)
    columns = figure.subplots(2, len(ERROR_PANELS), sharex=True).T
    for (errors, widths), (estimator, epsilon) in zip(columns, ERROR_PANELS.items(), strict=True):
        _by_length(errors, groups[estimator], "p95_error")
        _by_length(widths, groups[estimator], "median_width")
        errors.set_title(estimator)
        widths.set_xlabel("items")
        if epsilon is None:
            widths.set_yscale("symlog", linthresh=0.1)
            widths.set_ylim(bottom=0)
        else:
            errors.axhline(epsilon, color="black", linestyle=":")
        for axes in (errors, widths):
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if epsilon is None else 1))
    columns[0][0].set_ylabel("95th-percentile error")
    columns[0][1].set_ylabel("width of the bounds")
    figure.legend(
        *columns[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=len(GENERATED)
    )
    return figure


def _by_length(axes: Axes, cells: list[Cell], measure: str) -> None:
    for name in GENERATED:
        points = sorted((cell.items, getattr(cell, measure)) for cell in cells if cell.input == name)
        axes.semilogx(*zip(*points, strict=True), marker=".", label=name)


def _drift(drifts: Sequence[Drift]) -> Figure:
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, result in {result.input: result for result in drifts if result.input in DRIFT_INPUTS}.items():
        (line,) = axes.semilogx(TAKEOVER_SHARES, result.exact_takeover, label=name)
        axes.semilogx(TAKEOVER_SHARES, result.estimated_takeover, "o", color=line.get_color())
    axes.set(xlabel="share taken by one new key", ylabel="drift", title="Exact (lines) and estimated (dots)")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside right center")
    return figure
