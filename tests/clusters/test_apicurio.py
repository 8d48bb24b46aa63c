"""Avro and Protobuf with a real registry, which serves Protobuf only as it was registered."""

import json

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from tests.harness.apicurio import apicurio
from tests.harness.product import sketchpipe, write_config
from tests.harness.protos import message, message_class, proto_file
from tests.harness.registry import avro_record

pytestmark = pytest.mark.slow

CUSTOMER = 'syntax = "proto3"; package shop; message Customer { string name = 1; }'
ORDER = """syntax = "proto3"; package shop;
import "shop/customer.proto"; import "google/protobuf/timestamp.proto";
message Order { Customer by = 1; google.protobuf.Timestamp at = 2; }"""
NAMES = [f"u{number % 100:02}" for number in range(3000)]
SKETCHES = [{"name": "customers", "type": "distinct", "field": "by.name"}]


@pytest.fixture(scope="module")
def url(tmp_path_factory, program):
    program("java"), program("mvn")
    with apicurio(tmp_path_factory.mktemp("apicurio")) as url:
        yield url


def frame(client, subject, kind, text, referred_name, referred_text):
    client.register_schema(f"{subject}-customer", Schema(referred_text, kind))
    references = [SchemaReference(referred_name, f"{subject}-customer", 1)]
    return b"\0" + client.register_schema(subject, Schema(text, kind, references)).to_bytes(4)


def avro_under_its_record_s_name(client, topic):
    order, customer = avro_record("Order", by="Customer"), avro_record("Customer", name="string")
    head = frame(client, "Order", "AVRO", json.dumps(order), "Customer", json.dumps(customer))
    return "avro", [head + b"\6" + name.encode() for name in NAMES]


def protobuf_as_text(client, topic):
    head = frame(client, f"{topic}-value", "PROTOBUF", ORDER, "shop/customer.proto", CUSTOMER)
    return "protobuf", [head + b"\0\n\5\n\3" + name.encode() for name in NAMES]


def protobuf_from_confluent_s_serializer(client, topic):
    customers = proto_file("customer.proto", message("Customer", name="string"))
    orders = proto_file("order.proto", message("Order", by=".shop.Customer"), imports=["customer.proto"])
    order = message_class("Order", customers, orders)
    write = ProtobufSerializer(order, client, {"subject.name.strategy.type": "TOPIC"})
    return "protobuf", [
        write(order(by={"name": name}), SerializationContext(topic, "value")) for name in NAMES
    ]


@pytest.mark.parametrize(
    "written", [avro_under_its_record_s_name, protobuf_as_text, protobuf_from_confluent_s_serializer]
)
def test_every_message_counts_and_unknown_ids_are_skips(kafka, start, tmp_path, url, written):
    topic = kafka.create_topic(partitions=2)
    format_name, values = written(SchemaRegistryClient({"url": url}), topic)
    kafka.produce(topic, [*values, b"\0\0\1\0\0\0", b"\1" + b"g" * 16 + b"\0"])
    keys = {"source": {"format": format_name}, "schema_registry": url}
    scrape = start(write_config(tmp_path, SKETCHES, kafka.address, topic, **keys)).await_settled(3002)
    assert scrape.value("items", sketch="customers") == 3000
    assert scrape.total("skipped_total") == scrape.value("skipped_total", reason="unknown_schema") == 2
    lower, upper = scrape.bounds("distinct")
    assert lower <= 100 <= upper
    found = sketchpipe("init", "--brokers", kafka.address, "--topic", topic, "--schema-registry", url).stdout
    assert f"format: {format_name}" in found
    assert "by.name" in found
