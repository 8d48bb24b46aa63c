"""Runs a quick, seeded part of `make accuracy`."""

from dataclasses import replace

import pytest

from benchmarks.accuracy import quantiles, returning, spread
from benchmarks.accuracy.drift import drift_failures, measure_drift
from benchmarks.accuracy.frequent_items import duel, lost_duels
from benchmarks.accuracy.streams import DATA_VARIABLE, GENERATED, REAL, has_real_data, make_stream
from benchmarks.accuracy.study import PARTITIONS, Round, broken_promises, by_estimator, run_round
from benchmarks.accuracy.subjects import CUMULANTS, SUBJECTS
from pipeline.sketches import CountSketch, MisraGries

needs_data = pytest.mark.skipif(not has_real_data(), reason=f"{DATA_VARIABLE} does not name the public data")
every_input = pytest.mark.parametrize(
    "name", [*GENERATED, *(pytest.param(n, marks=needs_data) for n in REAL)]
)


def subject(name):
    return next(subject for subject in SUBJECTS if subject.name.startswith(name))


@every_input
def test_promises_are_kept(name):
    cells = list(run_round(Round([name], 25_000, (2, 1, 0))))
    assert broken_promises(cells) == []
    if name not in ("Zipf 0.5", "edits page"):
        assert max(cell.worst_error for cell in by_estimator(cells)["head_tail F3"]) < 0.05


def test_promises_are_kept_over_enough_seeds_to_test_delta():
    promising = [subject for subject in SUBJECTS if subject.epsilon and subject.delta]
    cells = list(run_round(Round(["consecutive"], 4200, (40, 10, 1)), promising))
    assert all(cell.inexact_runs == cell.runs for cell in cells)
    assert broken_promises(cells) == []


def test_head_tail_finds_the_items_that_hide_below_the_counters_error():
    cells = run_round(Round(["Zipf 0.5"], 10**6, (1, 0, 0)), [subject("head_tail")])
    assert max(cell.worst_error for cell in by_estimator(cells)["head_tail F3"]) < 0.2


class Undersized(CountSketch):
    def __init__(self, seed):
        super().__init__(epsilon=0.3, seed=seed)
        self.epsilon = 0.05


class Forgetful(MisraGries):
    def _merge(self, others):
        super()._merge(others)
        self.error //= 2


@pytest.mark.parametrize(
    ("name", "build"),
    [("count_sketch", lambda stream: Undersized(stream.seed)), ("heavy_hitters", lambda _: Forgetful())],
)
def test_the_study_catches_a_weakened_sketch(name, build):
    cells = list(run_round(Round(["uniform"], 10_000, (20, 0, 0)), [replace(subject(name), build=build)]))
    assert any("bound misses" in failure for failure in broken_promises(cells))


@every_input
def test_heavy_hitters_are_as_accurate_as_datasketches_at_equal_size(name):
    pytest.importorskip("datasketches")
    assert lost_duels([duel(name, 30_000, partitions, seeds=1) for partitions in PARTITIONS]) == []


@every_input
def test_drift_keeps_its_floor_and_follows_a_takeover(name):
    result = measure_drift(name, 30_000, seeds=5, takeover_seeds=1)
    assert drift_failures([result]) == []
    assert result.estimated_takeover[-1] > 2 * result.floor


@needs_data
def test_cumulants_have_the_third_moment_of_the_edits_pages_within_a_tenth():
    cells = by_estimator(run_round(Round(["edits page"], 0, (2, 0, 0)), [CUMULANTS]))["cumulants F3"]
    assert all(cell.inexact_runs == 2 and cell.worst_error < 0.1 and not cell.bound_misses for cell in cells)


def test_the_study_of_spread_passes_and_catches_narrowed_bounds(monkeypatch):
    assert spread.spread_failures([spread.measure_spread(name, 20_000, 2) for name in spread.GENERATED]) == []
    monkeypatch.setattr("pipeline.sketches.spread.plausible_trials", lambda hits, rate, *_: [hits / rate] * 2)
    assert spread.spread_failures([spread.measure_spread("10 equal keys", 20_000, 4)]) != []


def test_the_study_of_quantiles_passes():
    pytest.importorskip("datasketches")
    measured = [quantiles.measure_quantiles(name, 5000, 1) for name in quantiles.GENERATED]
    assert quantiles.quantile_failures(measured) == []


def test_the_study_of_returning_passes():
    overlaps = [returning.measure_returning(name, 5000, 4) for name in returning.GENERATED]
    assert returning.returning_failures(overlaps) == []


@needs_data
def test_the_real_data_is_read_as_published():
    counts = [make_stream(name, 0, seed=0).counts for name in REAL]
    assert [(len(column), (column**2).sum()) for column in counts] == [
        (10_531, 22_472_096),
        (35_143, 59_072),
        (51, 249_460_094),
        (1_753, 741_928),
        (1_498, 2_356_722),
    ]
