"""Compares heavy hitters with Apache DataSketches' frequent items, at equal serialised size."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.streams import Stream, make_stream
from pipeline.sketches import Batch, MisraGries

# With this size, DataSketches' sketch holds up to 768 items.
LG_MAP_SIZE = 10
TOP = 100


class Score(NamedTuple):
    """One sketch's size and errors, in occurrences. The mean and the worst are over the top 100 items."""

    peak_bytes: float
    guaranteed_error: float
    mean_error: float
    worst_error: float


class Duel(NamedTuple):
    """The scores of our sketch and of DataSketches' on one input."""

    input: str
    partitions: int
    ours: Score
    theirs: Score


def duel(name: str, length: int, partitions: int, seeds: int) -> Duel:
    """Scores both sketches, and returns the means over the seeds.

    In each run, ours gets as many counters as keep its largest save within theirs.
    """
    scores = []
    for seed in range(1, seeds + 1):
        stream = make_stream(name, length, seed)
        parts = [list(stream.batches(partition, partitions)) for partition in range(partitions)]
        theirs = _theirs(stream, parts)
        counters = 3 * 2**LG_MAP_SIZE // 2
        while (ours := _ours(stream, parts, counters)).peak_bytes > theirs.peak_bytes:
            counters = int(counters * min(theirs.peak_bytes / ours.peak_bytes, 0.95))
        scores.append((ours, theirs))
    ours_mean, theirs_mean = np.mean(scores, axis=0).tolist()
    return Duel(name, partitions, Score(*ours_mean), Score(*theirs_mean))


def _ours(stream: Stream, parts: list[list[Batch]], counters: int) -> Score:
    merged = MisraGries(counters=counters)
    sketches, peak = _fill(parts, merged.empty, MisraGries.update, MisraGries.to_bytes)
    merged.merge(*sketches)
    values = [count.value for count in merged.counts(stream.names(stream.top(TOP)))]
    return _score(stream, max(peak, len(merged.to_bytes())), merged.error, values)


def _theirs(stream: Stream, parts: list[list[Batch]]) -> Score:
    # Imported here, so that the other parts of the study run on a Python for which it has no wheel.
    from datasketches import frequent_strings_sketch

    def update(sketch: Any, batch: Batch) -> None:
        deque(map(sketch.update, batch.counts, batch.counts.values()), maxlen=0)

    merged = frequent_strings_sketch(LG_MAP_SIZE)
    sketches, peak = _fill(
        parts, lambda: frequent_strings_sketch(LG_MAP_SIZE), update, type(merged).serialize
    )
    for sketch in sketches:
        merged.merge(sketch)
        peak = max(peak, len(merged.serialize()))
    values = list(map(merged.get_estimate, stream.names(stream.top(TOP))))
    return _score(stream, peak, merged.get_upper_bound("an item that never came"), values)


def _fill(
    parts: list[list[Batch]],
    empty: Callable[[], Any],
    update: Callable[[Any, Batch], None],
    save: Callable[[Any], bytes],
) -> tuple[list[Any], int]:
    """Returns a sketch of each part, and the size of the largest of the saves made after every batch."""
    sketches, peak = [empty() for _ in parts], 0
    for sketch, batches in zip(sketches, parts, strict=True):
        for batch in batches:
            update(sketch, batch)
            peak = max(peak, len(save(sketch)))
    return sketches, peak


def _score(stream: Stream, peak: int, guaranteed: int, values: list[float]) -> Score:
    errors = abs(values - stream.counts[stream.top(TOP)])
    return Score(peak, guaranteed, errors.mean(), errors.max())


def lost_duels(duels: list[Duel]) -> list[str]:
    """Describes each measure on which our sketch did worse."""
    return [
        f"heavy_hitters on {name}, {partitions} partitions: {measure} {mine:.1f} against {other:.1f}"
        for name, partitions, ours, theirs in duels
        for measure, mine, other in zip(Score._fields, ours, theirs, strict=True)
        if mine > other
    ]
