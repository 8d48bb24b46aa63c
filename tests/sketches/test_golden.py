"""Saved sketches must load in later releases. `python -m tests.sketches.test_golden` writes absent files."""

from pathlib import Path

import pytest

from pipeline.sketches import Batch
from tests.sketches.cases import CASES, assert_bounds_hold, positioned

GOLDEN = Path(__file__).parent / "golden"

# Between them these reach every representation: HLL's list, set and array; exact counts and full arrays;
# integers of one, two, four and eight bytes; text and bytes. Values are (distinct items, largest weight).
STREAMS = {
    "empty": (0, 1),
    "few": (5, 1),
    "some": (40, 1),
    "many": (3000, 1),
    "few-heavy": (5, 2**40),
    "many-2-bytes": (3000, 2**10),
    "many-4-bytes": (3000, 2**20),
    "many-8-bytes": (3000, 2**40),
    "surrogates": (5, 1),
}
# A suffix to the names of a case's files. HLL's files without it were written by DataSketches, which orders
# its coupons otherwise; test_hll.py reads those.
SUFFIXES = {"distinct-hll": "-2"}


def applies(case, stream):
    if stream == "surrogates":
        return case.takes_any_text
    return STREAMS[stream][1] == 1 or case.estimator.takes_weight


def first_batch(case, stream):
    distinct, largest = STREAMS[stream]
    suffix = "\ud800" if stream == "surrogates" else ""
    batch = positioned([f"{n}{suffix}" for n in range(distinct + 1) if n != 3][:distinct])
    if case.estimator.takes_weight:
        return Batch(batch.items, [max(largest, 9) // (n + 1) + 1 for n in range(distinct)])
    return batch


def path_of(case, stream):
    return GOLDEN / f"{case.name}{SUFFIXES.get(case.name, '')}.{stream}.bin"


PAIRS = [(case, stream) for case in CASES for stream in STREAMS if applies(case, stream)]
every_file = pytest.mark.parametrize(("case", "stream"), PAIRS, ids=[path_of(*pair).stem for pair in PAIRS])


@every_file
def test_the_same_stream_still_gives_the_same_bytes(case, stream):
    assert case.sketch(first_batch(case, stream)).to_bytes() == path_of(case, stream).read_bytes()


@every_file
def test_saved_bytes_load_update_and_merge(case, stream):
    first = first_batch(case, stream)
    later = [str(n) for n in range(5000, 8000)]
    second, third = positioned(later, range(1500)), positioned(later, range(1500, 3000))
    loaded, fresh = case.sketch().load(path_of(case, stream).read_bytes()), case.sketch(first)
    assert case.answer_with_exact(loaded, first.counts) == case.answer_with_exact(fresh, first.counts)
    merged = case.sketch(third)
    loaded.update(second)
    merged.merge(loaded)
    assert_bounds_hold(case.answer_with_exact(merged, {**first.counts, **second.counts, **third.counts}))
    if case.orderless:
        fresh.update(second)
        assert loaded.to_bytes() == fresh.to_bytes()


if __name__ == "__main__":
    for pair in PAIRS:
        if not path_of(*pair).exists():
            path_of(*pair).write_bytes(pair[0].sketch(first_batch(*pair)).to_bytes())
