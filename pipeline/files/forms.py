"""Tells the form of a file from its name and its beginning, and reads it so."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Literal, TypeVar

from pipeline.config.format import FormatConfig
from pipeline.core.messages import Partition
from pipeline.files.batches import FileMessages, Numbered, in_batches
from pipeline.files.binary import length_prefixed_ends, message_pack_ends, read_records
from pipeline.files.chunks import as_utf8, read_bytes
from pipeline.files.csv import find_layout, read_bare_rows, read_sheet, text_lines
from pipeline.files.json import read_documents
from pipeline.files.lines import read_lines
from pipeline.formats.binary import begins_with_map
from pipeline.transforms.patterns import BUILT_IN, compile_pattern

Form = Literal["lines", "documents", "sheet"]
Written = TypeVar("Written", bound=FormatConfig)
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_SHEET_SUFFIXES = (".csv", ".tsv", ".tab")
_HEAD_LINES = 100
_PAIRS = re.compile(rb'[\w.]+=(?:"[^"]*"|\S*) [\w.]+=')
# Or the comment before one. A bracket alone does not tell: log lines begin with [INFO] or a [time].
_ARRAY = re.compile(rb'\[\s*(?:[{["\]]|$)|/\*')


def as_in_files(source: Written, names: Sequence[str]) -> Written:
    """How these files reach the decoder: in UTF-8, and as JSON where they are an export of a binary topic."""
    is_export = all(_suffix(name) in (*_JSON_SUFFIXES, *_SHEET_SUFFIXES) for name in names)
    is_textual = source.format in ("text", "logfmt", "csv")
    if (source.unwrap or _is_binary(source)) and (is_textual or not is_export):
        return source
    if is_textual:
        return source.model_copy(update={"encoding": "utf-8"})
    gone = dict.fromkeys(("unwrap", "frame", "split", "schema_file", "message_type"))
    return source.model_copy(update=gone | {"format": "json", "encoding": "utf-8"})


def _is_binary(written: FormatConfig) -> bool:
    """Whether its events tell where they end, so that a file can hold them as they are."""
    is_bare = not written.unwrap and not written.frame
    return is_bare and (written.format == "msgpack" or written.split == "length_prefixed")


def read_file(
    partition: Partition,
    encoding: str,
    fields: Collection[str],
    on_progress: Callable[[int], None] = lambda _: None,
    written: FormatConfig | None = None,
) -> Iterator[FileMessages]:
    """Streams the file that the partition's topic names. `on_progress` gets each step, in bytes.

    `written` is a result of `as_in_files`. For JSON, and with none, the file's form is told from the file,
    and `fields` are the top-level names that will be looked for in its records.
    """
    name = partition.topic
    chunks = read_bytes(name, on_progress)
    head = next(chunks, b"")
    chunks = chain([head], chunks)
    batches: Iterator[Numbered]
    unit = "line"
    if ends_in := _record_ends(head, written):
        batches, unit = in_batches(read_records(chunks, name, ends_in)), "record"
    else:
        chunks = as_utf8(chunks, name, "utf-8" if written and written.unwrap else encoding)
        head = next(chunks, b"")
        chunks = chain([head], chunks)
        by_file = written is None or (written.format == "json" and not written.unwrap)
        form = _form_of(name, head, fields) if by_file else "lines"
        if form == "documents":
            batches, unit = in_batches(read_documents(chunks, name)), "record"
        elif form == "sheet":
            batches = in_batches(read_sheet(chunks, name, fields))
        elif written and written.format == "csv" and not written.unwrap:
            batches = in_batches(read_bare_rows(chunks, name, written.columns or (), written.delimiter))
        else:
            batches = read_lines(chunks)
    for numbers, payloads in batches:
        yield FileMessages(partition, unit, numbers, payloads)


def _record_ends(head: bytes, written: FormatConfig | None) -> Callable[[bytes], list[int]] | None:
    if written is None:
        return message_pack_ends if begins_with_map(head) and message_pack_ends(head) else None
    if not _is_binary(written):
        return None
    return length_prefixed_ends if written.split else message_pack_ends


def _suffix(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix


def _form_of(name: str, head: bytes, fields: Collection[str]) -> Form:
    suffix = _suffix(name)
    if suffix in _SHEET_SUFFIXES:
        return "sheet"
    first_lines = head.split(b"\n", _HEAD_LINES)[:_HEAD_LINES]
    lines = [line.strip() for line in first_lines if line.strip() and not line.startswith((b"//", b"#"))]
    records = sum(line.startswith(b"{") and line.endswith(b"}") for line in lines)
    if not lines or (2 * records > len(lines) and lines[0] != b"["):
        return "lines"
    if _ARRAY.match(lines[0]) or (lines[0].startswith(b"[") and suffix == ".json"):
        return "documents"
    if lines[0].startswith(b"{"):
        return "lines" if records and lines[0] != b"{" else "documents"
    if records or suffix in _JSON_SUFFIXES:
        return "lines"
    layout = find_layout(list(text_lines([b"\n".join(first_lines)])), fields)
    # The lines of a log may all have as many commas, too.
    is_log = any(compile_pattern(one).search(lines[0].decode(errors="replace")) for one in BUILT_IN)
    is_table = layout.is_regular and not is_log and not _PAIRS.match(lines[0])
    return "sheet" if is_table or set(fields) & set(layout.names) else "lines"
