"""HyperLogLog agrees with Apache DataSketches, and with the bytes that releases have saved."""

import msgspec
import numpy as np
import pytest

from pipeline.sketches import HyperLogLog, SketchFormatError
from pipeline.sketches.cardinality.distinct import EXACT_LIMIT
from tests.sketches.cases import CASES
from tests.sketches.test_golden import GOLDEN, first_batch

# The keys are values of epsilon, and the values their lg_k.
SIZES = {0.3: 7, 0.17: 8, 0.05: 11, 0.02: 14, 0.005: 18}


@pytest.fixture
def library():
    return pytest.importorskip("datasketches")


def names(start, stop):
    return [f"é{'x' * (n % 40)}{n}" for n in range(start, stop)]


def ours(items, epsilon=0.02):
    sketch = HyperLogLog(epsilon)
    sketch.update(items)
    return sketch


def theirs(library, items, lg_k=14):
    sketch = library.hll_sketch(lg_k, library.HLL_8)
    for item in items:
        sketch.update(item)
    return sketch


def loaded_from(stored):
    """Returns a sketch of the default size with these bytes of DataSketches', and no exact count."""
    return HyperLogLog().load(msgspec.msgpack.encode(["hll", [14], 10**9, [stored, None]]))


def assert_same_state(first, second):
    """Compares two stored sketches, apart from the order of coupons and the running count's last digits."""
    assert first[:8] == second[:8]
    if first[0] == 10:
        assert first[16:] == second[16:]
        assert np.frombuffer(first[8:16]) == pytest.approx(np.frombuffer(second[8:16]), rel=1e-6)
    else:
        assert sorted(np.frombuffer(first, "<u4")) == sorted(np.frombuffer(second, "<u4"))


@pytest.mark.parametrize(("epsilon", "lg_k"), SIZES.items())
@pytest.mark.parametrize("count", [0, 1, 7, 8, 24, 25, 192, 193, 1536, 1537, 30_000])
def test_the_state_is_that_of_datasketches(library, epsilon, lg_k, count):
    items = names(0, count)
    assert_same_state(
        ours(items, epsilon).to_datasketches(), theirs(library, items, lg_k).serialize_compact()
    )


@pytest.mark.parametrize("count", [3, 100, 1500, 20_000])
@pytest.mark.parametrize("merged", [False, True])
def test_each_goes_on_from_the_others_bytes(library, count, merged):
    first, later = names(0, count), names(count // 2, count + 3000)
    sketch, union = ours(first), library.hll_union(14)
    union.update(theirs(library, first))
    if merged:
        sketch.merge(ours(first[::2]))
        union.update(theirs(library, first[::2]))
    sketch, other = loaded_from(union.get_result(library.HLL_8).serialize_compact()), sketch.to_datasketches()
    other = library.hll_sketch.deserialize(other)
    sketch.update(later)
    for item in later:
        other.update(item)
    registers = theirs(library, first + later).serialize_compact()[16:]
    assert sketch.to_datasketches()[16:] == other.serialize_compact()[16:] == registers
    assert sketch.estimate().value == pytest.approx(other.get_estimate(), rel=0.002)


@pytest.mark.parametrize("counts", [(1000, 1000, 1000), (5000, 1500, 1500), (3000, 3000), (20_000, 20_000)])
def test_a_merge_is_as_accurate_as_that_of_datasketches(library, counts):
    our_errors, their_errors, starts = [], [], np.cumsum([0, *counts])
    for trial in range(20):
        items = [f"{trial}-{n}" for n in range(sum(counts))]
        sketch, union = HyperLogLog(), library.hll_union(14)
        parts = np.split(np.array(items, object), starts[1:-1])
        sketch.merge(*map(ours, parts))
        for part in parts:
            union.update(theirs(library, part))
        our_errors.append(loaded_from(sketch.to_datasketches()).estimate().value / len(items) - 1)
        their_errors.append(union.get_estimate() / len(items) - 1)
    assert np.linalg.norm(our_errors) <= 1.1 * np.linalg.norm(their_errors)


@pytest.mark.parametrize("stream", ["empty", "few", "some", "many", "surrogates"])
def test_released_bytes_hold_what_is_saved_today(stream):
    case = CASES[0]
    released = case.sketch().load((GOLDEN / f"distinct-hll.{stream}.bin").read_bytes())
    today = case.sketch(first_batch(case, stream))
    assert_same_state(released.to_datasketches(), today.to_datasketches())
    for sketch in (released, today):
        sketch.update(names(0, 1500))
        sketch.merge(case.sketch(names(1000, 1100)))
    assert released.estimate() == pytest.approx(today.estimate())


def test_a_released_merge_holds_what_one_does_today():
    case = CASES[0]
    released = case.sketch().load((GOLDEN / "distinct-hll.merged.bin").read_bytes())
    today = case.sketch(map(str, range(3000)))
    today.merge(case.sketch(map(str, range(2000, 5000))))
    assert released.to_bytes() == today.to_bytes()
    assert released.estimate().lower < 5000 < released.estimate().upper


@pytest.mark.parametrize("batch", [1, 37, 1500])
def test_the_state_follows_from_the_order_of_first_occurrences(batch):
    items = [item for n in range(3000) for item in (str(n), str(n // 2))]
    items[100:100] = ["", "\ud800"]
    sketch = HyperLogLog()
    for start in range(0, len(items), batch):
        sketch.update(items[start : start + batch])
        if start % 11 == 0:
            sketch = sketch.load(sketch.to_bytes())
    assert sketch.to_bytes() == ours(items).to_bytes()


@pytest.mark.parametrize("count", [3, 100, 3000])
def test_damaged_state_is_a_format_error(count):
    stored = ours(names(0, count)).to_datasketches()
    damaged = [stored[:5], stored[:10], stored[:-4], stored + bytes(4)]
    damaged += [stored[:index] + b"\x55" + stored[index + 1 :] for index in (0, 1, 2, 3, 7)]
    if count == 3000:
        damaged += [stored[:-1] + b"\x40", stored[:8] + b"\xff" * 8 + stored[16:]]
    for data in damaged:
        with pytest.raises(SketchFormatError):
            loaded_from(data)


def test_exact_up_to_1024_items_however_often_they_repeat():
    sketch = HyperLogLog()
    for start in range(0, 10_000, 100):
        sketch.update(str(n % 1024) for n in range(start, start + 100))
    assert sketch.estimate() == (1024, 1024, 1024)
    sketch.update([""])
    assert sketch.estimate().lower == 1025 < sketch.estimate().upper


@pytest.mark.parametrize("epsilon", [0.3, 0.05, 0.03, 0.02, 0.01, 0.005])
def test_no_size_passes_the_predicted_bytes_alone_or_merged(epsilon):
    sketch = HyperLogLog(epsilon)
    for first in range(0, 4 * EXACT_LIMIT, 32):
        part, merged = sketch.empty(), sketch.empty()
        part.update(map(str, range(first, first + 32)))
        merged.merge(sketch, part)
        sketch.update(map(str, range(first, first + 32)))
        assert max(len(sketch.to_bytes()), len(merged.to_bytes())) <= sketch.max_bytes
