"""Tells the form of a file from its name and its beginning, and picks the reader for that form."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Literal, TypeVar

from pipeline.config.format import FormatConfig
from pipeline.core.messages import Partition
from pipeline.files.batches import FileMessages, NumberedBatch, in_batches
from pipeline.files.binary import length_prefixed_ends, message_pack_ends, read_records
from pipeline.files.chunks import as_utf8, read_bytes
from pipeline.files.csv import find_layout, read_bare_rows, read_sheet, text_lines
from pipeline.files.json import read_documents
from pipeline.files.lines import read_lines
from pipeline.formats.binary import begins_with_map
from pipeline.transforms.patterns import BUILT_IN, compile_pattern

# A message on each line; JSON that is not one record a line; or CSV with a header.
Form = Literal["lines", "documents", "sheet"]
ConfigT = TypeVar("ConfigT", bound=FormatConfig)
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_SHEET_SUFFIXES = (".csv", ".tsv", ".tab")
_HEAD_LINES = 100
# The beginning of a line of logfmt.
_PAIRS = re.compile(rb'[\w.]+=(?:"[^"]*"|\S*) [\w.]+=')
# The beginning of a JSON array, or of a comment before one. A bracket alone does not tell, since log lines
# begin with [INFO] or a [time].
_ARRAY = re.compile(rb'\[\s*(?:[{["\]]|$)|/\*')


def source_for_files(source: ConfigT, names: Sequence[str]) -> ConfigT:
    """Returns the source with the format in which these files reach the decoder.

    That is in UTF-8, and as JSON where they are an export of a binary topic.
    """
    is_export = all(_suffix(name) in (*_JSON_SUFFIXES, *_SHEET_SUFFIXES) for name in names)
    is_textual = source.format in ("text", "logfmt", "csv")
    if (source.unwrap or _is_binary(source)) and (is_textual or not is_export):
        return source
    if is_textual:
        return source.model_copy(update={"encoding": "utf-8"})
    unset = dict.fromkeys(("unwrap", "frame", "split", "schema_file", "message_type"))
    return source.model_copy(update=unset | {"format": "json", "encoding": "utf-8"})


def _is_binary(format_config: FormatConfig) -> bool:
    """Whether the format's events tell where they end, so that a file can hold them as they are."""
    is_bare = not format_config.unwrap and not format_config.frame
    return is_bare and (format_config.format == "msgpack" or format_config.split == "length_prefixed")


def read_file(
    partition: Partition,
    encoding: str,
    fields: Collection[str],
    on_progress: Callable[[int], None] = lambda _: None,
    format_config: FormatConfig | None = None,
) -> Iterator[FileMessages]:
    """Yields the file that the partition's topic names, in batches.

    `on_progress` gets the number of bytes of each read. `format_config` is a result of `source_for_files`.
    If it is JSON or None, the form is told from the file, with the help of `fields`: the top-level names
    that will be looked for in its records.
    """
    name = partition.topic
    chunks = read_bytes(name, on_progress)
    head = next(chunks, b"")
    chunks = chain([head], chunks)
    batches: Iterator[NumberedBatch]
    unit = "line"
    if ends_in := _record_ends(head, format_config):
        batches, unit = in_batches(read_records(chunks, name, ends_in)), "record"
    else:
        chunks = as_utf8(chunks, name, "utf-8" if format_config and format_config.unwrap else encoding)
        head = next(chunks, b"")
        chunks = chain([head], chunks)
        guesses_form = format_config is None or (format_config.format == "json" and not format_config.unwrap)
        form = _form_of(name, head, fields) if guesses_form else "lines"
        if form == "documents":
            batches, unit = in_batches(read_documents(chunks, name)), "record"
        elif form == "sheet":
            batches = in_batches(read_sheet(chunks, name, fields))
        elif format_config and format_config.format == "csv" and not format_config.unwrap:
            batches = in_batches(
                read_bare_rows(chunks, name, format_config.columns or (), format_config.delimiter)
            )
        else:
            batches = read_lines(chunks)
    for numbers, payloads in batches:
        yield FileMessages(partition, unit, numbers, payloads)


def _record_ends(head: bytes, format_config: FormatConfig | None) -> Callable[[bytes], list[int]] | None:
    """Returns the function that finds the ends of a binary file's records, or None for a file of text."""
    if format_config is None:
        return message_pack_ends if begins_with_map(head) and message_pack_ends(head) else None
    if not _is_binary(format_config):
        return None
    return length_prefixed_ends if format_config.split else message_pack_ends


def _suffix(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix


def _form_of(name: str, head: bytes, fields: Collection[str]) -> Form:
    """Guesses the form of a file of text from its name and `head`, its first chunk."""
    suffix = _suffix(name)
    if suffix in _SHEET_SUFFIXES:
        return "sheet"
    first_lines = head.split(b"\n", _HEAD_LINES)[:_HEAD_LINES]
    lines = [line.strip() for line in first_lines if line.strip() and not line.startswith((b"//", b"#"))]
    object_lines = sum(line.startswith(b"{") and line.endswith(b"}") for line in lines)
    if not lines or (2 * object_lines > len(lines) and lines[0] != b"["):
        return "lines"
    if _ARRAY.match(lines[0]) or (lines[0].startswith(b"[") and suffix == ".json"):
        return "documents"
    if lines[0].startswith(b"{"):
        return "lines" if object_lines and lines[0] != b"{" else "documents"
    if object_lines or suffix in _JSON_SUFFIXES:
        return "lines"
    layout = find_layout(list(text_lines([b"\n".join(first_lines)])), fields)
    # The lines of a log may all have as many commas, too.
    is_log = any(compile_pattern(pattern).search(lines[0].decode(errors="replace")) for pattern in BUILT_IN)
    is_table = layout.is_regular and not is_log and not _PAIRS.match(lines[0])
    return "sheet" if is_table or set(fields) & set(layout.names) else "lines"
