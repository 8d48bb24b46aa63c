"""Tests JSON that is clean, untidy or useless, and the envelopes of Kafka Connect and Debezium."""

import json
import sys

import pytest

from pipeline.core.limits import MAX_ARRAY_ELEMENTS, MAX_ITEM_CHARACTERS, MAX_MESSAGE_BYTES
from pipeline.decoding.source import SourceBatch
from tests.harness.decoding import Source, batch_of

CLEAN = '{"user": "Zoë", "n": 1}'
BEFORE, AFTER = b'{"user": "before"}', b'{"user": "after"}'
USER = Source("user")


def short(value):
    return ascii(value)[:40]


@pytest.mark.parametrize(
    ("message", "items"),
    [
        *(
            (CLEAN.encode(name), ["Zoë"])
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        (b"\0\0\0\0\7" + CLEAN.encode(), ["Zoë"]),
        (b"\1" + bytes(range(16)) + CLEAN.encode(), ["Zoë"]),
        (b'{"user": "a", "n": NaN, "m": -Infinity}', ["a"]),
        (b'{"user": "a", "n": "\\ud800"}', ["a"]),
        (b'{"user": "\\ud800"}', ["\ud800"]),
        (b'{"user": "a", "n": "\xe9"}', ["a"]),
        (b'{"user": "a\tb"}', ["a\tb"]),
        (b'{"user": 123456789012345678901234567890}', ["123456789012345678901234567890"]),
        (b'{"user": %s}' % (b"7" * 5000), ["7" * 5000]),
        (b'{"user": "a", "user": "b"}', ["b"]),
        (b'[{"user": "a"}, {"user": "b"}]', ["a", "b"]),
        (b'{"user": "a", "n": %s}' % (b"[" * 500 + b"]" * 500), ["a"]),
        (b'{"user": "%s"}' % (b"a" * MAX_ITEM_CHARACTERS), ["a" * MAX_ITEM_CHARACTERS]),
    ],
    ids=short,
)
def test_an_untidy_message_gives_the_clean_result_wherever_it_stands(message, items):
    read = USER.read([BEFORE, message, AFTER])
    assert (read.items, read.skipped) == (["before", *items, "after"], {})
    assert USER.read([message, BEFORE, message]).items == [*items, "before", *items]


@pytest.mark.parametrize(
    ("message", "reason", "cause"),
    [
        (None, "tombstone", "no value"),
        (b"", "invalid_json", "empty"),
        (b'{"user": "a', "invalid_json", "Unterminated string starting at character 10"),
        (b"\0\0\0\0\1\x06ann", "invalid_json", "set format: avro"),
        (b'"{\\"user\\": 1}"', "not_an_object", "$value"),
        (b"[]", "empty_array", "no events"),
        (b"[%s{}]" % (b"{}," * MAX_ARRAY_ELEMENTS), "too_many_elements", "10,000"),
        (b'{"user": NaN}', "not_finite", "user is NaN"),
        (b'{"user": 1e999}', "not_finite", "infinite"),
        (b'{"user": {"id": 1}}', "not_scalar", "a.b"),
        (b'{"user": "Zo\xeb"}', "invalid_encoding", "set `encoding`"),
        (b'{"user": null}', "no_item", "null or absent"),
        (b'{"user": "%s"}' % (b"a" * (MAX_ITEM_CHARACTERS + 1)), "item_too_long", "8,192"),
        (b'{"user": %s}' % (b"7" * 100_000), "item_too_long", "8,192"),
        (b'{"user": "a", "n": %s}' % (b"[" * 10**6 + b"]" * 10**6), "too_deep", "nested"),
        (BEFORE.ljust(MAX_MESSAGE_BYTES + 1), "too_large", "16.0 MiB"),
    ],
    ids=short,
)
def test_a_useless_message_is_one_skip_that_names_the_cause(message, reason, cause):
    read = USER.read([message, BEFORE, message, AFTER])
    assert (read.items, read.skipped) == (["before", "after"], {reason: 2})
    assert cause in read.causes


def test_a_field_may_change_its_type():
    values = [42, 42.0, "42", True, "true", 1, ""]
    assert USER.read([{"user": value} for value in values]).items == [
        "42",
        "42",
        "42",
        "true",
        "true",
        "1",
        "",
    ]


def test_the_events_of_an_array_share_their_message_s_key():
    read = Source(["$key", "user"]).read([[{"user": "a"}, 7, {"user": "b"}], AFTER], keys=[b"1", b"2"])
    assert (read.items, read.skipped) == (["1|a", "1|b", "2|after"], {"not_an_object": 1})


def test_a_bare_value_is_an_item():
    read = Source("$value").read([b"42.0", b'"ann"', b"[1, 2]", b"null", b"{}", b"ann"])
    assert read.items == ["42", "ann", "1", "2"]
    assert read.skipped == {"no_item": 1, "not_scalar": 1, "invalid_json": 1}


@pytest.mark.parametrize(
    ("encoding", "name"), [("windows-1252", "Zoë €"), ("shift_jis", "表ソ"), ("utf-16", "ë")]
)
def test_a_code_page_is_read_through_encoding_and_a_mark_outranks_it(encoding, name):
    text = f'{{"user": "{name}"}}'
    messages = [text.encode(encoding), None, text.encode("utf-8-sig"), text.encode(encoding)]
    assert Source("user", encoding=encoding).read(messages).items == [name] * 3


def test_a_name_that_json_escapes_is_found():
    assert Source('a"b', "user").items([{'a"b': 1, "user": 2}, 7]) == [["1"], ["2"]]


def test_a_structured_key_is_read_inside_and_a_plain_one_as_it_is():
    keys = [b'{"id": 1}', None, b"ann", b'[{"id": 2}, {"id": 3}]']
    inside, plain = Source("$key.id", "$key").read_each([None] * 4, keys)
    assert (inside.items, inside.skipped) == (["1"], {"no_item": 1, "invalid_key": 2})
    assert plain.items == [key.decode() for key in keys if key]


def wrapped(payload):
    return {"schema": {"type": "struct", "fields": []}, "payload": payload}


def test_kafka_connect_s_wrapper_is_taken_off_values_and_keys():
    source = Source("user", "$key.id", envelope="connect")
    values, keys = (
        [wrapped({"user": "a"}), {"user": "b"}, wrapped(None)],
        [wrapped({"id": 1}), {"id": 2}, None],
    )
    assert source.items(values, keys) == [["a", "b"], ["1", "2"]]
    assert Source("$value", envelope="connect").items([wrapped("line"), 7]) == [["line", "7"]]


@pytest.mark.parametrize("wrap", [wrapped, dict])
def test_debezium_s_changes_count_by_their_row(wrap):
    def change(op, before, after):
        rows = {"before": before and {"user": before}, "after": after and {"user": after}}
        return wrap(rows | {"op": op, "source": {"table": "users"}})

    changes = [
        change("c", None, "a"),
        change("u", "a", "b"),
        change("d", "b", None),
        None,
        change("t", None, None),
    ]
    fields = (
        "user",
        "__op",
        "__before.user",
        "__source.table",
        {"field": "user", "where": {"__op": {"not": "d"}}},
    )
    source = Source(*fields, envelope="debezium")
    assert source.items(changes) == [list("abb"), list("cud"), list("ab"), ["users"] * 3, list("ab")]
    assert source.read(changes).skipped == {"tombstone": 1, "no_row": 1}


def test_every_conformance_document_is_read_whole_and_as_a_field(test_data):
    documents = [path.read_bytes() for path in sorted((test_data / "json-conformance").glob("y_*.json"))]
    assert len(documents) == 95
    as_fields = [b'{"x": %s, "user": "a"}' % document for document in documents]
    x, user = Source("x", "user").read_each(as_fields)
    assert user.items == Source("user").read(as_fields).items == ["a"] * 95
    assert len(x.items) + x.skipped["not_scalar"] + x.skipped["no_item"] == 95
    whole = Source("$value").read(documents)
    assert whole.skipped.keys() == {"no_item", "not_scalar", "empty_array"}
    events = [
        event
        for parsed in map(json.loads, documents)
        for event in (parsed if type(parsed) is list else [parsed])
    ]
    assert len(whole.items) == sum(isinstance(event, str | int | float) for event in events)
    assert {event for event in events if isinstance(event, str)} <= set(whole.items)


@pytest.mark.parametrize("prefix", [b"", b"\0\0\0\0\7", b"\xef\xbb\xbf"])
def test_clean_json_runs_only_the_column_loop_for_each_message(prefix):
    def lines_run(messages):
        batch = batch_of([prefix + CLEAN.encode()] * messages)
        steps = []

        def trace(*_):
            steps.append(1)
            return trace

        previous = sys.gettrace()
        sys.settrace(trace)
        SourceBatch(USER.decoder, batch).rows(USER.decoder.source.sketches[0])
        sys.settrace(previous)
        return len(steps)

    assert 0 < lines_run(2000) < 2000 + 600
