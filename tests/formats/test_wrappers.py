"""Tests wrappers, compression, and several events in a message."""

import base64
import gzip
import zlib

import msgpack
import pytest
import zstandard

from pipeline.counting.skips import SkipLog
from pipeline.decoding.source import SourceBatch
from pipeline.formats import binary, csv, sub_batches
from tests.harness.clock import ManualClock
from tests.harness.decoding import Source, batch_of, peak_of
from tests.shapes.cases import write_schemas

A, B = b'{"u":"a"}', b'{"u":"b"}'
LINES = {"format": "text", "pattern": r"^u=(?P<u>\w+)$", "split": "lines"}
GLUE = b"\3\0" + bytes(16)
CSV = {"format": "csv", "columns": ["n", "u"]}


def gzipped(data):
    """Compresses with no timestamp: the bytes name a test, and all pytest workers must agree on names."""
    return gzip.compress(data, mtime=0)


@pytest.mark.parametrize(
    ("keys", "message", "skipped"),
    [
        ({}, A + B, {}),
        ({}, b"{}" + A + b"\n" + B, {"no_item": 1}),
        ({}, A + b"\r\n\r\n" + B + b"\r\n", {}),
        ({}, b"\x1e" + A + b"\n\x1e" + B + b"\n", {}),
        ({}, b'{\n "u": "a"\n}\n{\n "u": "b"\n}', {}),
        ({}, A + b'\n{"u":"cut\nnoise\n' + B, {"invalid_json": 2}),
        ({}, A + B + b'{"u":', {"invalid_json": 1}),
        ({}, gzipped(A + b"\n") + gzipped(B), {}),
        ({}, gzipped(A + B) + bytes(9), {}),
        ({}, zstandard.compress(A + B) + b"\n", {}),
        ({}, zstandard.compress(A) + zstandard.ZstdCompressor(write_content_size=False).compress(B), {}),
        ({"split": "lines"}, b"[%s]\n?\n?\n%s" % (A, B), {"invalid_json": 2}),
        ({"split": "length_prefixed"}, b"\x09" + A + b"\x09" + B + b"\x09{", {"bad_length": 1}),
        ({"unwrap": "base64"}, base64.encodebytes(gzipped(A + b" " * 99 + B)), {}),
        ({"frame": "glue"}, b"\3\5" + bytes(16) + zlib.compress(A + B), {}),
        (LINES, b"u=a\r\n\r\nnoise\r\nu=b\r\n", {"no_match": 1}),
        (LINES, "u=a\r\nĊ\nu=b".encode("utf-16"), {"no_match": 1}),
        (LINES | {"encoding": "cp037"}, "u=a\nu=b".encode("cp037"), {}),
        (CSV | {"delimiter": "\t"}, b'"x" y\ta\r\n2\tb\r\n', {}),
        (CSV, b"1,a\nu,n\nc,3\nn,u\n2,b", {"header_row": 2, "bad_row": 1}),
        ({"format": "msgpack"}, msgpack.packb([{"u": "a"}]) + msgpack.packb([{"u": "b"}]), {}),
        (
            {"format": "msgpack"},
            msgpack.packb(
                [{"u": "a", "t": msgpack.Timestamp(2**62)}, {"u": "b"}, {"u": msgpack.Timestamp(2**62)}]
            ),
            {"out_of_range": 1},
        ),
        (LINES, zstandard.compress(b"u=a\nu=b"), {}),
        ({"format": "logfmt"}, b'x="u=no \\" u=no" u=a\r\nprose\nu="\\u0062" u', {"invalid_logfmt": 1}),
        ({"format": "logfmt"}, b'u=a x="cut\nu="cut\nu=b', {"invalid_logfmt": 1}),
        (CSV, b'N, u \r\n"1,\n""",a\r\n1;x\r\n"open,x\r\n2,b,\r\n', {"header_row": 1, "bad_row": 2}),
        ({"format": "msgpack"}, msgpack.packb([{"u": b"a"}, 1, {b"u": "b", 1: 2}]), {"not_an_object": 1}),
        ({"format": "msgpack"}, b"\x81\xa1u\xa1a\x81\xa1u\xa1b\xdd\xff\xff\xff\xff", {"invalid_msgpack": 1}),
    ],
    ids=lambda value: ascii(value)[:25],
)
def test_every_event_of_a_message_counts_and_a_bad_one_costs_only_itself(keys, message, skipped):
    read = Source(["$key", "u"], **keys).read([None, message, message], [b"0", b"1", b"2"])
    assert read.items == ["1|a", "1|b", "2|a", "2|b"]
    assert read.skipped == {"tombstone": 1} | {reason: 2 * amount for reason, amount in skipped.items()}


