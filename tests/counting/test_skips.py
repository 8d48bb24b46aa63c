"""A skip in the log shows the value that was refused."""

import pytest

from pipeline.counting import skips
from tests.harness.clock import NOON
from tests.harness.streams import Message, Pipeline, tally


@pytest.mark.parametrize(
    ("keys", "bad", "reason", "shown"),
    [
        ("field: v", b"<html>\x1b[2J\n\xff", "invalid_json", r"'<html>\x1b[2J\n\xff'"),
        ("field: v", b"x" * 100_000, "invalid_json", "'" + "x" * 79 + "..."),
        ("field: v", {"v": {"é": [1, None]}}, "not_scalar", '{"é": [1, null]}'),
        ("field: v", {"v": [0] * 100_000}, "not_scalar", "[" + "0, " * 26 + "0..."),
        ("field: v", {"v": "y" * 9000}, "item_too_long", "'" + "y" * 79 + "..."),
        ("field: v", b'{"v": "\xe9"}', "invalid_encoding", r"""'{"v": "\xe9"}'"""),
        ("field: [v, w]", {"v": "a", "w": {}}, "not_scalar", '["a", {}]'),
        ("field: v[], weight: w", {"v": [1], "w": "12 kg"}, "bad_weight", "'12 kg'"),
        ("field: v[]", {"v": [1, [2]]}, "not_scalar", "[2]"),
        ("field: v, group_by: w", {"v": 1, "w": [3]}, "not_scalar", "[3]"),
        ("field: $key.id", Message({}, b"ann"), "invalid_key", "'ann'"),
        ("field: v, window: 1h", {"v": 1, "t": "yesterday"}, "bad_time", "'yesterday'"),
        ("field: v, window: 1h", {"v": 1, "t": "2020-01-01"}, "late", "'2020-01-01'"),
        ("field: v[], window: 1h", {"v": [1], "t": 4_000_000_000}, "future", "4000000000"),
    ],
    ids=range(14),
)
def test_the_value_is_shown_shortened_and_escaped(caplog, keys, bad, reason, shown):
    tally(keys, [Message({"v": 1, "w": 1, "t": NOON}, b'{"id": 1}'), bad], source="time: t")
    [line] = caplog.messages
    assert f"offset 1 ({reason}): " in line
    assert line.endswith(f"; got {shown}")


def test_a_kafka_timestamp_and_a_sequence_number_are_shown(caplog):
    pipeline = Pipeline("name: s, type: missing, field: v, window: 1h")
    pipeline.feed([{"v": 1}, {"v": "A-2"}, Message({"v": 3}, timestamp=NOON // 1000)])
    assert [line.partition("; got ")[2] for line in caplog.messages] == ["'A-2'", str(NOON // 1000)]


def test_no_value_is_looked_up_for_a_line_that_is_not_written(monkeypatch):
    looked_up = []
    monkeypatch.setattr(skips, "excerpt", looked_up.append)
    pipeline = tally("field: v", [{"v": [0]}, {"v": [1]}, {}])
    pipeline.feed([{"v": [2]}])
    assert looked_up == [[0]]
