"""Tests files as people and spreadsheets save them."""

import csv
import gzip
import io
import json
import tracemalloc

import pytest

from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.errors import SketchpipeError
from pipeline.core.limits import MAX_MESSAGE_BYTES
from pipeline.core.messages import Partition
from pipeline.files import forms
from pipeline.files.forms import read_file
from pipeline.offline.scan import scan
from tests.harness.product import ROOT, sketchpipe, write_config

USERS = ["Zoë", 'a,b;"c"\t]}\\', "Zoë", "two\nlines", None]
EVENTS = [{"id": number, "user": user, "page": "/"} for number, user in enumerate(USERS)]
COUNTS = {"Zoë": 2, USERS[1]: 1, "two\nlines": 1}
LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)


def sheet(separator=",", **options):
    writer = csv.DictWriter(
        out := io.StringIO(), EVENTS[0], delimiter=separator, lineterminator="\n", **options
    )
    writer.writeheader()
    writer.writerows(EVENTS)
    return out.getvalue()


FORMS = {
    "lines.jsonl": LINES,
    "blank-lines.json": "\n \n" + LINES.replace("}\n", "}\n\n").rstrip(),
    "array.json": json.dumps(EVENTS, ensure_ascii=False),
    "indented-array.json": json.dumps(EVENTS, indent=2),
    "array-by-line.json": "[\n" + LINES.replace("}\n", "},\n") + "]\n",
    "commented.json": "// export\n/* of [all] */\n" + json.dumps(EVENTS, indent=2),
    "indented-records.json": "\n".join(json.dumps(event, indent=2) for event in EVENTS),
    "commas.csv": sheet(),
    "quoted.csv": sheet(quoting=csv.QUOTE_ALL),
    "semicolons.csv": sheet(";"),
    "tabs.tsv": sheet("\t"),
    "declared.csv": "sep=:\n" + sheet(":"),
    "titled.csv": "Visits, by user;;\nuser;;\n;;\n\n" + sheet(";") + ";;\n\n",
    "spaced-header.csv": sheet().replace("id,user,page", "id, user ,page,"),
}


@pytest.fixture
def scanned(tmp_path):
    """Gives the counts of the items, and of the skips."""

    def scan_file(name, data, field="user", **source):
        (path := tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        sketch = {"name": "s", "type": "heavy_hitters", "field": field}
        report = scan(
            load_config(write_config(tmp_path, [sketch], source=source)),
            [str(path)],
            None,
            False,
            False,
            SystemClock(),
        )
        readings = [reading for group in report.answers[0].groups for reading in group.answer.readings]
        counts = {
            reading.labels["item"]: reading.estimate.value for reading in readings if "item" in reading.labels
        }
        return counts, {reason: amount for (_, reason), amount in report.skipped.items()}

    return scan_file


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_counts_however_it_is_saved(scanned, name):
    text = FORMS[name]
    saved = [text.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")]
    saved += [text.replace("\n", "\r\n"), text.replace("\n", "\r"), gzip.compress(saved[2])]
    for data in saved:
        assert scanned(name, data) == (COUNTS, {"no_item": 1}), data
    assert scanned("no-suffix", text) == (COUNTS, {"no_item": 1})
    assert scanned(name, text.encode("cp1252"), encoding="cp1252") == (COUNTS, {"no_item": 1})


@pytest.mark.parametrize("name", FORMS)
def test_a_chunk_may_end_anywhere(scanned, monkeypatch, name):
    whole = forms.read_bytes

    def bytewise_after_the_head(*arguments):
        [data] = whole(*arguments)
        yield data[:60]
        yield from (data[index : index + 1] for index in range(60, len(data)))

    monkeypatch.setattr(forms, "read_bytes", bytewise_after_the_head)
    assert scanned(name, FORMS[name]) == (COUNTS, {"no_item": 1})


@pytest.mark.parametrize("name", ["lines.jsonl", "array.json", "commas.csv"])
def test_a_code_page_that_is_not_named_is_never_guessed(scanned, caplog, name):
    counts, skipped = scanned(name, FORMS[name].encode("cp1252"))
    assert (sum(counts.values()), skipped) == (2, {"invalid_encoding": 2, "no_item": 1})
    assert "set `encoding`" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "reason", "location"),
    [
        ("a.jsonl", '{"user": "x\n{"user": "a"}\n\n{"user": "b"}', "invalid_json", "line 1"),
        ("a.json", '[{"user": "a"}, {"user": x}, {"user": "b"}]', "invalid_json", "record 2"),
        ("a.json", '[{"user": "a"}, {\n"user": "x\n}, {"user": "b"}]', "invalid_json", "record 2"),
        ("a.json", '[{"user": "a"}, 7, {"user": "b"}]', "not_an_object", "record 2"),
        ("a.csv", 'user,n\na,1\n"x,2\nb,"3"\n', "bad_row", "line 3"),
        ("a.csv", 'user,n\n"x,2\na,1\nb,3\n', "bad_row", "line 2"),
        ("a.csv", "user,n\na,1\nx,y,2\nuser,n\nb\n", "bad_row", "line 3"),
        ("a.jsonl", '{"user": "a"}\n{"user": "b"}\n{"user": "LONG"}', "too_large", "line 3"),
    ],
)
def test_damage_costs_one_record_and_is_located(scanned, caplog, name, text, reason, location):
    text = text.replace("LONG", "x" * (MAX_MESSAGE_BYTES + 2**21))
    assert scanned(name, text) == ({"a": 1, "b": 1}, {reason: 1})
    assert f"{name} {location} ({reason})" in caplog.text


