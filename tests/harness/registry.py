"""A Schema Registry on loopback, after the published REST API, and Confluent's serializers to fill it."""

import base64
import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
    prefix_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

FRAMINGS = {
    "id": prefix_schema_id_serializer,
    "guid": lambda payload, _, schema_id: schema_id.guid_to_bytes() + payload,
    "header": header_schema_id_serializer,
}
_FIRST_GUID = 0x5EED << 112


class LoopbackRegistry:
    """A registry that serves inside a `with`, and notes the path of every request.

    Set `outage` to an HTTP status, or to "hang up", to have every request answered so.
    """

    def __init__(self, user_info=None, tls=None):
        self.schemas = []
        self.subjects = {}
        self.requests = []
        self.outage = None
        self.knows_guids = True
        # Given the subject of a look-up by id, or None, it may return an answer in place of the usual one.
        self.by_subject = lambda subject: None
        self.user_info = user_info
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        self._client = None

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def client(self):
        self._client = self._client or SchemaRegistryClient({"url": self.url})
        return self._client

    def register(self, subject, body):
        """Registers a schema, and returns what the API says of that version of the subject."""
        schema = {key: body[key] for key in ("schema", "schemaType", "references") if body.get(key)}
        if schema.get("schemaType") == "AVRO":
            del schema["schemaType"]
        if schema not in self.schemas:
            self.schemas.append(schema)
        versions = self.subjects.setdefault(subject, [])
        if (schema_id := self.schemas.index(schema) + 1) not in versions:
            versions.append(schema_id)
        return self._version(subject, versions.index(schema_id) + 1)

    def answer(self, method, path, body):
        """Returns the status and the body of the reply to a request."""
        if match := re.fullmatch(r"/subjects/([^/]+)(/versions)?", path):
            assert method == "POST"
            return 200, self.register(unquote(match[1]), body)
        if match := re.fullmatch(r"/subjects/([^/]+)/versions/(\d+)", path):
            subject, version = unquote(match[1]), int(match[2])
            if subject not in self.subjects:
                return 404, {"error_code": 40401, "message": "Subject not found"}
            return 200, self._version(subject, version)
        if (match := re.fullmatch(r"/schemas/ids/(\d+)", path)) and int(match[1]) < 2**31:
            return self._schema(int(match[1]))
        if (match := re.fullmatch(r"/schemas/guids/([-\w]+)", path)) and self.knows_guids:
            return self._schema(uuid.UUID(match[1]).int - _FIRST_GUID)
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _schema(self, schema_id):
        if not 1 <= schema_id <= len(self.schemas):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        return 200, self.schemas[schema_id - 1] | {"guid": str(uuid.UUID(int=_FIRST_GUID + schema_id))}

    def _version(self, subject, version):
        schema_id = self.subjects[subject][version - 1]
        return self._schema(schema_id)[1] | {"subject": subject, "version": version, "id": schema_id}

    def avro(self, schema, references=(), **options):
        """Returns a serializer of Avro. `references` are the schemas of named types that `schema` uses."""
        named = []
        for reference in references:
            version = self.register(reference["name"], {"schema": json.dumps(reference)})["version"]
            named.append(SchemaReference(reference["name"], reference["name"], version))
        schema = Schema(json.dumps(schema), "AVRO", named)
        return _Writer(lambda conf: AvroSerializer(self.client, schema, conf=conf), **options)

    def proto_text(self, subject, text, imports=()):
        """Registers .proto text, which is served as it is. Gives the frame of its first message type."""
        references = [{"name": name, "subject": name, "version": 1} for name in imports]
        body = {"schemaType": "PROTOBUF", "schema": text, "references": references}
        return b"\0" + self.register(subject, body)["id"].to_bytes(4) + b"\0"

    def protobuf(self, message_class, **options):
        return _Writer(lambda conf: ProtobufSerializer(message_class, self.client, conf=conf), **options)

    def json_schema(self, schema, **options):
        return _Writer(lambda conf: JSONSerializer(json.dumps(schema), self.client, conf=conf), **options)


def avro_record(name="Event", /, **fields):
    """Returns the schema of an Avro record with these fields and types."""
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


class _Writer:
    """Serializes a record. `headers` are those to send with the last one."""

    def __init__(self, make, framing="id", part="value"):
        topic_strategy = {"subject.name.strategy.type": "TOPIC"}
        self._serialize = make({"schema.id.serializer": FRAMINGS[framing]} | topic_strategy)
        self._part = part
        self.headers = []

    def __call__(self, record):
        self.headers = []
        return self._serialize(record, SerializationContext("events", self._part, self.headers))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server.registry
        url = urlsplit(self.path)
        query = parse_qs(url.query)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        registry.requests.append(url.path)
        expected = registry.user_info and "Basic " + base64.b64encode(registry.user_info.encode()).decode()
        if registry.outage == "hang up":
            return
        if registry.outage:
            status, reply = registry.outage, {"error_code": registry.outage, "message": "Out of order"}
        elif expected and self.headers.get("Authorization") != expected:
            status, reply = 401, {"error_code": 401, "message": "Unauthorized"}
        elif special := "/ids/" in url.path and registry.by_subject(query.get("subject", [None])[0]):
            status, reply = special
        else:
            status, reply = registry.answer(self.command, url.path, body and json.loads(body))
        wants_text = self.command == "GET" and query.get("format") != ["serialized"]
        if wants_text and reply.get("schemaType") == "PROTOBUF":
            reply = reply | {"schema": 'syntax = "proto3";'}
        data = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *_):
        pass