@pytest.mark.parametrize(
    ("keys", "message", "reason", "cause"),
    [
        ({}, b'{"list": [\n{"u":"a"},\n{"u":"b"}\n', "invalid_json", "not JSON"),
        ({}, gzipped(A)[:-3], "bad_compression", "cut short"),
        ({}, zstandard.compress(A)[:-1], "bad_compression", "cut short"),
        ({}, zlib.compress(A), "invalid_json", "compressed with zlib"),
        ({}, base64.b64encode(A), "invalid_json", "unwrap: base64"),
        ({}, GLUE + A, "invalid_json", "frame: glue"),
        ({}, msgpack.packb({"u": 1}), "invalid_json", "format: msgpack"),
        ({"format": "msgpack"}, A, "invalid_msgpack", "not MessagePack"),
        ({"unwrap": "base64"}, A, "invalid_base64", "`unwrap`"),
        ({"frame": "apicurio"}, A, "bad_frame", "`frame`"),
        (CSV, b"u,n", "header_row", "another order"),
        ({}, (A + b"\n") * 10_001, "too_many_elements", "10,000"),
        (LINES, b"u=a\n" * 10_001, "too_many_elements", "10,000"),
        ({"split": "length_prefixed"}, bytes(10_001), "too_many_elements", "10,000"),
    ],
    ids=lambda value: ascii(value)[:25],
)
def test_a_skip_names_its_cause(keys, message, reason, cause):
    read = Source("u", **keys).read([message])
    assert (read.items, read.skipped) == ([], {reason: 1})
    assert cause in read.causes


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_small_message_cannot_unpack_to_much(compress):
    source, bomb = Source("u"), compress(bytes(2**26))
    read, peak = peak_of(lambda: source.read([bomb, A]))
    assert (read.items, read.skipped) == (["a"], {"too_large": 1})
    assert peak < 48 * 2**20


@pytest.mark.parametrize(
    ("keys", "message", "skipped"),
    [
        ({"format": "msgpack"}, msgpack.packb({"u": "a", "x": [{}] * 200_000}), {"too_many_elements": 1}),
        (CSV, b"1,a" + b",xy" * 200_000, {"too_many_elements": 1}),
        ({"format": "logfmt"}, b"u=a" + b"".join(b" k%d" % n for n in range(50_000)), {}),
    ],
    ids=["msgpack", "csv", "logfmt"],
)
def test_a_message_is_not_built_into_many_times_its_size(keys, message, skipped, monkeypatch):
    for module in (binary, csv):
        monkeypatch.setattr(module, "MAX_VALUES", 1000)
    source = Source("u", **keys)
    source.read([msgpack.packb({"u": 1}), b"1,a", b"u=a"])
    read, peak = peak_of(lambda: source.read([message]))
    assert read.skipped == skipped
    assert peak < 5 * len(message)


DENSE = msgpack.packb({"u": "a", "x": [{}] * 30_000})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, zstandard.compress(A + b" " * 2**18)),
        ({"format": "msgpack"}, DENSE),
        ({"format": "msgpack"}, zstandard.compress(DENSE)),
    ],
    ids=["long", "dense", "dense and compressed"],
)
def test_many_small_messages_together_cannot_unpack_to_much(keys, message, monkeypatch):
    monkeypatch.setattr(sub_batches, "_BATCH_BYTES", 2**19)
    source, items = Source("u", **keys), []

    def feed(messages):
        batch = SourceBatch(source.decoder, messages, divisible=True)
        items.extend(batch.rows(source.decoder.source.sketches[0]).items.values)

    _, peak = peak_of(lambda: sub_batches.in_sub_batches(batch_of([message] * 16), feed))
    assert items == ["a"] * 16
    assert peak < (8 if keys else 2) * 2**20


@pytest.mark.parametrize(
    ("frame", "right", "wrong"),
    [("glue", GLUE + b"\0", GLUE + b"\1"), ("apicurio", bytes(9) + b"\7\n\5Click", bytes(9) + b"\6\n\4View")],
)
def test_a_frame_of_another_protobuf_type_is_skipped(frame, right, wrong, tmp_path):
    write_schemas(tmp_path)
    source = Source("user", format="protobuf", schema_file=str(tmp_path / "click.desc"), frame=frame)
    read = source.read([right + b"\n\3ann", wrong + b"\n\2bo"])
    assert (read.items, read.skipped) == (["ann"], {"bad_frame": 1})


def test_a_few_bad_lines_in_every_message_are_not_most_of_a_topic(caplog):
    source = Source("u", **LINES)
    messages = batch_of([b"u=a\nu=b\nnoise\nu=c"] * 100)
    batch = SourceBatch(source.decoder, messages)
    batch.rows(source.decoder.source.sketches[0])
    SkipLog(ManualClock()).record(messages, batch.skips)
    assert "got 'noise'" in caplog.text
    assert "MOST OF" not in caplog.text


def test_integers_and_the_times_of_message_pack():
    read = Source("$key", key="int").read([1, 2], [b"\xff\xff\xff\xfe", bytes(8)])
    assert (read.items, read.skipped) == (["-2"], {"invalid_key": 1})
    times = [
        msgpack.Timestamp(86_400, 250_000_000),
        msgpack.ExtType(0, (86_400 << 32 | 250_000_000).to_bytes(8)),
    ]
    read = Source("t", format="msgpack").read([msgpack.packb({"t": value}) for value in times])
    assert read.items == ["1970-01-02T00:00:00.250Z"] * 2
