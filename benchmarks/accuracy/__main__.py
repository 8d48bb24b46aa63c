"""Runs the study and prints its tables. The exit status is 1 if a promise was broken."""

import argparse
import csv
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from benchmarks.accuracy import quantiles, returning, spread, tables
from benchmarks.accuracy.drift import Drift, drift_failures, measure_drift
from benchmarks.accuracy.frequent_items import duel, lost_duels
from benchmarks.accuracy.plots import draw_all
from benchmarks.accuracy.streams import DATA_VARIABLE, GENERATED, REAL, has_real_data
from benchmarks.accuracy.study import PARTITIONS, Cell, Round, broken_promises, run_round
from benchmarks.accuracy.subjects import CUMULANTS, SUBJECTS, Subject

T = TypeVar("T")
HERE = Path(__file__).parent
DOCS = HERE.parents[1] / "docs"

ROUNDS = (
    Round(GENERATED, 10, (200, 200, 200)),
    Round(GENERATED, 10**3, (200, 200, 200)),
    Round(GENERATED, 10**4, (200, 200, 40)),
    Round(GENERATED, 10**5, (50, 10, 1)),
    Round(GENERATED, 10**6, (4, 1, 0)),
    Round(("uniform", "Zipf 0.5", "Zipf 1.5", "sorted", "consecutive"), 10**7, (1, 0, 0)),
    Round(("Zipf 0.8", "Zipf 1.1"), 10**7, (1, 1, 0)),
    Round(REAL, 0, (200, 100, 10)),
)
DUEL_LENGTH, DUEL_SEEDS = 10**5, 10
DRIFT_LENGTH, DRIFT_SEEDS, TAKEOVER_SEEDS = 50_000, 200, 3
CUMULANTS_ROUNDS = (
    Round(GENERATED, 10**5, (20, 0, 0)),
    Round(GENERATED, 10**6, (3, 0, 0)),
    Round(("uniform", "Zipf 0.5", "consecutive"), 10**7, (1, 0, 0)),
    Round(("edits user", "edits page"), 0, (100, 0, 0)),
)
SPREAD_PAIRS, SPREAD_SEEDS = 10**5, 100
QUANTILES_LENGTH, QUANTILES_SEEDS = 10**5, 10
RETURNING_LENGTH, RETURNING_SEEDS = 50_000, 100
# The columns of results.csv.
COLUMNS = Cell._fields[: Cell._fields.index("max_bytes") + 1]


class Findings(NamedTuple):
    """The results of one part of the study. `tables` are named as in docs/accuracy.md."""

    tables: dict[str, str]
    failures: list[str]
    cells: Sequence[Cell] = ()
    drifts: Sequence[Drift] = ()


class Limits(NamedTuple):
    """The most items and seeds that the command line allows."""

    items: int
    seeds: int

    def rounds(self, plans: Sequence[Round]) -> list[Round]:
        """Returns the rounds that can be run, with their seeds cut to the limit."""
        return [
            plan._replace(seeds=tuple(min(seeds, self.seeds) for seeds in plan.seeds))
            for plan in plans
            if plan.length <= self.items and (plan.length or has_real_data())
        ]

    def measure(
        self,
        measure: Callable[[str, int, int], T],
        generated: Iterable[str],
        real: Iterable[str],
        length: int,
        seeds: int,
    ) -> list[T]:
        """Calls `measure` on each generated input, and on each real one if the data is there."""
        names = [*generated, *(real if has_real_data() else ())]
        return [measure(name, length, min(seeds, self.seeds)) for name in names]


def _cells(rounds: Sequence[Round], subjects: Sequence[Subject]) -> list[Cell]:
    cells: list[Cell] = []
    for plan in rounds:
        cells += run_round(plan, subjects)
        print(f"{plan.length or 'real'} items done at {time.process_time():.0f} CPU s", file=sys.stderr)
    return cells


