import pytest

from pipeline.checkpoint.writing import KEEP_REMOVED_FOR
from pipeline.state.progress import Gap
from pipeline.worker.cleaner import living_sketches
from tests.checkpoint.partitions import NOW, PARTITION, PLAIN, START, counted, first_records, plans_of, read

RECENT = PLAIN[0] | {"name": "recent", "window": "2m"}


def manifest_of(sketches):
    return read(first_records(counted(plans_of(sketches), 30))).outcome(PARTITION).manifest


def pieces_left(manifest, sketches, time, now=NOW):
    plans = {plan.fingerprint: plan for plan in plans_of(sketches)}
    living = living_sketches(manifest, plans, dict.fromkeys(plans, time), now)
    return {entry.progress.name: len(entry.pieces) for entry in living.values()}


@pytest.mark.parametrize(("seconds", "left"), [(119, {"recent": 3}), (139, {"recent": 1}), (140, {})])
def test_panes_go_when_no_window_reaches_them(seconds, left):
    assert pieces_left(manifest_of([RECENT]), [RECENT], START + 1000 * seconds) == left


def test_an_all_time_sketch_stays():
    assert pieces_left(manifest_of([PLAIN[0], RECENT]), [PLAIN[0], RECENT], NOW) == {"users": 1, "recent": 0}


def test_a_loss_is_remembered_until_it_has_left_the_window():
    manifest = manifest_of([RECENT])
    (entry,) = manifest.sketches.values()
    entry.progress.record_loss_gap(Gap(NOW))
    assert pieces_left(manifest, [RECENT], NOW + 100_000) == {"recent": 0}
    assert pieces_left(manifest, [RECENT], NOW + 130_000) == {}


def test_a_removed_sketch_has_its_seven_days():
    manifest = manifest_of([PLAIN[0]])
    manifest.sketches.update(living_sketches(manifest, {}, {}, NOW))
    assert pieces_left(manifest, [RECENT], NOW, NOW + KEEP_REMOVED_FOR - 1) == {"users": 1}
    assert pieces_left(manifest, [RECENT], NOW, NOW + KEEP_REMOVED_FOR) == {}
