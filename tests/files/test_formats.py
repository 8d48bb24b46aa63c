"""Tests files that are read for a source that names its format."""

import gzip

import msgpack
import pytest

from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.errors import UsageError
from pipeline.files import chunks
from pipeline.offline.scan import scan
from tests.harness.product import write_config

CSV = {"format": "csv", "columns": ["note", "user"], "delimiter": ";"}
PACKED = b"".join(msgpack.packb({"user": name}) for name in ("ann", "bo"))


def scanned(folder, name, content, source):
    (path := folder / name).write_bytes(content)
    config = load_config(
        write_config(folder, [{"name": "n", "type": "distinct", "field": "user"}], source=source)
    )
    report = scan(config, [str(path)], None, False, False, SystemClock())
    return report.answers[0].groups[0].items, {reason: n for (_, reason), n in report.skipped.items() if n}


@pytest.mark.parametrize(
    ("name", "content", "source", "skipped"),
    [
        ("a.csv", 'Note;User\r\n"x;\r\ny";ann\r\n;bo\r\n'.encode("utf-16"), CSV, {"header_row": 1}),
        ("a.csv", b"x;ann\n;\n\n;bo\n", CSV, {"no_item": 1}),
        ("a.gz", gzip.compress(PACKED + b"\x81\xa1"), {"format": "msgpack"}, {"invalid_msgpack": 1}),
        ("a.bin", b'\x0a{"user":1}' * 2 + b"\x0a{", {"split": "length_prefixed"}, {"bad_length": 1}),
        ("export.jsonl", b'{"user":1}\n{"user":2}', {"format": "msgpack", "unwrap": "base64"}, {}),
    ],
    ids=lambda value: ascii(value)[:15],
)
def test_a_file_is_read_as_its_topic_would_be(name, content, source, skipped, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "BATCH_BYTES", 16)
    assert scanned(tmp_path, name, content, source) == (2, skipped)


def test_a_header_that_contradicts_the_columns_is_refused(tmp_path):
    with pytest.raises(UsageError, match="line 1: the header has the columns in another order"):
        scanned(tmp_path, "a.csv", b"user;note\nann;x\n", CSV)
