import pytest

from pipeline.checkpoint.writing import draft_checkpoint
from pipeline.state.progress import Gap
from pipeline.worker.resume import DataLossError, InputLog, resume
from tests.checkpoint.partitions import (
    NOW,
    PARTITION,
    PLAIN,
    START,
    WINDOWED,
    counted,
    feed,
    first_records,
    plans_of,
    read,
    restore,
)

PLANS = plans_of(PLAIN)


def resume_at_30(input_log, plans=PLANS, fail_on_loss=False):
    records = read(first_records(counted(PLANS, 30))).live(PARTITION)
    return resume(records.checkpoint(), records.names, plans, input_log, fail_on_loss, NOW)


@pytest.mark.parametrize("input_log", [InputLog("topic-id", 0, 30), InputLog("topic-id", 30, 99)])
def test_a_log_that_just_reaches_the_checkpoint_has_lost_nothing(input_log):
    state, _ = resume_at_30(input_log, fail_on_loss=True)
    assert (state.read_offset, state.progress.data_losses) == (30, 0)


@pytest.mark.parametrize(
    ("input_log", "offset"),
    [
        (InputLog("topic-id", 31, 99), 31),
        (InputLog("another-id", 2, 99), 2),
        (InputLog("topic-id", 0, 20), 20),
        (InputLog("topic-id", 0, 99, truncated=True), 30),
    ],
)
def test_a_loss_keeps_the_state_and_moves_every_sketch_even_one_that_is_only_carried(input_log, offset):
    state, stored = resume_at_30(input_log, PLANS[:1])
    assert (state.read_offset, state.progress.messages, state.progress.data_losses) == (offset, 30, 1)
    assert [entry.progress.next_offset for entry in stored.sketches.values()] == [offset] * 3
    with pytest.raises(DataLossError):
        resume_at_30(input_log, fail_on_loss=True)


RECENT = PLAIN[0] | {"window": "2m"}


def begun_beside(sketches, new, input_log):
    records = read(first_records(counted(plans_of(sketches), 30))).live(PARTITION)
    state, _ = resume(records.checkpoint(), records.names, plans_of([new]), input_log, False, NOW)
    (cells,) = state.sketches.values()
    return cells.progress


def test_a_sketch_that_replaces_another_knows_how_recent_the_missed_events_are():
    progress = begun_beside(
        [RECENT], RECENT | {"epsilon": 0.1, "backfill": False}, InputLog("topic-id", 0, 30)
    )
    assert progress.began_late.newest == START + 29_000


def test_reading_back_over_a_compacted_log_is_not_taken_for_whole():
    progress = begun_beside(PLAIN, RECENT, InputLog("topic-id", 0, 30, is_compacted=lambda: True))
    assert (progress.next_offset, progress.began_late) == (0, Gap(NOW, awaited=0))


def test_of_two_states_with_other_max_groups_the_furthest_is_taken():
    few, many = plans_of([WINDOWED[0]]), plans_of([WINDOWED[0] | {"max_groups": 5}])
    state = counted(few + many, 10)
    left_behind = state.sketches.pop(few[0].fingerprint)
    feed(state, 20).sketches[few[0].fingerprint] = left_behind
    records = read(log := first_records(state)).live(PARTITION)
    state, stored = resume(records.checkpoint(), records.names, few, InputLog("topic-id", 25, 30), False, NOW)
    (sketch,) = restore(log + draft_checkpoint(state, stored, NOW).records, few)[0].sketches.values()
    cells = [
        cell for pane in sketch.panes.values() for cell in (*pane.groups.values(), pane.overflow) if cell
    ]
    assert sum(cell.total for cell in cells) == 30
