"""Runs every subject over every input, and tests the misses against each promise."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.stats import binom

from benchmarks.accuracy.streams import Stream, make_stream
from benchmarks.accuracy.subjects import SUBJECTS, Outcome, Subject
from pipeline.sketches import Batch, Sketch

S = TypeVar("S", bound=Sketch)

PARTITIONS = (1, 12)
# The chance that the whole study blames an estimator that keeps its promise.
SIGNIFICANCE = 0.001


class Round(NamedTuple):
    """Inputs of one length, which is 0 for real data, and the number of seeds for each tier of subjects."""

    inputs: Sequence[str]
    length: int
    seeds: tuple[int, int, int]


class Cell(NamedTuple):
    """The results of all runs of one estimator on one input, length and partition count."""

    estimator: str
    input: str
    items: int
    partitions: int
    delta: float
    runs: int
    # Runs in which the sketch had outgrown its exact counts.
    inexact_runs: int
    promise_misses: int
    bound_misses: int
    too_wide: int
    bias: float
    p95_error: float
    worst_error: float
    median_width: float
    max_bytes: int
    # The largest ratio of the upper bound to the lower. results.csv leaves it out.
    worst_ratio: float


def run_round(plan: Round, subjects: Sequence[Subject] = SUBJECTS) -> Iterator[Cell]:
    """Runs the subjects on each of the round's inputs, with each number of partitions."""
    for name in plan.inputs:
        for partitions in PARTITIONS:
            outcomes: dict[tuple[Subject, str], list[Outcome]] = defaultdict(list)
            sizes: dict[Subject, int] = defaultdict(int)
            for run in range(max(plan.seeds)):
                # No two cells share a seed, so that their misses are independent.
                seed = zlib.crc32(f"{name} {plan.length} {partitions} {run}".encode())
                stream = make_stream(name, plan.length, seed)
                taking_part = [subject for subject in subjects if run < plan.seeds[subject.tier]]
                for subject, sketch in summarise(stream, partitions, taking_part).items():
                    sizes[subject] = max(sizes[subject], len(sketch.to_bytes()))
                    for suffix, outcome in subject.judge(sketch, stream).items():
                        outcomes[subject, suffix].append(outcome)
            for (subject, suffix), runs in outcomes.items():
                key = (subject.name + suffix, name, len(stream.ids), partitions)
                yield _cell(key, subject, runs, sizes[subject])


def summarise(stream: Stream, partitions: int, subjects: Sequence[Subject]) -> dict[Subject, Sketch]:
    """Sketches a stream as the service does: a sketch for each partition, saved, loaded and merged."""
    merged = {subject: subject.build(stream) for subject in subjects}
    loaded: dict[Subject, list[Sketch]] = defaultdict(list)
    for partition in range(partitions):
        parts = {subject: sketch.empty() for subject, sketch in merged.items()}
        for by_item in (False, True):
            fed = [part for subject, part in parts.items() if (subject.by_item and partitions > 1) == by_item]
            for batch in stream.batches(partition, partitions, by_item) if fed else ():
                for part in fed:
                    part.update(batch)
        for subject, part in parts.items():
            loaded[subject].append(part.load(part.to_bytes()))
    for subject, sketch in merged.items():
        sketch.merge(*loaded[subject])
    return merged


def round_robin(items: Sequence[str]) -> list[Batch]:
    """Deals the items in turn to the largest number of partitions, and returns a batch for each."""
    return [Batch(items[partition :: PARTITIONS[-1]]) for partition in range(PARTITIONS[-1])]


def merged_from(prototype: S, batches: Iterable[Batch]) -> S:
    """Makes a sketch of each batch, saves and loads it, and returns the merge of them all."""
    parts, merged = [], prototype.empty()
    for batch in batches:
        (part := prototype.empty()).update(batch)
        parts.append(prototype.load(part.to_bytes()))
    merged.merge(*parts)
    return merged


def misses_too_often(misses: int, trials: int, delta: float, level: float = SIGNIFICANCE) -> bool:
    """Whether so many misses are less likely than `level`, if each trial misses with probability δ."""
    return bool(binom.sf(misses - 1, trials, delta) < level)


def _cell(key: tuple[str, str, int, int], subject: Subject, runs: list[Outcome], size: int) -> Cell:
    errors, widths, held, useful, ratios = map(np.array, zip(*runs, strict=True))
    return Cell(
        *key,
        delta=subject.delta,
        runs=len(runs),
        inexact_runs=int(np.count_nonzero(widths)),
        promise_misses=int((abs(errors) > (subject.epsilon or np.inf)).sum()),
        bound_misses=int((~held).sum()),
        too_wide=int((~useful).sum()),
        bias=float(errors.mean()),
        p95_error=float(np.quantile(abs(errors), 0.95, method="higher")),
        worst_error=float(abs(errors).max()),
        median_width=float(np.median(widths)),
        max_bytes=size,
        worst_ratio=float(ratios.max()),
    )


def by_estimator(cells: Iterable[Cell]) -> dict[str, list[Cell]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[cell.estimator].append(cell)
    return groups


def broken_promises(cells: Sequence[Cell]) -> list[str]:
    """Tests each cell, and each estimator's cells together, with the significance split among the tests.

    Only inexact runs count as trials, so exact ones cannot hide misses. With δ = 0 one miss is too many.
    """
    groups = {f"{c.estimator} on {c.input}, {c.items} items, {c.partitions} partitions": [c] for c in cells}
    groups |= by_estimator(cells)
    level = SIGNIFICANCE / (2 * len(groups))
    broken = [
        f"{name}: bounds wider than promised"
        for name, group in groups.items()
        if any(c.too_wide for c in group)
    ]
    for name, group in groups.items():
        trials = sum(cell.inexact_runs for cell in group)
        for kind in ("promise_misses", "bound_misses"):
            misses = sum(getattr(cell, kind) for cell in group)
            if misses_too_often(misses, trials, group[0].delta, level):
                broken.append(f"{name}: {misses} {kind.replace('_', ' ')} in {trials} inexact runs")
    return broken
