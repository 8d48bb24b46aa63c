"""No schema makes a message cost more than its size warrants."""

import io
import json
from decimal import Decimal

import fastavro
import pytest

from pipeline.formats import logical
from pipeline.formats.avro.schema import AvroSchema
from pipeline.formats.protobuf.schema import ProtobufSchema
from pipeline.formats.schemas import SchemaError, SchemaText
from tests.harness.protos import message, proto_file
from tests.harness.registry import avro_record

EACH_PROJECTION = pytest.mark.parametrize("projection", [None, {}], ids=["all", "none"])


def avro(schema, projection=None):
    read = AvroSchema([SchemaText("", json.dumps(schema))]).reader(projection, ())
    return lambda payload: read([payload], 0)[0]


def long(number):
    fastavro.schemaless_writer(out := io.BytesIO(), "long", number)
    return out.getvalue()


def outcome(result):
    return getattr(result, "reason", "read")


@EACH_PROJECTION
def test_named_types_that_double_at_each_level(projection):
    doubling = avro_record("R0")
    for level in range(1, 60):
        doubling = avro_record(f"R{level}", a=doubling, b=f"R{level - 1}")
    read = avro(avro_record(x=["null", doubling]), projection)
    assert [outcome(read(branch)) for branch in (b"\0", b"\2")] == ["read", "too_many_elements"]


@EACH_PROJECTION
def test_elements_of_one_byte_and_many_nulls(projection):
    wide = avro_record("Wide", flag="boolean", **{f"n{index}": "null" for index in range(100)})
    read = avro(avro_record(x={"type": "array", "items": wide}), projection)
    outcomes = [outcome(read(long(count) + bytes(count + 1))) for count in (2, 3, 100_000)]
    assert outcomes == ["read", "too_many_elements", "too_many_elements"]


@EACH_PROJECTION
@pytest.mark.parametrize("items", ["null", avro_record("Empty"), {"type": "fixed", "name": "F", "size": 0}])
def test_an_array_of_nothing_costs_nothing(projection, items):
    assert (
        outcome(avro(avro_record(x={"type": "array", "items": items}), projection)(long(2**62) + b"\0"))
        == "read"
    )


def test_a_million_values_are_the_most():
    read = avro(avro_record(x={"type": "array", "items": "boolean"}), {})
    outcomes = [outcome(read(long(count) + bytes(count + 1))) for count in (999_999, 1_000_000)]
    assert outcomes == ["read", "too_many_elements"]


def test_a_short_message_of_a_wide_record_is_invalid():
    assert (
        outcome(avro(avro_record(**{f"f{index}": "long" for index in range(500)}))(b"\0")) == "invalid_avro"
    )


def test_a_wide_union_of_a_long_chain_of_names():
    chain = [avro_record("R0", n="long")]
    chain += [avro_record(f"R{index}", inner=f"R{index - 1}") for index in range(1, 1500)]
    read = avro(chain)
    assert read(long(2) + long(7)) == {"inner": {"inner": {"n": 7}}}
    outcomes = [outcome(read(long(branch) + b"\0")) for branch in (99, 100, 1499, 1500, -1)]
    assert outcomes == ["read", "too_deep", "too_deep", "invalid_avro", "invalid_avro"]


@pytest.mark.parametrize(
    "schema",
    [
        avro_record(**{f"f{index}": "long" for index in range(20_000)}),
        avro_record() | {"namespace": "n" * 2000},
        {"type": "fixed", "name": "F", "size": float("inf")},
    ],
    ids=["wide", "long name", "endless"],
)
def test_an_outsize_avro_schema_is_refused(schema):
    with pytest.raises(SchemaError):
        avro(schema)


def test_a_decimal_has_at_most_a_thousand_digits_and_places():
    assert logical.scaled(10**1000 - 1, 1000) == Decimal("0." + "9" * 1000)
    for unscaled, scale in ((10**1000, 0), (b"\x7f" * 2**20, 0), (1, 1001), (1, -1001), (1, 10**30)):
        assert outcome(logical.scaled(unscaled, scale)) == "out_of_range"


def protobuf(projection, width, **fields):
    wide = message("Wide", **{f"f{index}": "string" for index in range(width)})
    entry = message("TagsEntry", key="int32", value=".shop.Wide") | {"options": {"map_entry": True}}
    read = ProtobufSchema([proto_file("e.proto", message("E", entry, **fields), wide)]).reader(
        projection, (0,)
    )
    return lambda *payloads: list(map(outcome, read(payloads, 0)))


@EACH_PROJECTION
@pytest.mark.parametrize("empty", [b"\n\0", b"\x8a\0\0"], ids=["plain", "padded tag"])
@pytest.mark.parametrize("kind", [".shop.Wide", ".shop.E.TagsEntry"])
def test_empty_messages_of_a_wide_type(projection, kind, empty):
    read = protobuf(projection, 1000, x=f"repeated {kind}")
    assert read(empty * 4, empty * 5, empty * 100_000, b"") == ["read", *["too_many_elements"] * 2, "read"]


def test_wide_messages_are_found_within_others_but_not_within_text():
    read = protobuf({}, 1000, x="repeated .shop.Wide", inner=".shop.E", text="string", n="int64", d="double")
    before, many = b"\x20\x81\1" + b"\x29" + bytes(8) + b"\x7b\x7c", b"\x64" + b"\n\0" * 50
    assert read(before + b"\x12" + many, before + b"\x1a" + many) == ["too_many_elements", "read"]


def test_many_empty_messages_of_a_usual_type_are_read():
    read = protobuf({}, 60, x="repeated .shop.Wide")
    assert read(*[b"\n\0" * 10_000, b"\xff"] * 2) == ["read", "invalid_protobuf"] * 2


def test_a_long_chain_of_protobuf_types():
    chain = [message(f"M{index}", x=f".shop.M{min(index + 1, 2999)}") for index in range(3000)]
    schema = ProtobufSchema([proto_file("chain.proto", *chain)])
    for index in (0, 1500):
        assert schema.reader(None, (index,))([b"\n\2\n\0"], 0) == [{"x": {"x": {"x": None}}}]
