"""Tests the logical types of Kafka Connect and Debezium, in JSON and in Avro."""

import base64
import io
import json

import fastavro
import pytest

from tests.harness.decoding import Source
from tests.harness.registry import avro_record

CONNECT, DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
VARIABLE = "io.debezium.data.VariableScaleDecimal"


def as_json(value):
    return json.dumps(value, default=lambda data: base64.b64encode(data).decode()).encode()


@pytest.mark.parametrize(
    ("name", "avro", "value", "item"),
    [
        (CONNECT + "Decimal", {"type": "bytes", "logicalType": "decimal", "scale": 2}, b"\xfa\xec", "-13"),
        (CONNECT + "Date", {"type": "int", "logicalType": "date"}, -1, "1969-12-31"),
        (CONNECT + "Time", {"type": "int", "logicalType": "time-millis"}, 1500, "00:00:01.500"),
        (
            CONNECT + "Timestamp",
            {"type": "long", "logicalType": "timestamp-millis"},
            0,
            "1970-01-01T00:00:00Z",
        ),
        (DEBEZIUM + "Date", {"type": "int"}, 1, "1970-01-02"),
        (DEBEZIUM + "MicroTime", {"type": "long"}, 1, "00:00:00.000001"),
        (DEBEZIUM + "NanoTimestamp", {"type": "long"}, 10**9, "1970-01-01T00:00:01"),
        (VARIABLE, avro_record("V", scale="int", value="bytes"), {"scale": 1, "value": b"\xff"}, "-0.1"),
    ],
)
def test_a_logical_type_is_the_same_item_in_json_and_in_avro(name, avro, value, item, tmp_path):
    schema = avro_record("E", a={"type": "array", "items": avro | {"connect.name": name}})
    (path := tmp_path / "e.avsc").write_text(json.dumps(schema))
    bare = {key: avro[key] for key in ("type", "name", "fields") if key in avro}
    fastavro.schemaless_writer(encoded := io.BytesIO(), {"type": "array", "items": bare}, [value])
    assert Source("a[]", format="avro", schema_file=str(path)).items([encoded.getvalue()]) == [[item]]

    array = {"field": "a", "type": "array", "items": {"name": name, "parameters": {"scale": "2"}}}
    row = {"type": "struct", "fields": [array]}
    plain = as_json({"schema": row, "payload": {"a": [value, None]}})
    untyped = as_json({"schema": None, "payload": {"a": [7]}})
    # The NaN sends a message down the tolerant path.
    messages = [plain, untyped, plain, plain[:-1] + b',"x":NaN}']
    assert Source("a[]", envelope="connect").items(messages) == [[item, "7", item, item]]
    change = {
        "schema": {"type": "struct", "fields": [row | {"field": "before"}]},
        "payload": {"before": {"a": [value]}},
    }
    assert Source("a[]", "__before.a[]", envelope="debezium").items([as_json(change)]) == [[item], [item]]


def test_a_decimal_may_be_a_number_already_and_a_bad_one_spoils_only_itself():
    schema = {
        "type": "struct",
        "fields": [{"field": "p", "name": CONNECT + "Decimal", "parameters": {"scale": "2"}}],
    }
    price, user = Source("p", "u", envelope="connect").read_each(
        [{"schema": schema, "payload": {"p": sent, "u": 1}} for sent in (12.5, "?")]
    )
    assert (price.items, price.skipped, user.items) == (["12.5"], {"out_of_range": 1}, ["1", "1"])
