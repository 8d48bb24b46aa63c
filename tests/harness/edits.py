"""The schemas of the Wikipedia edits, and the edits written with them."""

import json
from datetime import datetime

from tests.harness.protos import message, message_class, proto_file

_FIELDS = {
    "channel": "string",
    "cityName": "optional string",
    "comment": "string",
    "countryIsoCode": "optional string",
    "countryName": "optional string",
    **dict.fromkeys(["isAnonymous", "isMinor", "isNew", "isRobot", "isUnpatrolled"], "bool"),
    "metroCode": "optional int64",
    "namespace": "string",
    "page": "string",
    "regionIsoCode": "optional string",
    "regionName": "optional string",
    "user": "string",
    **dict.fromkeys(["delta", "added", "deleted"], "int64"),
}
_AVRO_TYPES = {"string": "string", "bool": "boolean", "int64": "long"}
_AVRO_TYPES |= {f"optional {name}": ["null", kind] for name, kind in _AVRO_TYPES.items()}
AVRO_EDIT = {
    "type": "record",
    "name": "Edit",
    "fields": [
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        *({"name": name, "type": _AVRO_TYPES[kind]} for name, kind in _FIELDS.items()),
    ],
}
ProtobufEdit = message_class(
    "Edit", proto_file("edit.proto", message("Edit", time=".google.protobuf.Timestamp", **_FIELDS))
)


def edits_as(format_name, lines, registry):
    """Converts JSON lines of edits to messages of a format, and registers their schema."""
    if format_name == "json":
        return lines
    edits = [edit | {"time": datetime.fromisoformat(edit["time"])} for edit in map(json.loads, lines)]
    if format_name == "avro":
        return list(map(registry.avro(AVRO_EDIT), edits))
    return list(map(registry.protobuf(ProtobufEdit), (ProtobufEdit(**edit) for edit in edits)))
