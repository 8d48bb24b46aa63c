"""The targets that the fuzzer calls. A target takes any bytes, and raises only when it has found a fault."""

import gzip
import json
import re
import tempfile
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import msgpack
import zstandard

from pipeline import kernel
from pipeline.config.format import FormatConfig
from pipeline.config.load import parse_config
from pipeline.core.errors import SketchpipeError, UsageError
from pipeline.core.labels import escape, excerpt
from pipeline.decoding.inspection import infer_schema
from pipeline.decoding.times import TimeReader
from pipeline.files.binary import length_prefixed_ends, read_records
from pipeline.files.csv import read_sheet
from pipeline.files.json import read_documents
from pipeline.files.lines import read_lines
from pipeline.formats.catalog import Formats
from pipeline.formats.json import read_tolerantly
from pipeline.formats.registry.frames import frame_of, parse_frame
from pipeline.offline.format_detection import guess_format
from pipeline.offline.sample import profile_fields
from pipeline.transforms.numbers import number_text, read_number
from pipeline.transforms.regex import compile_regex
from tests.harness.clock import ManualClock
from tests.harness.decoding import Source, batch_of
from tests.kernel.both_paths import JOBS, assert_same_state

STRETCHED_BYTES = 50_000
SKETCHES = [
    {"field": ["a[]", "u"], "where": {"b[]": {"regex": r"^(\w+\s?)+$"}}},
    {"field": "a[]", "type": "f2", "weight": "w", "group_by": "u", "window": "1h"},
    {"field": "$key.a[]", "where": {"w": {"gt": 0}}},
    {"field": "r.r.u"},
    {"field": "w", "type": "missing"},
]
AVRO_TYPES = {
    "u": ["null", "string"],
    "a": {"type": "array", "items": ["null", "long", "double", {"type": "map", "values": "boolean"}]},
    "b": {"type": "array", "items": {"type": "enum", "name": "B", "symbols": ["x", "y"]}},
    "w": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    "t": {"type": "long", "logicalType": "timestamp-millis"},
    "r": ["null", "E"],
}
AVRO = {"type": "record", "name": "E", "fields": [{"name": n, "type": t} for n, t in AVRO_TYPES.items()]}
AVRO_EVENT = b"\2\2u" + b"\2\2\x0e\0" + b"\2\0\0" + b"\2\x64" + b"\x80\x10" + b"\0"
JSON_EVENT = b'{"u":"a","a":[1,"x",2.5],"b":["x y"],"w":"12","t":"2026-06-01T12:00:00Z","r":{"r":{"u":1}}}'
KERNEL_EVENT = b'{"u":"a","g":"/b","w":12,"t":1780315199000,"r":{"u":true,"r":{"u":-1.5e3}}}'
ODD_JSON = [
    rb'{"u":"\ud83d\ude00\n\u00e9","u":"\udc80","\u0067":"\\","w":-0,"r.u":1E400}',
    b'{"x":[[{"y":[NaN,"\xff"]}]],"u":18446744073709551616,"w":0.10,"g":null,"r.r":{"u":"\xc3\xa9"}}',
]
LOG_LINE = b'10.0.0.1 - ann [17/May/2015:10:05:03 +0200] "GET /a HTTP/1.1" 404 - "-" "curl \\"8\\""'
SYSLOG = [
    b"<34>Oct  1 22:14:15 h su[7]: no",
    b'<165>1 2003-10-11T22:14:15Z h a 1 I [x k="\\]"][y] \xef\xbb\xbfm',
]
CONNECT = (
    b'{"schema":{"type":"struct","fields":[{"field":"after","type":"struct","fields":[{"field":"w",'
    b'"name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}},{"field":"a","type":"array",'
    b'"items":{"name":"io.debezium.time.Date"}}]}]},"payload":{"after":{"u":"a","w":"BRM=","a":[1]}}}'
)
PACKED = msgpack.packb({"u": "a", "a": [1, b"x", 2.5], "w": 12, "t": msgpack.ExtType(0, bytes(8)), 1: {}})
DERIVED = {
    "link": {"from": "u", "apply": "url"},
    "net": {"from": "a[]", "apply": ["base64", {"subnet": [24, 48]}]},
    "words": {"first_of": ["x", "u"], "apply": [{"replace": [r"(\d+)|$", r"<\1>"]}, {"split": "/"}, "trim"]},
    "inner": {"from": "j", "apply": "json"},
    "found": {"from": "inner.l[k=1].v", "apply": {"regex": r"(?P<d>\w+)"}},
    "volume": {"product": ["w", "w", 0.5]},
}
DERIVED_EVENT = (
    rb'{"u":"http://u@[::1]:8/a/1?q=%41#f","a":["wAACBw=="],"w":1.5,"j":"{\"l\":[{\"k\":1,\"v\":\"x\"}]}"}'
)
WINDOWED = {"field": "app", "window": "1h"}
OTHER_SOURCES = {
    "syslog": ([WINDOWED, "level", "message"], {"format": "text", "pattern": "syslog", "time": "time"}),
    "logfmt": (SKETCHES, {"format": "logfmt", "time": "t", "time_format": "%d %b %H:%M %Z"}),
    "csv": (["u", "w"], {"format": "csv", "columns": ["u", "w"]}),
    "msgpack": (SKETCHES, {"format": "msgpack", "time": "t"}),
    "connect": (SKETCHES, {"envelope": "debezium"}),
    "split": (["u"], {"split": "lines"}),
    "lengths": (["u"], {"split": "length_prefixed", "frame": "glue"}),
    "derived": (["link.query.q", "link.host", "net", "words[]", "found.d", "volume"], {"fields": DERIVED}),
}
CONFIG = b"""name: a
sources:
  - topics: [^a.*]
    sketches:
      - &s {name: s, type: distinct, field: "a[].b", window: 1h30m, where: {x: {not: {gt: 1e3}}}}
      - {<<: *s, name: t, group_by: {g: $key}}
"""


