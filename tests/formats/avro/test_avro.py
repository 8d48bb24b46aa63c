"""Tests Avro's types and schemas, and the compiled reader against fastavro."""

import io
import json
from datetime import UTC, date, datetime, time
from decimal import Decimal
from uuid import UUID

import fastavro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.core.errors import UsageError
from pipeline.formats.avro.schema import AvroSchema
from pipeline.formats.records import Unusable
from pipeline.formats.schemas import SchemaText
from tests.harness.decoding import Source
from tests.harness.registry import avro_record

MOMENT = datetime(2024, 2, 29, 12, 30, 15, 250_000, UTC)
ID = "12345678-1234-5678-1234-567812345678"


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def bare(schema, value):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, value)
    return out.getvalue()


def reader(schema, projection=None):
    return AvroSchema([SchemaText("", json.dumps(schema))]).reader(projection, ())


@pytest.mark.parametrize(
    ("kind", "value", "item"),
    [
        ("string", "é" * 300, "é" * 300),
        ("long", -(2**63), str(-(2**63))),
        ("boolean", True, "true"),
        ("float", 0.1, "0.1"),
        ("double", 42.0, "42"),
        ("bytes", "é".encode(), "é"),
        (["null", "string", "long"], 7, "7"),
        ({"type": "enum", "name": "Colour", "symbols": ["RED", "GREEN"]}, "GREEN", "GREEN"),
        (logical("bytes", "decimal", precision=9, scale=3), Decimal("-12.500"), "-12.5"),
        (logical("bytes", "decimal", precision=38, scale=1), Decimal("1" * 37 + ".5"), "1" * 37 + ".5"),
        (logical("fixed", "decimal", name="Money", size=4, precision=9, scale=2), Decimal("42.00"), "42"),
        (logical("string", "uuid"), UUID(ID), ID),
        (logical("fixed", "uuid", name="Id", size=16), UUID(ID).bytes, ID),
        (logical("int", "date"), date(2024, 2, 29), "2024-02-29"),
        (logical("int", "time-millis"), time(12, 30, 15), "12:30:15"),
        (logical("long", "timestamp-millis"), MOMENT, "2024-02-29T12:30:15.250Z"),
        (logical("long", "timestamp-micros"), MOMENT.replace(microsecond=1), "2024-02-29T12:30:15.000001Z"),
        (logical("long", "local-timestamp-millis"), MOMENT.replace(tzinfo=None), "2024-02-29T12:30:15.250"),
        (logical("long", "no-such-type"), 5, "5"),
        ({"type": "int", "connect.name": "io.debezium.time.Date"}, 1, "1970-01-02"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_each_type_becomes_the_item_that_a_person_expects_and_can_be_stepped_over(
    registry, kind, value, item
):
    messages = [registry.avro(avro_record(x=kind, last="string"))({"x": value, "last": "end"})]
    for field, expected in (("x", item), ("last", "end")):
        assert Source(field, format="avro", registry=registry.url).read(messages).items == [expected]


def test_timestamps_are_times_even_where_their_size_would_mislead(registry):
    write = registry.avro(avro_record(at=["null", logical("long", "timestamp-micros")], user="string"))
    early = datetime(1970, 1, 2, tzinfo=UTC)
    source = Source({"field": "user", "window": "1m"}, format="avro", time="at", registry=registry.url)
    read = source.read([write({"at": at, "user": "a"}) for at in (MOMENT, early)])
    assert read.times == [1_709_209_815_250, 86_400_000]


def test_a_value_out_of_range_spoils_only_its_field(registry):
    write = registry.avro(avro_record(at=logical("long", "timestamp-millis"), user="string"))
    at, user = Source("at", "user", format="avro", registry=registry.url).read_each(
        [write({"at": 2**62, "user": "a"})]
    )
    assert (at.skipped, user.items) == ({"out_of_range": 1}, ["a"])


def test_paths_go_through_references_arrays_and_maps(registry):
    customer = avro_record("Customer", id="long", name="string")
    lines = {"type": "array", "items": avro_record("Line", sku="string", price="double")}
    schema = avro_record(by=["null", "Customer"], lines=lines, tags={"type": "map", "values": "string"})
    write = registry.avro(schema, references=[customer])
    order = {"by": {"id": 7, "name": "Ann"}, "tags": {"a.b": "c"}}
    order["lines"] = [{"sku": sku, "price": 1.5} for sku in "xy"]
    source = Source(
        "by.id", "lines[].sku", "lines[1].price", "tags.a.b", format="avro", registry=registry.url
    )
    messages = [write(order), write({"by": None, "lines": [], "tags": {}})]
    assert source.items(messages) == [["7"], ["x", "y"], ["1.5"], ["c"]]


def test_a_schema_may_evolve_within_a_batch(registry):
    old = registry.avro(avro_record(user="long"))
    new = registry.avro(avro_record(page="string", user=["null", "string"]))
    messages = [old({"user": 1}), new({"page": "/", "user": "ann"}), None, old({"user": 2})]
    user, page = Source("user", "page", format="avro", registry=registry.url).read_each(messages)
    assert (user.items, page.items) == (["1", "ann", "2"], ["/"])
    assert page.skipped == {"no_item": 2, "tombstone": 1}


def test_a_local_schema_reads_bare_messages_and_names_a_frame(tmp_path, registry):
    schema = avro_record(user="string")
    (path := tmp_path / "event.avsc").write_text(json.dumps(schema), "utf-16")
    framed = registry.avro(schema)({"user": "bob"})
    read = Source("user", format="avro", schema_file=str(path)).read(
        [bare(schema, {"user": "a"}), framed, None]
    )
    assert (read.items, read.skipped) == (["a"], {"invalid_avro": 1, "tombstone": 1})
    assert "try schema_registry" in read.causes


@pytest.mark.parametrize(
    "text", ["", "{}", "[]", '{"type": "record"}', json.dumps(avro_record(a="Nowhere")), "7"]
)
def test_a_wrong_schema_file_is_a_config_error(tmp_path, text):
    (path := tmp_path / "event.avsc").write_text(text)
    with pytest.raises(UsageError, match=r"line \d+: sources\[0\].schema_file: .*Avro"):
        Source("user", format="avro", schema_file=str(path))


def test_a_wrong_default_does_not_matter():
    schema = avro_record(user=["string", "null"])
    schema["fields"][0]["default"] = 7
    assert reader(schema)([b"\x00\x02a"], 0) == [{"user": "a"}]


@pytest.mark.parametrize(
    "kind",
    [
        logical("bytes", "decimal", precision=2, scale=3),
        logical("bytes", "decimal", precision=-1),
        logical("bytes", "decimal", precision=4, scale=-1),
        logical("bytes", "decimal", precision="4", scale="2"),
        logical("fixed", "decimal", name="F", size=2, precision=5, scale=2),
        logical("fixed", "uuid", name="F", size=2),
        logical("bytes", ["decimal"]),
    ],
    ids=str,
)
def test_an_invalid_logical_type_is_ignored(kind):
    data = b"ab" if kind["type"] == "fixed" else b"\x04ab"
    assert reader(avro_record(x=kind))([data], 0) == [{"x": b"ab"}]


@pytest.mark.parametrize("name", ["record", "array", "map", "enum", "fixed", "error", "union"])
def test_a_type_may_be_named_like_a_keyword(name):
    schema = avro_record(
        name,
        inner=avro_record("Inner", a={"type": "array", "items": "long"}, m={"type": "map", "values": "long"}),
        e={"type": "enum", "name": "E", "symbols": ["X"]},
        f={"type": "fixed", "name": "F", "size": 1},
        next=["null", name],
    )
    last = {"inner": {"a": [1], "m": {"k": 2}}, "e": "X", "f": b"f", "next": None}
    body = b"\2\2\0" + b"\2\2k\4\0" + b"\0f"
    assert reader(schema)([body + b"\2" + body + b"\0"], 0) == [last | {"next": last}]


def test_blocks_with_sizes_are_read():
    # Two longs in a block of two bytes, one in a plain block, and the end.
    assert reader({"type": "array", "items": "long"})([b"\x03\x04\x02\x04\x02\x06\x00"], 0) == [[1, 2, 3]]


@pytest.mark.parametrize("items", ["null", "double", "string", avro_record("Empty")])
@pytest.mark.parametrize("projection", [None, {}])
def test_an_array_that_claims_to_be_endless_is_refused(items, projection):
    [result] = reader(avro_record(a={"type": "array", "items": items}), projection)([bare("long", 2**62)], 0)
    assert result.reason == "invalid_avro"


@pytest.mark.parametrize("projection", [None, {}])
def test_nesting_has_a_limit(projection):
    within, beyond = reader(avro_record("Node", next=["null", "Node"]), projection)(
        [b"\x02" * depth + b"\x00" for depth in (99, 100)], 0
    )
    assert (type(within), beyond.reason) == (dict, "too_deep")


def test_names_in_a_schema_are_never_code():
    name = "x': exit(), '\n"
    assert reader(avro_record(**{name: "long"}))([b"\x02"], 0) == [{name: 1}]


EVERYTHING = avro_record(
    a=["null", "string", "long"],
    b={"type": "array", "items": avro_record("Inner", c="bytes", d="boolean")},
    e={"type": "map", "values": ["null", "double"]},
    f={"type": "enum", "name": "F", "symbols": ["X", "Y"]},
    g="long",
)
LONGS = st.integers(-(2**63), 2**63 - 1)
RECORDS = st.fixed_dictionaries(
    {
        "a": st.none() | st.text(max_size=200) | LONGS,
        "b": st.lists(st.fixed_dictionaries({"c": st.binary(max_size=80), "d": st.booleans()}), max_size=3),
        "e": st.dictionaries(st.text(), st.none() | st.floats(allow_nan=False), max_size=3),
        "f": st.sampled_from("XY"),
        "g": LONGS,
    }
)
READ_ALL, READ_LAST = reader(EVERYTHING), reader(EVERYTHING, {"g": None})


@given(RECORDS)
def test_what_fastavro_writes_is_read_back(value):
    data = bare(EVERYTHING, value)
    assert READ_ALL([data], 0) == [value]
    assert READ_LAST([data], 0) == [{"g": value["g"]}]
    assert all(type(result) is Unusable for result in READ_LAST([data[:-1], data + b"\0"], 0))


@settings(max_examples=300)
@given(RECORDS, st.integers(0, 1000), st.binary(min_size=1, max_size=2))
def test_damage_is_judged_alike_whatever_the_projection(value, at, damage):
    data = bytearray(bare(EVERYTHING, value))
    data[at % len(data) : at % len(data) + 1] = damage
    [whole], [last] = READ_ALL([bytes(data)], 0), READ_LAST([bytes(data)], 0)
    assert last == (whole if type(whole) is Unusable else {"g": whole["g"]})
