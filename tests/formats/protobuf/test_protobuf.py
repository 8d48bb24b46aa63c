"""Tests Protobuf's types, its message indexes, and descriptor sets."""

from datetime import UTC, datetime, timedelta

import pytest

from pipeline.core.errors import UsageError
from tests.harness.decoding import Source
from tests.harness.protos import descriptor_set, message, message_class, proto_file

MOMENT = datetime(2024, 2, 29, 12, 30, 15, 250_000, UTC)
CUSTOMERS = proto_file("customer.proto", message("Customer", id="int64", full_name="string"))
TAGS = message("TagsEntry", key="int32", value="string") | {"options": {"map_entry": True}}
ORDERS = proto_file(
    "order.proto",
    message("Ping", user="string"),
    message(
        "Order",
        TAGS,
        message("Line", sku="string"),
        by=".shop.Customer",
        lines="repeated .shop.Order.Line",
        tags="repeated .shop.Order.TagsEntry",
        user="string",
    ),
    imports=["customer.proto"],
)
Ping, Order, Line = (message_class(name, CUSTOMERS, ORDERS) for name in ("Ping", "Order", "Order.Line"))


def event_with(kind):
    file = proto_file("event.proto", message("Event", x=kind), enums={"Colour": ["RED", "GREEN"]})
    return message_class("Event", file)


@pytest.mark.parametrize(
    ("kind", "value", "items"),
    [
        ("uint64", 2**64 - 1, [str(2**64 - 1)]),
        ("float", 0.1, ["0.1"]),
        ("bytes", "é".encode(), ["é"]),
        ("int32", None, ["0"]),
        ("string", None, [""]),
        ("bool", None, ["false"]),
        ("optional int32", None, []),
        ("optional int32", 0, ["0"]),
        (".shop.Colour", 1, ["GREEN"]),
        (".shop.Colour", 9, ["9"]),
        (".google.protobuf.StringValue", None, []),
        (".google.protobuf.Int64Value", {"value": 0}, ["0"]),
        (".google.protobuf.Timestamp", MOMENT, ["2024-02-29T12:30:15.250Z"]),
        (".google.protobuf.Timestamp", {"seconds": 2**60}, []),
        (".google.protobuf.Duration", timedelta(seconds=1.5), ["1.5"]),
        (".google.protobuf.Value", {"number_value": 42}, ["42"]),
        (".google.type.Date", {"year": 2024, "month": 2, "day": 29}, ["2024-02-29"]),
        (".confluent.type.Decimal", {"value": (1299).to_bytes(2), "scale": 2}, ["12.99"]),
        (".confluent.type.Decimal", {"value": b"\x01", "scale": -(2**31)}, []),
    ],
)
def test_each_type_becomes_the_item_that_a_person_expects(registry, kind, value, items):
    event = event_with(kind)
    messages = [registry.protobuf(event)(event(x=value))]
    assert Source("x", format="protobuf", registry=registry.url).read(messages).items == items


def test_a_timestamp_is_a_time(registry):
    event = event_with(".google.protobuf.Timestamp")
    source = Source({"field": "x", "window": "1m"}, format="protobuf", time="x", registry=registry.url)
    assert source.read([registry.protobuf(event)(event(x=MOMENT))]).times == [1_709_209_815_250]


def test_a_struct_is_read_like_json(registry):
    event = event_with(".google.protobuf.Struct")
    messages = [registry.protobuf(event)(event(x={"a": {"b": [1, "two", None]}}))]
    assert Source("x.a.b[]", format="protobuf", registry=registry.url).items(messages) == [["1", "two"]]


def test_paths_go_through_imports_arrays_and_maps(registry):
    write = registry.protobuf(Order)
    full = Order(by={"id": 7, "full_name": "Ann"}, lines=[{"sku": "x"}, {"sku": "y"}], tags={5: "five"})
    fields = ("by.id", "by.full_name", "lines[].sku", "tags.5", "by")
    items = Source(*fields, format="protobuf", registry=registry.url).items([write(Order()), write(full)])
    assert items == [["7"], ["Ann"], ["x", "y"], ["five"], []]


