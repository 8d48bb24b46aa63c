"""Tests how paths name the parts of a message, and which item each value becomes."""

import pytest

from pipeline.core.errors import UsageError
from tests.harness.streams import Message, Pipeline, tally

ORDER = {
    "user": {"id": 7},
    "id.orig_h": "10.0.0.1",
    "conn": {"id.resp": {"port": 443}},
    "items": [
        {"sku": "pen", "qty": 2, "tags": ["red", "new"]},
        {"sku": "ink", "qty": 5, "tags": ["red"]},
        {"sku": "pen", "qty": 1},
    ],
    "grid": [[1, 2], [3]],
}


@pytest.mark.parametrize(
    ("keys", "counts", "absent"),
    [
        ("field: user.id", {"7": 1}, 0),
        ("field: id.orig_h", {"10.0.0.1": 1}, 0),
        ("field: conn.id.resp.port", {"443": 1}, 0),
        ("field: user.name", {}, 1),
        ("field: user.id.more", {}, 1),
        ("field: items[].sku", {"pen": 2, "ink": 1}, 0),
        ("field: items[1].sku", {"ink": 1}, 0),
        ("field: items[9].sku", {}, 1),
        ("field: items[].tags[]", {"red": 2, "new": 1}, 1),
        ("field: grid[][]", {"1": 1, "2": 1, "3": 1}, 0),
        ("field: grid[0][1]", {"2": 1}, 0),
        ("field: user[].id", {"7": 1}, 0),
        ("field: [user.id, id.orig_h]", {"7|10.0.0.1": 1}, 0),
        ("field: [user.id, user.name]", {}, 1),
        ("field: [user.id, items[].sku, items[].qty]", {"7|pen|2": 1, "7|ink|5": 1, "7|pen|1": 1}, 0),
        ("field: items[].sku, weight: items[].qty", {"pen": 3, "ink": 5}, 0),
        ("field: items[].tags[], weight: items[].qty", {"red": 7, "new": 2}, 1),
        ("field: items[].sku, where: {items[].qty: {gt: 1}}", {"pen": 1, "ink": 1}, 0),
        ("field: items[].sku, where: {items[].tags[]: new}", {"pen": 1}, 0),
        ("field: $key", {"ключ": 1}, 0),
        ("field: $header.trace.id", {"last": 1}, 0),
        ("field: $header.other", {}, 1),
        ("field: [$topic, $partition]", {"events|0": 1}, 0),
    ],
)
def test_field_forms(keys, counts, absent):
    headers = (("trace.id", b"first"), ("trace.id", b"last"))
    pipeline = tally(keys, [Message(ORDER, "ключ".encode(), headers)])
    assert pipeline.counts() == counts
    assert pipeline.skipped() == ({"no_item": absent} if absent else {})


def test_nested_and_dotted_names_mix_in_one_batch():
    events = [{"a": {"b": "nested"}}, {"a.b": "dotted"}, {"a": {"b": "both"}, "a.b": "loses"}, {"a": 5}]
    assert tally("field: a.b", events).counts() == {"nested": 1, "dotted": 1, "both": 1}


def test_equal_values_are_one_item_and_strings_are_never_changed():
    values = [42, 42.0, "42", True, "true", 1, "", " 42", "A", "a", 1e21, 0.5, -0.0, None]
    pipeline = tally("field: v", [{"v": value} for value in values])
    ones = dict.fromkeys(["1", "", " 42", "A", "a", "1" + "0" * 21, "0.5", "0"], 1)
    assert pipeline.counts() == {"42": 3, "true": 2} | ones
    assert pipeline.skipped() == {"no_item": 1}


def test_compound_items_with_different_parts_stay_different():
    pairs = [("a|b", "c"), ("a", "b|c"), ("a\\", "b|c"), ("a|b\\", "c"), ("a", "b")]
    assert len(tally("field: [x, y]", [{"x": x, "y": y} for x, y in pairs]).counts()) == len(pairs)


def test_key_and_headers_stay_with_their_message_past_an_unreadable_one():
    messages = [Message(value, key) for value, key in [({"v": 1}, b"a"), (b"{", b"b"), ({"v": 3}, b"c")]]
    assert tally("field: [$key, v]", messages).counts() == {"a|1": 1, "c|3": 1}


def test_a_sketch_of_the_key_counts_messages_whose_value_another_cannot_read():
    pipeline = Pipeline("name: keys, type: distinct, field: $key", "name: values, type: distinct, field: v")
    pipeline.feed([Message({"v": 1}, b"a"), Message(b"{", b"b"), Message(None, b"c")])
    assert pipeline.scrape().by("sketch", "distinct") == {"keys": 3, "values": 1}


def test_an_array_in_group_by_puts_the_event_in_each_group():
    pipeline = Pipeline("name: s, type: distinct, field: user.id, group_by: items[].sku").feed([ORDER])
    assert pipeline.scrape().by("items_sku", "items") == {"pen": 2, "ink": 1}


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("a..b", "not a path"),
        ("'a[x]'", "not a path"),
        ("$kye", r"did you mean \$key"),
        ("$header", "name the header"),
        ("[a[].x, b[].y]", "different arrays"),
    ],
)
def test_a_wrong_field_is_explained(field, message):
    with pytest.raises(UsageError, match=f"field.*{message}"):
        tally(f"field: {field}", [])
