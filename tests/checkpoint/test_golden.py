"""Checkpoints outlive releases. `python -m tests.checkpoint.test_golden` writes absent files alone."""

from pathlib import Path

import msgspec
import pytest

from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_checkpoint, view_of_state
from pipeline.checkpoint import format as checkpoint_format
from pipeline.checkpoint.format import TopicStart
from pipeline.checkpoint.writing import draft_checkpoint, start_record
from pipeline.sketches.estimator import Context
from pipeline.state.cells import opened
from pipeline.worker.resume import InputLog, resume
from tests.checkpoint.partitions import (
    NOW,
    PARTITION,
    PLAIN,
    START,
    WINDOWED,
    compact,
    counted,
    feed,
    first_records,
    plans_of,
    read,
    restore,
)

GOLDEN = Path(__file__).parent / "golden"
# The sketches, and the size of a chunk.
CASES = {"plain": (PLAIN, 2**19), "windowed": (WINDOWED, 2**19), "chunked": (PLAIN, 100)}
TALLIED = [{"name": "lands", "type": "f2", "field": "land", "group_by": "user", "max_groups": 60}]
MESSAGES = 300
START_OFFSETS = {"events": TopicStart("topic-id", [5, 0, 7, 0])}


def path_of(case, version=checkpoint_format.FORMAT_VERSION):
    return GOLDEN / f"format-{version}.{case}.msgpack"


def golden_records(case, version):
    return msgspec.msgpack.decode(path_of(case, version).read_bytes(), type=list[tuple[bytes, bytes]])


def counted_singly(plans):
    """Counts the stream of the golden files, a message at a time if it has groups.

    The windowed files keep the first groups of each pane, as none outgrows another in its ten events.
    """
    state = counted(plans, 1 if plans[0].config.group_by else MESSAGES)
    while state.read_offset < MESSAGES:
        feed(state, 1)
    return state


def meaning(state):
    """Returns what a later version must still find, whatever bytes it would write."""
    answers = {
        (sketch.plan.name, start, group): (
            cell.total,
            sketch.plan.config.estimator.answer(opened(cell, sketch.plan.prototype), Context()).readings,
        )
        for sketch in state.sketches.values()
        for start, pane in sketch.panes.items()
        for group, cell in [*pane.groups.items(), ("overflow", pane.overflow)]
        if cell is not None
    }
    return state.progress, [sketch.progress for sketch in state.sketches.values()], answers


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("version", range(1, checkpoint_format.FORMAT_VERSION + 1))
def test_a_golden_checkpoint_loads_and_goes_on(case, version):
    plans = plans_of(CASES[case][0])
    golden = golden_records(case, version)
    assert read(golden).start_offsets() == START_OFFSETS
    assert any(key.endswith(b"/manifest/1") for key, _ in golden) == (case == "chunked")
    state, stored = restore(golden, plans)
    fresh = counted_singly(plans)
    assert (state.progress.messages, state.progress.skipped) == (MESSAGES, {"invalid_json": 6})
    assert meaning(state) == meaning(fresh)
    assert any(group == "overflow" for _, _, group in meaning(state)[2]) == (case == "windowed")

    log = compact(golden + draft_checkpoint(feed(state, 70), stored, NOW).records)
    again, _ = restore(log, plans)
    assert meaning(again) == meaning(feed(fresh, 70))
    assert len(log) == 1 + len(first_records(fresh))


@pytest.mark.parametrize(
    ("case", "all_time", "windowed"),
    [
        ("late", set(), {"began_late"}),
        ("retention", set(), {"began_late"}),
        ("loss", {"data_loss"}, {"data_loss"}),
    ],
)
def test_format_1_is_judged_by_what_it_records(case, all_time, windowed):
    """Each holds 30 messages. Its sketches began, or it was written, at START + 30 s."""
    plans = plans_of([PLAIN[0], WINDOWED[0] | {"max_groups": 3}])
    golden = golden_records(case, 1)
    upgraded = compact(golden + draft_checkpoint(*restore(golden, plans), NOW).records)
    for log in (golden, upgraded):
        views = [view_of_checkpoint(read(log).outcome(PARTITION), plans)]
        for wall, expected in ((START + 60_000, windowed), (START + 160_000, set())):
            answers = Reporter("test", plans).report(views, wall).answers
            assert [set(answer.incomplete) for answer in answers] == [all_time, expected]


@pytest.mark.parametrize("max_groups", [1, 2, 7])
@pytest.mark.parametrize("version", [1, 2])
def test_an_overflow_with_no_tally_is_judged_as_before_under_any_max_groups(version, max_groups):
    plans = plans_of([sketch | {"max_groups": max_groups} for sketch in WINDOWED])
    records = read(golden := golden_records("windowed", version)).live(PARTITION)
    state, stored = resume(
        records.checkpoint(), records.names, plans, InputLog("topic-id", 0, MESSAGES), False, NOW
    )
    for log in (golden, compact(golden + draft_checkpoint(state, stored, NOW).records)):
        views = [view_of_checkpoint(read(log).outcome(PARTITION), plans)]
        for answer in Reporter("test", plans).report(views, START + 299_000).answers:
            assert sum(group.items for group in answer.groups) == 117
            assert not any(group.complete for group in answer.groups)
    assert len(log) == 1 + len(first_records(state))


def test_a_golden_tally_keeps_its_bounds():
    plans = plans_of(TALLIED)
    views = [view_of_checkpoint(read(golden_records("tallied", 2)).outcome(PARTITION), plans)]
    fresh = [view_of_state(tallied(plans))]
    stored, counted_now = (
        Reporter("test", plans).report(given, NOW).answers[0].groups for given in (views, fresh)
    )
    assert stored == counted_now
    assert {group.complete for group in stored} == {True, False}


def tallied(plans):
    state = counted(plans, 10)
    while state.read_offset < 2000:
        feed(state, 10)
    return state


if __name__ == "__main__":
    GOLDEN.mkdir(exist_ok=True)
    start = start_record(START_OFFSETS)
    for name, (sketches, checkpoint_format.CHUNK_BYTES) in CASES.items():
        if not path_of(name).exists():
            records = [start, *first_records(counted(plans_of(sketches), MESSAGES))]
            path_of(name).write_bytes(msgspec.msgpack.encode(records))
    if not path_of("tallied").exists():
        path_of("tallied").write_bytes(msgspec.msgpack.encode(first_records(tallied(plans_of(TALLIED)))))