@pytest.mark.parametrize("framing", ["id", "guid", "header"])
def test_message_indexes_pick_the_type(registry, framing):
    messages, headers = [], []
    for record in (Ping(user="a"), Order(user="b"), Line(sku="c"), Ping()):
        write = registry.protobuf(type(record), framing=framing)
        messages.append(write(record))
        headers.append(write.headers)
    source = Source("user", "sku", format="protobuf", registry=registry.url)
    assert source.items(messages, headers=headers) == [["a", "b", ""], ["c"]]


def test_a_schema_may_evolve_within_a_batch(registry):
    old, new = event_with("int64"), event_with("string")
    messages = [registry.protobuf(type(record))(record) for record in (old(x=1), new(x="a"), old(x=2))]
    assert Source("x", format="protobuf", registry=registry.url).items(messages) == [["1", "a", "2"]]


def test_proto2_s_unchecked_strings_raise_nothing(tmp_path):
    entry = message("TagsEntry", key="string", value="string") | {"options": {"map_entry": True}}
    file = proto_file("e.proto", message("E", entry, tags="repeated .shop.E.TagsEntry", user="string"))
    file.syntax = "proto2"
    (path := tmp_path / "e.desc").write_bytes(descriptor_set(file))
    bad_key, good_key, bad_user = b"\n\6\n\1\xff\x12\1x", b"\n\6\n\1a\x12\1y", b"\x12\1\xff"
    source = Source("tags.a", "user", format="protobuf", schema_file=str(path))
    assert source.items([bad_key + good_key + bad_user]) == [["y"], ["\udcff"]]


def test_nesting_has_a_limit(tmp_path):
    file = proto_file("n.proto", message("Node", next=".shop.Node"))
    (path := tmp_path / "n.desc").write_bytes(descriptor_set(file))
    chains = [b""]
    for _ in range(101):
        size = len(chains[-1])
        chains.append(b"\n" + bytes([size % 128 + 128, size // 128]) + chains[-1])
    read = Source("next", format="protobuf", schema_file=str(path)).read(chains[-2:])
    assert read.skipped == {"not_scalar": 1, "invalid_protobuf": 1}


def test_damage_costs_only_its_message(registry):
    good = registry.protobuf(Ping)(Ping(user="ann"))
    no_such_type = good[:5] + b"\x02\x12" + good[6:]
    read = Source("user", format="protobuf", registry=registry.url).read(
        [good[:-1], no_such_type, good[:5], good]
    )
    assert (read.items, read.skipped) == (
        ["ann"],
        {"invalid_protobuf": 1, "bad_schema": 1, "no_schema_id": 1},
    )


@pytest.mark.parametrize("message_type", ["shop.Order", "Order"])
def test_a_descriptor_set_reads_bare_messages(tmp_path, message_type):
    (path := tmp_path / "orders.desc").write_bytes(descriptor_set(CUSTOMERS, ORDERS))
    source = Source("user", format="protobuf", schema_file=str(path), message_type=message_type)
    read = source.read([Order(user="ann").SerializeToString(), b"", None])
    assert (read.items, read.skipped) == (["ann", ""], {"tombstone": 1})


@pytest.mark.parametrize(
    ("data", "message_type", "mend"),
    [
        (b'syntax = "proto3";', None, "protoc --include_imports"),
        (descriptor_set(ORDERS), "Order", "imports customer.proto"),
        (descriptor_set(CUSTOMERS, ORDERS), None, "message_type; choose from shop.Customer, shop.Ping"),
        (descriptor_set(CUSTOMERS, ORDERS), "shop.Ordr", "did you mean shop.Order"),
    ],
    ids=["source", "no imports", "no type", "misspelt type"],
)
def test_a_wrong_descriptor_set_is_a_config_error(tmp_path, data, message_type, mend):
    (path := tmp_path / "orders.desc").write_bytes(data)
    with pytest.raises(UsageError, match=rf"line \d+: sources\[0\].schema_file: .*{mend}"):
        Source("user", format="protobuf", schema_file=str(path), message_type=message_type)
