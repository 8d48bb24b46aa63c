"""Builds Protobuf types for tests, with no compiler."""

from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from google.protobuf import duration_pb2, struct_pb2, timestamp_pb2, wrappers_pb2
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from google.type import date_pb2

_KNOWN = [
    FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    for module in (timestamp_pb2, duration_pb2, wrappers_pb2, struct_pb2, date_pb2, decimal_pb2)
]


def message(name, /, *nested, **fields):
    """Describes a message type.

    A field's type is written as in a .proto file: "string", "optional int64", "repeated .shop.Line".
    """
    described = {"name": name, "field": [], "nested_type": list(nested), "oneof_decl": []}
    for number, (field_name, declaration) in enumerate(fields.items(), start=1):
        label, _, kind = declaration.rpartition(" ")
        field = {"name": field_name, "number": number, "label": "LABEL_OPTIONAL"}
        if kind.startswith("."):
            field["type_name"] = kind
        else:
            field["type"] = getattr(FieldDescriptorProto, f"TYPE_{kind.upper()}")
        if label == "repeated":
            field["label"] = "LABEL_REPEATED"
        if label == "optional":
            field |= {"proto3_optional": True, "oneof_index": len(described["oneof_decl"])}
            described["oneof_decl"].append({"name": f"_{field_name}"})
        described["field"].append(field)
    return described


def proto_file(name, *messages, imports=(), enums=None):
    enum_types = [
        {"name": enum, "value": [{"name": symbol, "number": n} for n, symbol in enumerate(symbols)]}
        for enum, symbols in (enums or {}).items()
    ]
    return FileDescriptorProto(
        name=name,
        package="shop",
        syntax="proto3",
        message_type=messages,
        enum_type=enum_types,
        dependency=[*imports, *(known.name for known in _KNOWN)],
    )


def message_class(name, *files):
    pool = DescriptorPool()
    for file in (*_KNOWN, *files):
        pool.Add(file)
    return GetMessageClass(pool.FindMessageTypeByName(f"shop.{name}"))


def descriptor_set(*files):
    return FileDescriptorSet(file=[*_KNOWN, *files]).SerializeToString()
