"""The laws that every algorithm in the catalog obeys."""

import gc
import json
import os
import random
import subprocess
import sys
import tracemalloc
from itertools import pairwise, permutations
from pathlib import Path

import msgspec
import pytest

from pipeline.sketches import Batch, IncompatibleSketchError, SketchFormatError
from pipeline.sketches.base import MAX_TOTAL, TYPICAL_ITEM_BYTES
from pipeline.sketches.catalog import ESTIMATORS
from pipeline.sketches.estimator import Context
from tests.sketches.cases import CASES, assert_bounds_hold, assert_exact, positioned, skewed, split


def each(cases):
    return pytest.mark.parametrize("case", list(cases), ids=lambda case: case.name)


every_case = each(CASES)
text_cases = each(case for case in CASES if case.takes_any_text)
weighted_cases = each(case for case in CASES if case.estimator.takes_weight)
small_and_large = pytest.mark.parametrize("length", [30, 9000])


def test_the_cases_cover_the_catalog():
    assert [type(case.estimator) for case in CASES] == list(ESTIMATORS)


@every_case
@pytest.mark.parametrize(
    "items",
    [[], ["7"], ["7"] * 5000, [str(n) for n in range(30)]],
    ids=["empty", "one item", "all equal", "few, all different"],
)
def test_few_distinct_items_are_exact_and_small(case, items):
    sketch = case.sketch(items)
    assert sketch.total == len(items)
    assert_exact(case.answer_with_exact(sketch, items))
    assert len(sketch.to_bytes()) < 1000


@every_case
def test_many_different_items_stay_within_bounds(case):
    items = [str(n) for n in range(9000)]
    assert_bounds_hold(case.answer_with_exact(case.sketch(items), items))


@every_case
@pytest.mark.parametrize("length", [30, 1500, 9000])
def test_merging_parts_in_any_order_equals_the_whole(case, length):
    # The last part is tiny, so that exact and estimating states meet.
    items = [*skewed(length), "1000000001", "1000000003"]
    batches = [*split(items[:length], 2), positioned(items, [length, length + 1])]
    whole = case.sketch(positioned(items))
    for order in permutations(batches):
        at_once, in_turn = case.sketch(), case.sketch(order[0])
        at_once.merge(*map(case.sketch, order))
        for batch in order[1:]:
            in_turn.merge(case.sketch(batch), case.sketch())
        for merged in (at_once, in_turn):
            assert merged.total == len(items)
            assert_bounds_hold(case.answer_with_exact(merged, items))
            if case.orderless:
                assert merged.to_bytes() == whole.to_bytes()


@every_case
@small_and_large
def test_parts_may_share_items(case, length):
    items = skewed(length)
    merged = case.sketch()
    merged.merge(*(case.sketch(positioned(items, range(part, length, 12))) for part in range(12)))
    assert_bounds_hold(case.answer_with_exact(merged, items))
    if case.orderless:
        assert merged.to_bytes() == case.sketch(positioned(items)).to_bytes()


@every_case
@pytest.mark.parametrize("length", [30, 12_000])
def test_a_sketch_merged_into_itself_adds_what_it_held_before(case, length):
    first, second = split([str(n) for n in range(2 * length)], 2)
    merged, expected, other = case.sketch(first), case.sketch(first), case.sketch(second)
    merged.merge(other, merged)
    expected.merge(other, case.sketch(first))
    assert merged.total == 3 * length
    assert merged.load(merged.to_bytes()).to_bytes() == expected.to_bytes()


@every_case
@small_and_large
def test_order_and_batching_do_not_matter(case, length):
    items, rng = skewed(length), random.Random(1)
    order = rng.sample(range(length), length)
    cuts = [0, 1, 2, *sorted(rng.sample(range(3, length), 20)), length]
    sketch = case.sketch(*(positioned(items, order[start:end]) for start, end in pairwise(cuts)))
    assert_bounds_hold(case.answer_with_exact(sketch, items))
    if case.orderless:
        assert sketch.to_bytes() == case.sketch(positioned(items)).to_bytes()


@every_case
@pytest.mark.parametrize("length", [0, 30, 9000])
def test_a_loaded_sketch_goes_on_like_the_one_that_was_saved(case, length):
    items = skewed(length)
    first, second, third = split(items, 3)
    saved = case.sketch(first)
    loaded = case.sketch().load(saved.to_bytes())
    assert case.answer_with_exact(loaded, first.items) == case.answer_with_exact(saved, first.items)
    for sketch in (saved, loaded):
        sketch.update(second)
        sketch.merge(sketch.load(case.sketch(third).to_bytes()))
    assert case.answer_with_exact(loaded, items) == case.answer_with_exact(saved, items)
    assert_bounds_hold(case.answer_with_exact(loaded.load(loaded.to_bytes()), items))


@every_case
@small_and_large
def test_merging_and_answering_leave_their_inputs_alone(case, length):
    first, second = split(skewed(length), 2)
    part, merged = case.sketch(first), case.sketch()
    before = part.to_bytes()
    merged.merge(part)
    merged.update(second)
    case.estimator.answer(merged, Context(overflow=part, previous=part))
    part.empty().update(second)
    assert part.to_bytes() == before


