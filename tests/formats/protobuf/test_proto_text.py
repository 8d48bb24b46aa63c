"""Tests schemas that come as .proto text, from a registry or a file."""

import sys
from base64 import b64encode

import pytest

from pipeline.core.errors import UnavailableError, UsageError
from pipeline.formats.protobuf import files, protoc
from tests.harness.decoding import Source
from tests.harness.protos import message, proto_file

HEAD = 'syntax = "proto3"; package shop;'
CUSTOMER = f"{HEAD} message Customer {{ int64 id = 1; }}"
ORDER = f"""{HEAD}
import "shop/customer.proto";
import "google/protobuf/timestamp.proto";
import "google/type/date.proto";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
// import "not/needed.proto";
message Order {{
  Customer by = 1 [(confluent.field_meta).doc = "Who pays"];
  google.protobuf.Timestamp at = 2;
  confluent.type.Decimal total = 3;
  map<string, string> tags = 4;
  google.type.Date due = 5;
}}"""
AN_ORDER = b"\n\2\x08\7" + b"\x12\2\x08\x3c" + b"\x1a\5\n\1\x7d\x18\1" + b"\x22\6\n\1a\x12\1b"
FIELDS = ("by.id", "at", "total", "tags.a")
ITEMS = [["7"], ["1970-01-01T00:01:00Z"], ["12.5"], ["b"]]
COMPILED = b64encode(proto_file("c.proto", message("Customer", id="int64")).SerializeToString()).decode()


def source(registry, *fields):
    return Source(*fields, format="protobuf", registry=registry.url)


@pytest.mark.parametrize("customer", [CUSTOMER, COMPILED], ids=["text", "descriptor"])
def test_text_is_compiled_with_its_references_and_the_built_in_files(registry, customer):
    registry.proto_text("shop/customer.proto", customer)
    frame = registry.proto_text("events-value", ORDER, ["shop/customer.proto"])
    assert source(registry, *FIELDS).items([frame + AN_ORDER]) == ITEMS


def test_a_map_may_be_written_out_as_java_s_serializer_does(registry):
    entry = "message TagsEntry { option map_entry = true; string key = 1; string value = 2; }"
    frame = registry.proto_text("a", f"{HEAD} message E {{ repeated TagsEntry tags = 4; {entry} }}")
    assert source(registry, "tags.a").items([frame + AN_ORDER]) == [["b"]]


def test_odd_names_are_only_names(registry):
    frame = registry.proto_text(
        "a",
        """syntax = "proto3"; package google.protobuf;
        message E { Timestamp at = 1; Int32Value none = 2; string HasField = 3; Kind kind = 4; }
        message Timestamp { string seconds = 1; }
        message Int32Value {}
        enum Kind { option allow_alias = true; FIRST = 0; SECOND = 0; }""",
    )
    items = source(registry, "at.seconds", "none", "HasField", "kind").items(
        [frame + b"\n\3\n\1x\x12\0\x1a\1y"]
    )
    assert items == [["x"], [], ["y"], ["FIRST"]]


@pytest.mark.parametrize(
    ("text", "imports", "cause"),
    [
        (f"{HEAD} message E {{ Nowhere x = 1; }}", [], 'the schema:1:46: "Nowhere" is not defined'),
        (f'{HEAD} import "google/type/nothing.proto";', [], "google/type/nothing.proto: File not found"),
        (CUSTOMER, ["../up.proto"], "cannot be the name of a .proto file"),
        (HEAD + "message A {" * 5000 + "}" * 5000, [], "cannot be used"),
    ],
    ids=["undefined", "no import", "path", "deep"],
)
def test_invalid_text_is_a_skip_that_says_why(registry, text, imports, cause):
    for name in imports:
        registry.proto_text(name, HEAD)
    read = source(registry, "x").read([registry.proto_text("a", text, imports)])
    assert read.skipped == {"bad_schema": 1}
    assert cause in read.causes


def test_text_that_takes_the_compiler_too_long_is_a_skip(registry, monkeypatch):
    monkeypatch.setattr(protoc, "_CPU_SECONDS", 1)
    # protoc compares every reserved number with every other.
    numbers = ",".join(map(str, range(1, 250_000)))
    read = source(registry, "x").read(
        [registry.proto_text("a", f"{HEAD} message E {{ reserved {numbers}; }}")]
    )
    assert read.skipped == {"bad_schema": 1}
    assert "CPU time" in read.causes


def test_a_schema_is_compiled_once_whatever_types_the_messages_name(registry, monkeypatch):
    runs = []
    compile_texts = protoc.compile_texts
    monkeypatch.setattr(files, "compile_texts", lambda *given: runs.append(1) or compile_texts(*given))
    frame = registry.proto_text("a", CUSTOMER)
    read = source(registry, "id").read([frame[:5] + bytes([2, 2 * index]) for index in range(50)])
    assert (read.items, read.skipped, len(runs)) == (["0"], {"bad_schema": 49}, 1)


@pytest.mark.parametrize("package", ["grpc_tools", "google.type"])
def test_a_missing_package_pauses_the_messages_and_is_named(registry, monkeypatch, package):
    frame = registry.proto_text("a", f'{CUSTOMER} import "google/type/money.proto";')
    ids = source(registry, "id")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, package, None)
        patch.delitem(sys.modules, "google.type.money_pb2", raising=False)
        with pytest.raises(UnavailableError, match=rf"{package}.*pip install 'sketchpipe\[protobuf\]'"):
            ids.read([frame])
    assert ids.items([frame]) == [["0"]]


def test_a_compiler_that_cannot_run_pauses_the_messages(registry, monkeypatch, tmp_path):
    monkeypatch.setattr(protoc, "gettempdir", lambda: str(tmp_path / "gone"))
    with pytest.raises(UnavailableError, match="TMPDIR"):
        source(registry, "id").read([registry.proto_text("a", CUSTOMER)])


def test_a_file_finds_its_imports_in_the_folders_above_it(tmp_path):
    (tmp_path / "shop").mkdir()
    (path := tmp_path / "shop" / "order.proto").write_text(ORDER, "utf-16")
    with pytest.raises(UsageError, match=r"schema_file: .*shop/customer.proto: File not found"):
        Source(*FIELDS, format="protobuf", schema_file=str(path))
    (tmp_path / "shop" / "customer.proto").write_text(CUSTOMER)
    assert Source(*FIELDS, format="protobuf", schema_file=str(path)).items([AN_ORDER]) == ITEMS
