"""Runs the fuzzer's targets on a few seeded inputs near their good ones."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.targets import AVRO_EVENT, JSON_EVENT, TARGETS, source_of

SPLINTERS = [b"\xff", b"\0", b"\n", b'"', b"\\", b"[", b"]", b"{", b",", b"/*", b"9" * 120, b"e999", b"-"]
EDITS = st.tuples(st.integers(0, 200), st.integers(0, 3), st.sampled_from(SPLINTERS) | st.binary(max_size=2))


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=40)
@given(st.integers(0, 3), st.lists(EDITS, max_size=3))
def test_a_damaged_seed_breaks_no_rule(name, choice, edits):
    run, seeds = TARGETS[name]
    data = seeds[choice % len(seeds)]
    for position, length, splinter in edits:
        position %= len(data) + 1
        data = data[:position] + splinter + data[position + length :]
    run(data)


def test_the_seeds_get_past_the_parsers():
    assert source_of("avro").read([AVRO_EVENT]).items == ["7|u"]
    assert source_of("json").read([JSON_EVENT]).items == ["1|a", "x|a", "2.5|a"]
