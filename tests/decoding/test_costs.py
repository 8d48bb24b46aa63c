"""A message costs in proportion to its size. One that costs more runs into the tests' time-out."""

import json
from decimal import Decimal

import pytest

from pipeline.decoding.source import SourceBatch
from pipeline.formats.items import item_text
from pipeline.formats.sub_batches import in_sub_batches
from tests.harness.decoding import Source, batch_of, peak_of
from tests.harness.streams import tally

MANY = list(range(10_000))
LONG = "1" * 100_000
MEGABYTE = 2**20


@pytest.mark.parametrize(
    ("keys", "skipped"), [("weight: w", {"bad_weight": 10_000}), ("where: {w: {gt: 0}}", {})]
)
@pytest.mark.parametrize("digits", [8000, 1_000_000])
def test_a_long_run_of_digits_is_read_once(keys, skipped, digits):
    pipeline = tally(f"field: a[], {keys}", [{"a": MANY, "w": "1" * digits + "x"}])
    assert (pipeline.counts(), pipeline.skipped()) == ({}, skipped)


@pytest.mark.parametrize(
    ("sketch", "value", "key", "counted", "skipped"),
    [
        ({"field": "a[]", "where": {"b[]": 9999}}, {"a": MANY, "b": MANY}, None, 10_000, {}),
        ({"field": "a[].x[]", "where": {"a[].y[]": 7}}, {"a": [{"x": MANY, "y": MANY}]}, None, 10_000, {}),
        ({"field": "a", "where": {"$key.b[]": 7}}, [{"a": 1}] * 10_000, {"b": MANY}, 10_000, {}),
        ({"field": ["a[]", "u"]}, {"a": MANY, "u": LONG}, None, 0, {"item_too_long": 10_000}),
        ({"field": ["a[]", "u"]}, {"a": MANY, "u": LONG[:8000]}, None, 0, {"too_many_elements": 10_000}),
        ({"field": ["a[]", "u"]}, {"a": MANY, "u": LONG[:400]}, None, 10_000, {}),
        ({"field": ["a", "$key"]}, [{"a": 1}] * 10_000, LONG[:8000], 0, {"too_many_elements": 10_000}),
        ({"field": "a", "group_by": "$key"}, [{"a": 1}] * 10_000, LONG[:8000], 10_000, {}),
        ({"field": ["a", "$key.b[]"]}, [{"a": 1}] * 5000, {"b": MANY}, 0, {"too_many_elements": 5000}),
        ({"field": ["a", "$key.b[][]"]}, [{"a": 1}] * 5000, {"b": [MANY]}, 0, {"too_many_elements": 5000}),
        (
            {"field": "a", "group_by": "$key.b[]"},
            [{"a": 1}] * 41,
            {"b": [LONG]},
            0,
            {"too_many_elements": 41},
        ),
        ({"field": ["a", "$key.b[]"]}, [{"a": 1}] * 2, {"b": [1, 2]}, 4, {}),
        ({"field": "a[][]"}, {"a": [[0] * 10_000] * 101}, None, 0, {"too_many_elements": 101}),
    ],
    ids=range(13),
)
def test_what_stands_beside_an_array_is_not_multiplied_by_it(sketch, value, key, counted, skipped):
    source, payload = Source(sketch), json.dumps(value).encode()
    read, peak = peak_of(lambda: source.read([payload], [key]))
    assert (len(read.items), read.skipped) == (counted, skipped)
    assert peak < 20 * MEGABYTE


def test_a_limit_takes_only_the_message_that_is_past_it():
    within, past = ({"a": MANY[:amount], "u": LONG[:8000]} for amount in (500, 501))
    read = Source(["a[]", "u"]).read([within, past, within])
    assert (len(read.items), read.skipped) == (1000, {"too_many_elements": 501})


def test_many_messages_that_each_expand_are_all_counted_a_few_at_a_time():
    source = Source(["a[]", "u"])
    counted = []

    def feed(messages):
        rows = SourceBatch(source.decoder, messages, divisible=True).rows(source.decoder.source.sketches[0])
        assert rows.kept is None
        counted.extend(messages.offset(origin) for origin in rows.events.origins().tolist())

    _, peak = peak_of(lambda: in_sub_batches(batch_of([{"a": MANY[:400], "u": LONG[:8000]}] * 60), feed))
    assert counted == sorted(list(range(60)) * 400)
    assert peak < 64 * MEGABYTE


def test_a_pre_aggregator_does_not_hoard_copies():
    pipeline = tally("field: [a[], u]", [])
    for letter in "ab":
        pipeline.feed([{"a": MANY[:400], "u": letter * 8000}])
    assert pipeline.counters[0].pre_aggregators[0].buffered == 0


def test_a_time_that_is_too_long_is_refused_in_any_batch():
    source = Source({"field": "t", "window": "1h"}, time="t")
    long = {"t": "2026-06-01T12:00:00." + "0" * 100 + "Z"}
    assert source.read([long]).times == source.read([long, {"t": 1}]).times[:1] == [-1]


def test_a_short_decimal_does_not_become_a_long_item():
    assert item_text(Decimal("1e1000")) == "1" + "0" * 1000
    assert {item_text(Decimal(text)).reason for text in ("1e1001", "1e-1001")} == {"item_too_long"}