def study_frequencies(limits: Limits) -> Findings:
    rounds = limits.rounds(ROUNDS)
    cells = _cells(rounds, SUBJECTS)
    inputs = GENERATED + REAL if has_real_data() else GENERATED
    duel_seeds, drift_seeds = min(DUEL_SEEDS, limits.seeds), min(DRIFT_SEEDS, limits.seeds)
    duels = [duel(name, DUEL_LENGTH, count, duel_seeds) for name in inputs for count in PARTITIONS]
    drifts = [measure_drift(name, DRIFT_LENGTH, drift_seeds, TAKEOVER_SEEDS) for name in inputs]
    rendered = {
        "seeds": tables.seeds_table(rounds),
        "summary": tables.summary_table(cells),
        "head_tail": tables.head_tail_table(cells),
        "duel": tables.duel_table(duels),
        "drift": tables.drift_table(drifts),
    }
    return Findings(
        rendered, broken_promises(cells) + lost_duels(duels) + drift_failures(drifts), cells, drifts
    )


def study_cumulants(limits: Limits) -> Findings:
    cells = _cells(limits.rounds(CUMULANTS_ROUNDS), [CUMULANTS])
    return Findings(
        {"cumulants": tables.cumulants_table(cells)}, broken_promises(cells) if cells else [], cells
    )


def study_spread(limits: Limits) -> Findings:
    results = limits.measure(spread.measure_spread, spread.GENERATED, spread.REAL, SPREAD_PAIRS, SPREAD_SEEDS)
    return Findings({"spread": tables.spread_table(results)}, spread.spread_failures(results))


def study_quantiles(limits: Limits) -> Findings:
    inputs = quantiles.GENERATED, quantiles.REAL
    results = limits.measure(quantiles.measure_quantiles, *inputs, QUANTILES_LENGTH, QUANTILES_SEEDS)
    return Findings({"quantiles": tables.quantiles_table(results)}, quantiles.quantile_failures(results))


def study_returning(limits: Limits) -> Findings:
    inputs = returning.GENERATED, returning.REAL
    results = limits.measure(returning.measure_returning, *inputs, RETURNING_LENGTH, RETURNING_SEEDS)
    return Findings({"returning": tables.returning_table(results)}, returning.returning_failures(results))


PARTS = {
    "frequencies": study_frequencies,
    "cumulants": study_cumulants,
    "spread": study_spread,
    "quantiles": study_quantiles,
    "returning": study_returning,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="run only these parts")
    parser.add_argument("--max-items", type=int, default=10**7, help="leave out longer streams")
    parser.add_argument("--max-seeds", type=int, default=200, help="cut every number of seeds to this")
    parser.add_argument("--publish", action="store_true", help="rewrite results.csv and the docs' figures")
    options = parser.parse_args()
    if not has_real_data():
        print(f"{DATA_VARIABLE} is not set, so the real data is left out", file=sys.stderr)
    failures = []
    for part in options.only:
        findings = PARTS[part](Limits(options.max_items, options.max_seeds))
        print(*findings.tables.values(), sep="\n\n", end="\n\n", flush=True)
        failures += findings.failures
        if options.publish:
            publish(findings)
    print(*failures, f"{len(failures)} failures in {time.process_time():.0f} CPU seconds", sep="\n")
    return 1 if failures else 0


def publish(findings: Findings) -> None:
    """Writes the findings into docs/accuracy.md, its pictures and results.csv."""
    replace_tables(findings.tables, DOCS / "accuracy.md")
    if findings.cells:
        replace_cells(findings.cells, HERE / "results.csv")
    if findings.drifts:
        draw_all(findings.cells, findings.drifts, DOCS / "images")


def replace_cells(cells: Sequence[Cell], path: Path) -> None:
    """Replaces the CSV file's rows of the estimators that were measured. Those of the others stay."""
    measured = {cell.estimator for cell in cells}
    _, *old = csv.reader(path.read_text("utf-8").splitlines())
    new = (
        [f"{value:.3g}" if isinstance(value, float) else value for value in cell[: len(COLUMNS)]]
        for cell in cells
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [COLUMNS, *(row for row in old if row[0] not in measured), *new]
        )


def replace_tables(rendered: dict[str, str], page: Path) -> None:
    """Replaces the tables of a Markdown page. Each follows a comment that names it."""
    pattern = rf"(<!-- table: ({'|'.join(rendered)}) -->\n\n)(?:\|.*\n)*"
    text = re.sub(pattern, lambda found: f"{found[1]}{rendered[found[2]]}\n", page.read_text("utf-8"))
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    sys.exit(main())