@every_case
def test_other_parameters_refuse_to_merge_or_load(case):
    incompatible = [other.sketch() for other in CASES if other is not case]
    if case.reshaped:
        incompatible.append(case.estimator.model_copy(update=case.reshaped).build(0))
    if case.seeded:
        incompatible.append(case.sketch(seed=1))
    sketch = case.sketch(["1"])
    before = sketch.to_bytes()
    for other_sketch in incompatible:
        with pytest.raises(IncompatibleSketchError):
            sketch.merge(case.sketch(["2"]), other_sketch)
        with pytest.raises(IncompatibleSketchError):
            sketch.load(other_sketch.to_bytes())
    assert sketch.to_bytes() == before


@every_case
@small_and_large
def test_damaged_bytes_are_a_format_error(case, length):
    data = case.sketch(skewed(length)).to_bytes()
    *header, fields = msgspec.msgpack.decode(data)
    wrong_fields = [[], fields[:-1], [{} for _ in fields], [*fields[:-1], b"\x01\x02\x03"]]
    altered = [msgspec.msgpack.encode([*header, wrong]) for wrong in wrong_fields if wrong != fields]
    for damaged in [b"", data[:-1], *altered]:
        with pytest.raises(SketchFormatError):
            case.sketch().load(damaged)


@text_cases
def test_any_text_is_an_item(case):
    items = ["", "", " ", "\ud800", "\ud800", "\udc00", "é", "e\u0301", "\0", "\0\0", "😀", "1", "1.0"]
    sketch = case.sketch(items)
    assert_exact(case.answer_with_exact(sketch.load(sketch.to_bytes()), items))


@weighted_cases
def test_a_weight_is_that_many_occurrences(case):
    weighted = case.sketch(Batch(["1", "2", "1"], [3, 2, 4]))
    assert weighted.to_bytes() == case.sketch(["1"] * 7 + ["2"] * 2).to_bytes()


@weighted_cases
def test_totals_reach_63_bits_and_stop_there(case):
    counts = {str(n): 1 for n in range(3000)}
    sketch = case.sketch(Batch.counted(counts))
    sketch = sketch.load(sketch.to_bytes())
    sketch.update(Batch(["7777"], [MAX_TOTAL - 3000]))
    before = sketch.to_bytes()
    with pytest.raises(OverflowError):
        sketch.update(["1"])
    assert sketch.to_bytes() == before
    answer = case.answer_with_exact(sketch.load(before), counts | {"7777": MAX_TOTAL - 3000})
    assert_bounds_hold(answer)
    assert sketch.load(before).total == MAX_TOTAL
    for reading in answer.readings[:1]:
        assert reading.estimate.value == pytest.approx(reading.exact, rel=0.1)


@every_case
@small_and_large
@pytest.mark.parametrize("share_in_group", [0, 0.5, 1])
def test_bounds_allow_for_whatever_part_of_the_overflow_is_the_groups(case, length, share_in_group):
    in_cell, overflow = skewed(length), ["1"] * length + skewed(2 * length, seed=1)
    truth = in_cell + overflow[: int(share_in_group * len(overflow))]
    assert_bounds_hold(case.answer_with_exact(case.sketch(in_cell), truth, overflow=case.sketch(overflow)))


@every_case
def test_answers_declare_their_metrics_and_series(case):
    items = [str(n) for n in range(17) for _ in range(1 if case.estimator.type == "missing" else 2)]
    answer = case.answer_with_exact(case.sketch([*items, "33"]), items)
    assert {reading.metric for reading in answer.readings} <= set(case.estimator.metrics)
    assert sum(3 if r.metric.bounded else 1 for r in answer.readings) <= case.estimator.max_series
    assert json.loads(json.dumps(answer.facts)) == answer.facts


def longest_batches(case, distinct, per_batch):
    """Yields batches of the largest items and weights that sizes are predicted for."""
    digits = 19 if case.estimator.type == "missing" else TYPICAL_ITEM_BYTES
    for start in range(0, distinct, per_batch):
        numbers = range(start, min(start + per_batch, distinct))
        weights = [2**48 + 2**33 * n for n in numbers] if case.estimator.takes_weight else None
        yield Batch([f"{2**62 + n:0{digits}}" for n in numbers], weights)


@every_case
@pytest.mark.parametrize(("distinct", "per_batch"), [(50, 1), (1024, 64), (1536, 512), (4000, 2000)])
def test_predicted_sizes_are_upper_bounds(case, distinct, per_batch):
    # Builds the hash tables beforehand. They are shared, so they do not count.
    case.sketch(*longest_batches(case, 2000, 2000)).to_bytes()
    sketch, other = case.sketch(), case.sketch()
    gc.collect()
    tracemalloc.start()
    try:
        for batch in longest_batches(case, distinct, per_batch):
            sketch.update(batch)
        del batch
        # What goes with the sketch is what it held.
        limit, with_sketch = sketch.max_memory, tracemalloc.get_traced_memory()[0]
        del sketch
        held = with_sketch - tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held <= limit
    for batch in longest_batches(case, distinct, per_batch):
        other.update(batch)
        assert len(other.to_bytes()) <= other.max_bytes


FRESH_PROCESS = """
import hashlib, sys
from tests.sketches.cases import CASES, skewed, split
for case in CASES:
    items = skewed(5000)
    merged = case.sketch()
    merged.merge(*map(case.sketch, split(items, 3)))
    print(hashlib.sha256(merged.to_bytes()).hexdigest(), case.answer_with_exact(merged, items))
assert not {"confluent_kafka", "yaml", "prometheus_client"} & set(sys.modules)
"""


def test_nothing_depends_on_the_hash_seed_and_nothing_imports_kafka():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", FRESH_PROCESS],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed in ("1", "2")
    )
    assert first == second
    assert first.count(b"\n") == len(CASES)