def stretched(data):
    """Repeats a piece of one input in 32, since a cost that grows too fast shows only in long inputs.

    A checksum chooses, so that the fuzzer cannot come to prefer these slow inputs.
    """
    choice, length, start = (crc32(data) >> shift for shift in (0, 8, 16))
    start %= len(data) + 1
    piece = data[start : start + 1 + length % 8]
    if choice % 32 or not piece:
        return data
    return data[:start] + piece * (STRETCHED_BYTES // len(piece)) + data[start:]


def as_text(data):
    return data.decode(errors="surrogateescape")


def number(data):
    if (read := read_number(as_text(data))) is not None:
        assert Decimal(number_text(read)) == read


def time(data):
    """Checks that a time reads the same in bulk, in a column of one form, as a value at a time."""
    read = TimeReader(ManualClock())
    for value in (as_text(data), read_tolerantly(data, "utf-8")):
        alone, mixed = read([value])[0], read([value, None])[0]
        assert alone == mixed or max(alone, mixed) < 0


@cache
def source_of(name):
    if name == "json":
        return Source(*SKETCHES, time="t")
    if name == "combined":
        return Source("path", {"field": "client", "window": "1h"}, format="text", pattern=name, time="time")
    if name in OTHER_SOURCES:
        fields, keys = OTHER_SOURCES[name]
        return Source(*fields, **keys)
    if name == "pattern":
        return Source("u", "w", format="text", pattern=r"\b(?P<u>(\w+\s?)+)=(?P<w>\d+)?$")
    with tempfile.TemporaryDirectory() as folder:
        schema = Path(folder, "event.avsc")
        schema.write_text(json.dumps(AVRO))
        return Source(*SKETCHES, format="avro", schema_file=str(schema), time="t")


def messages_of(name, good):
    def target(data):
        """Checks that the message counts the same alone as after another."""
        source = source_of(name)
        apart = zip(source.read_each([good], [good]), source.read_each([data], [data]), strict=True)
        for (first, second), both in zip(apart, source.read_each([good, data], [good, data]), strict=True):
            assert both.items == first.items + second.items
            assert both.skipped == first.skipped + second.skipped

    return target


def both_paths(data):
    """Checks that the kernel and Python leave the same state."""
    if kernel.is_on:
        assert_same_state(list(JOBS)[crc32(data) % len(JOBS)], [[KERNEL_EVENT, data]])


def frames(data):
    for with_indexes in (False, True):
        if frame := frame_of(data, with_indexes):
            assert data.startswith(frame)
            assert frame_of(frame, with_indexes) == frame
            assert bool(parse_frame(frame).message_indexes) == with_indexes


def fields(data):
    """Checks what `init`, the hints and the log make of a message."""
    profile_fields(
        infer_schema(Formats(None, ManualClock()), FormatConfig(), [batch_of([data])]), None, ManualClock()
    )
    for shown in map(excerpt, (data, read_tolerantly(data, "utf-8"))):
        assert len(shown) < 500
        assert escape(shown) == shown


def files_of(read):
    def outcome(chunks):
        try:
            return list(read(iter(chunks)))
        except SketchpipeError as error:
            return str(error)

    def target(data):
        """Checks that where the chunks end changes nothing."""
        middle = len(data) // 2
        assert outcome([data]) == outcome([data[:middle], data[middle:]])

    return target


def numbered_lines(chunks):
    return [pair for numbers, lines in read_lines(chunks) for pair in zip(numbers, lines, strict=True)]


def config(data):
    """Parses only the beginning: a config is the operator's own, and PyYAML is quadratic in open brackets."""
    with suppress(UsageError), warnings.catch_warnings(action="ignore"):
        parse_config(as_text(data[:400]))


def assert_same_as_python(pattern, text):
    expected = re.search(pattern, text)
    plain, capturing = compile_regex(pattern), compile_regex(pattern, captures=True)
    assert bool(plain.search(text)) == bool(expected)
    assert bool(plain.match(text)) == bool(re.match(pattern, text))
    found = capturing.search(text)
    groups = found and {name: capturing.group(name, [found])[0] for name in capturing.names}
    assert groups == (expected and expected.groupdict())


def regex(data):
    """Compares a pattern's matches with Python's. Pattern and text are kept short, for Python's sake."""
    pattern, _, text = as_text(data).partition("\0")
    pattern = pattern[:40]
    with warnings.catch_warnings(action="ignore"):
        try:
            compile_regex(pattern)
        except ValueError:
            return
        if not re.search(r"\d\d", pattern):
            assert_same_as_python(pattern, text[:6])
    compile_regex.cache_clear()


class Target(NamedTuple):
    """A function to fuzz, and the good inputs to begin from."""

    run: Callable[[bytes], None]
    seeds: list[bytes]


TARGETS = {
    "number": Target(number, [b"-12.50e+3", b"1x", b".5"]),
    "time": Target(time, [b"2026-06-01T12:00:00.123+02:00", b"1780315200", b"2026-06-01 12:00", b"1.7e9"]),
    "json": Target(messages_of("json", JSON_EVENT), [JSON_EVENT, b"[%s,{}]" % JSON_EVENT]),
    "combined": Target(messages_of("combined", LOG_LINE), [LOG_LINE]),
    "pattern": Target(messages_of("pattern", b"a b=1"), ["é b=1".encode()]),
    "avro": Target(messages_of("avro", AVRO_EVENT), [AVRO_EVENT, AVRO_EVENT[:-1] + b"\2" + AVRO_EVENT]),
    **{
        name: Target(messages_of(name, seeds[0]), seeds)
        for name, seeds in {
            "syslog": SYSLOG,
            "logfmt": [b'u="a \\"b\\u00e9" w=1 t="3 Mar 10:00 CET" a\nu=b'],
            "csv": [b'a,1\r\n"b\n""",2'],
            "msgpack": [PACKED, PACKED * 2],
            "connect": [CONNECT],
            "split": [b'{"u":1}\r\n{"u":2}{}', gzip.compress(b"{}\n{}", mtime=0), zstandard.compress(b"{}")],
            "lengths": [b"\3\0" + bytes(16) + b"\2{}\2{}", b"\3\5" + bytes(16) + zlib.compress(b"\2{}")],
            "derived": [DERIVED_EVENT],
        }.items()
    },
    "kernel": Target(both_paths, [KERNEL_EVENT, *ODD_JSON]),
    "shapes": Target(
        lambda data: guess_format(data, None, "utf-8"), [*SYSLOG, PACKED, b"\5\n\3ann", b"YT1iIGM9ZA=="]
    ),
    "records": Target(
        files_of(lambda chunks: read_records(chunks, "file", length_prefixed_ends)), [b"\1a\2bc"]
    ),
    "frames": Target(frames, [b"\0\0\0\0\7\4\2\0", b"\1" + bytes(17)]),
    "fields": Target(fields, [JSON_EVENT]),
    "lines": Target(files_of(numbered_lines), [b"a\n\n b\r\n"]),
    "documents": Target(
        files_of(lambda chunks: read_documents(chunks, "file")), [b'/* a */ [{"a": "]\\""}, // b\n 1, "x"]']
    ),
    "sheet": Target(
        files_of(lambda chunks: read_sheet(chunks, "file", ["u"])), [b'title\nu,w\n"a\n""b",1\nx","\nc,2,3\n']
    ),
    "config": Target(config, [CONFIG]),
    "regex": Target(
        regex, [b"(?i)\\b(?P<a>\\w+?|[^a-c])*$\0ab \xc3\xa9\n", b"(?m)^(?P<a>a{1,2})(b|)\0\naab"]
    ),
}
