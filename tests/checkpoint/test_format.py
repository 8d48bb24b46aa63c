import pickle
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.checkpoint import format as checkpoint_format
from pipeline.checkpoint.format import TopicStart, UnusableCheckpointError
from pipeline.checkpoint.reading import StateRecords
from pipeline.checkpoint.writing import KEEP_REMOVED_FOR, StoredCheckpoint, draft_checkpoint, start_record
from pipeline.core.clock import DAY
from tests.checkpoint.partitions import (
    NOW,
    PARTITION,
    PLAIN,
    WINDOWED,
    compact,
    contents,
    counted,
    feed,
    first_records,
    plans_of,
    read,
    restore,
)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(checkpoint_format, "CHUNK_BYTES", 100)


def damaged_forms(value):
    """Yields every truncation, every flipped bit, and a byte too many."""
    yield from (value[:length] for length in range(len(value)))
    number = int.from_bytes(value)
    yield from ((number ^ 1 << bit).to_bytes(len(value)) for bit in range(8 * len(value)))
    yield value + b"\0"


def assert_unusable(records):
    assert isinstance(read(records).outcome(PARTITION), UnusableCheckpointError)


def test_every_truncation_flipped_bit_and_missing_record_is_an_error(small_chunks):
    records = first_records(counted(plans_of(PLAIN), 30))
    assert sum(b"/manifest/" in key for key, _ in records) > 1
    for index, (key, value) in enumerate(records):
        before, after = records[:index], records[index + 1 :]
        assert_unusable(before + after)
        for damaged in damaged_forms(value):
            assert_unusable([*before, (key, damaged), *after])


def test_every_damage_to_the_start_record_is_an_error():
    offsets = {"events": TopicStart("topic-id", [5, 0, 7])}
    key, value = start_record(offsets)
    assert read([(key, value)]).start_offsets() == offsets
    for damaged in damaged_forms(value):
        with pytest.raises(UnusableCheckpointError):
            read([(key, damaged)]).start_offsets()


def history(plans, steps):
    """Feeds, checkpoints and sometimes restores a partition. Returns its log and its states."""
    state, stored, log, states = counted(plans, 1), StoredCheckpoint("topic-id"), [], {}
    for amount, restart in steps:
        draft = draft_checkpoint(feed(state, amount), stored, NOW)
        log += draft.records
        states[len(log)] = contents(restore(first_records(state), plans)[0])
        stored = draft.stored
        state.mark_saved()
        if restart:
            state, stored = restore(compact(log), plans)
    return log, states, state


STEPS = st.lists(st.tuples(st.integers(1, 200), st.booleans()), min_size=1, max_size=4)


@settings(max_examples=25)
@given(STEPS, st.sampled_from([100, 2**19]), st.data())
def test_any_prefix_of_the_log_gives_its_last_whole_checkpoint(steps, chunk_bytes, data):
    plans = plans_of(WINDOWED)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoint_format, "CHUNK_BYTES", chunk_bytes)
        log, states, last = history(plans, steps)
        # Compaction leaves nothing that a first checkpoint of the same state would not hold.
        assert sorted(value for key, value in compact(log) if b"/manifest/" not in key) == sorted(
            value for key, value in first_records(last) if b"/manifest/" not in key
        )
    length = data.draw(st.integers(min(states), len(log)))
    assert contents(restore(log[:length], plans)[0]) == states[max(end for end in states if end <= length)]
    assert contents(restore(compact(log), plans)[0]) == contents(last)


@settings(max_examples=25)
@given(STEPS, st.data())
def test_records_that_are_lost_or_out_of_order_never_give_a_state_that_was_not_saved(steps, data):
    plans = plans_of(WINDOWED)
    log, states, _ = history(plans, steps)
    for _ in range(10):
        changed = list(log)
        record = changed.pop(data.draw(st.integers(0, len(log) - 1)))
        if data.draw(st.booleans()):
            changed.insert(data.draw(st.integers(0, len(changed))), record)
        with suppress(UnusableCheckpointError):
            assert contents(restore(changed, plans)[0]) in list(states.values())


def test_only_changed_pieces_are_written():
    plans = plans_of(WINDOWED)
    state, stored = restore(first_records(counted(plans, 101)), plans)
    assert len(draft_checkpoint(state, stored, NOW).records) == 1
    assert len(draft_checkpoint(feed(state, 1), stored, NOW).records) == 1 + len(plans)


def test_a_sketch_that_no_config_names_is_kept_for_seven_days_from_its_removal():
    plans = plans_of(PLAIN)
    log = first_records(counted(plans, 30))
    removed = NOW + 10 * KEEP_REMOVED_FOR
    for now, kept in ((removed, 3), (removed + KEEP_REMOVED_FOR - 1, 3), (removed + KEEP_REMOVED_FOR, 1)):
        log += draft_checkpoint(*restore(log, plans[:1]), now).records
        assert len(restore(log, plans)[0].sketches) == len(compact(log)) - 1 == kept


def test_a_sketch_that_was_put_back_has_seven_days_anew():
    plans = plans_of(PLAIN)
    log = first_records(counted(plans, 30))
    for days, named in ((0, 1), (6, 3), (8, 1), (14, 1)):
        log += draft_checkpoint(*restore(log, plans[:named]), NOW + days * DAY).records
    assert len(restore(log, plans)[0].sketches) == 3


@pytest.mark.parametrize("wanted", [True, False])
def test_a_reader_keeps_nothing_of_records_that_are_dead_or_not_wanted(wanted):
    def size_after(history):
        log = StateRecords(lambda _: wanted)
        for pane in range(history):
            # Format 1 gave each pane keys of its own. Compaction may have taken the record or the manifest.
            key = f"events/3/fingerprint/{pane}/group/0".encode()
            for value in [b"piece", None][pane % 2 :] if wanted else [b"piece"]:
                log.add(0, key, value)
        for key, value in first_records(counted(plans_of(PLAIN), 30)):
            log.add(0, key, value)
        log._wanted = None
        return len(pickle.dumps(log))

    assert size_after(5000) == size_after(2)


def test_dead_records_in_an_old_state_partition_do_not_hide_the_new_one():
    plans = plans_of(PLAIN)
    old = first_records(counted(plans, 30))
    log = read(first_records(counted(plans, 5)), state_partition=4)
    for key, value in (*old, *((key, None) for key, _ in old)):
        log.add(0, key, value)
    assert log.outcome(PARTITION).manifest.progress.messages == 5
    assert (log.live(PARTITION).state_partition, log.checkpointed) == (4, {PARTITION})