def test_tsv_with_no_quoting_keeps_its_quotes(scanned):
    assert scanned("a.tsv", 'user\tn\n"Al" Y\t1\n"b\t2\nc\t3\n') == ({'"Al" Y': 1, '"b': 1, "c": 1}, {})


def test_a_spreadsheet_s_booleans_are_those_of_json(scanned):
    assert scanned("a.csv", "user\nTRUE\nTrue\ntrue\nFALSE\n") == ({"true": 3, "false": 1}, {})


def test_spaces_after_separators_are_dropped_only_if_the_header_has_them(scanned):
    assert scanned("a.csv", 'n, user\n1, "a, b"\n2, c\n') == ({"a, b": 1, "c": 1}, {})
    assert scanned("a.csv", "n,user\n2, c\n") == ({" c": 1}, {})


@pytest.mark.parametrize(
    ("name", "text"), [("a.jsonl", ""), ("a.json", "[]"), ("a.csv", ""), ("a.csv", "user\n")]
)
def test_an_empty_file_is_named(scanned, caplog, name, text):
    assert scanned(name, text)[0] == {}
    assert f"{name} holds no messages" in caplog.text


def test_a_file_of_one_column_is_not_split(scanned):
    assert scanned("a.csv", "user\na;b\nc;d\n") == ({"a;b": 1, "c;d": 1}, {})


@pytest.mark.parametrize(
    ("name", "data", "mend"),
    [
        ("a.json", b'[{"user": "a"}, {"user"', "record 2: the file ends in mid-JSON"),
        ("a.json", b'[{"user": "a"},', "record 2: the file ends in mid-JSON"),
        ("a.gz", gzip.compress(LINES.encode())[:-9], "cannot be read"),
        ("a.xlsx", b"PK\x03\x04", "save it as CSV"),
        ("a.csv", b"user,user\na,b\n", "line 1: two columns are called user"),
    ],
    ids=["cut record", "cut array", "cut gzip", "workbook", "two columns"],
)
def test_a_file_that_cannot_be_read_to_its_end_is_an_error(scanned, name, data, mend):
    with pytest.raises(SketchpipeError, match=mend):
        scanned(name, data)


def test_the_config_of_an_avro_topic_scans_its_export(scanned, tmp_path):
    (tmp_path / "event.avsc").write_text('"string"')
    assert scanned("a.jsonl", LINES, format="avro", schema_file="event.avsc")[0] == COUNTS


def test_a_file_that_is_mostly_skipped_is_named_loudly(scanned, caplog):
    scanned("a.jsonl", "oops\n" * 6 + LINES)
    assert "a.jsonl IS SKIPPED: 6 in 11 messages, mainly as invalid_json" in caplog.text
    caplog.clear()
    scanned("a.jsonl", "oops\n" * 5 + LINES)
    assert "IS SKIPPED" not in caplog.text


@pytest.mark.parametrize("name", ["lines.jsonl", "titled.csv"])
def test_a_field_that_is_never_found_is_named_with_the_nearest(scanned, caplog, name):
    scanned(name, FORMS[name], field="User")
    [line] = caplog.messages
    assert line.startswith("FIELD NOT FOUND: none of 5 events in ")
    assert line.endswith("has User; did you mean user?")


@pytest.mark.parametrize(
    ("start", "record", "end"),
    [("", '{"user": "%s"}\n', ""), ("[", '{"user": "%s"},', "]"), ("user,n\n", "%s,1\n", "")],
)
def test_memory_does_not_grow_with_the_file(tmp_path, start, record, end):
    def peak(records):
        (path := tmp_path / "events").write_text(start + record % ("x" * 4000) * records + end)
        tracemalloc.start()
        assert sum(map(len, read_file(Partition(str(path), 0), "utf-8", ["user"]))) == records
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(8000) < 1.2 * peak(2000)


def test_the_command_reads_a_spreadsheet_from_a_pipe(tmp_path):
    options = {"input": FORMS["titled.csv"], "encoding": "cp1252"}
    done = sketchpipe("scan", write_config(tmp_path), "-", "--encoding", "cp1252", "-o", "json", **options)
    assert json.loads(done.stdout)["sketches"][0]["groups"][0]["items"] == 4


def test_a_real_access_log_has_its_known_clients(test_data):
    config = load_config(ROOT / "config" / "access-log.yaml")
    report = scan(
        config, [str(test_data / "apache-access" / "access.log.gz")], None, True, False, SystemClock()
    )
    [clients] = report.answers[0].groups
    [reading] = clients.answer.readings
    assert (clients.items, reading.exact, report.skipped) == (10_000, 1753, {})
    assert reading.estimate.lower <= 1753 <= reading.estimate.upper
