"""Samples, shows the fields on standard error, and writes the config."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipeline.commands.place import Place, as_yaml, variable_for
from pipeline.config.format import TEXTUAL, WITH_SCHEMA
from pipeline.core.clock import SystemClock
from pipeline.core.errors import UsageError
from pipeline.core.messages import Messages, Partition
from pipeline.files.chunks import file_size
from pipeline.files.forms import read_file
from pipeline.kafka.cluster import connect
from pipeline.kafka.sampling import sample_topics
from pipeline.offline.description import describe
from pipeline.offline.detection import key_format
from pipeline.offline.profiles import Profile, choose_sketches, choose_time
from pipeline.rendering.terminal import columns, paragraph
from pipeline.rendering.wording import item_text

_FIELDS_SHOWN = 100


def init(place: Place, encoding: str, amount: int, path: Path | None) -> None:
    if path and path.exists():
        raise UsageError(f"{path} exists; remove it, or name another file")
    top, secrets = place.top_level()
    config = place.config()
    batches: Sequence[Messages]
    batches = (
        _sample_file(place.file, encoding, amount) if place.file else sample_topics(connect(config), amount)
    )
    source, profiles = describe(batches, config, "utf-8" if place.file else encoding, SystemClock())
    if encoding != "utf-8" and source["format"] in TEXTUAL:
        source["encoding"] = encoding
    if source["format"] not in WITH_SCHEMA or "schema_file" in source:
        top.pop("schema_registry", None)
    source |= key_format(batches)
    time = choose_time(profiles)
    source |= {"time": time.field} if time else {}
    text = as_yaml(top, {"topics": [place.name], **source}, choose_sketches(profiles))
    _show(profiles, sum(map(len, batches)), source)
    for key in secrets:
        print(f"Set the variable {variable_for(key)} to the value of {key}.", file=sys.stderr)
    if "schema_file" in source:
        print(
            f"Set the variable SCHEMA_FILE to the path of the {source['format']} schema. Without it no field "
            "could be seen, so the sketches count the messages' sizes: name your own fields in them.",
            file=sys.stderr,
        )
    if "columns" in source:
        print("The messages have no header, so give the columns their names.", file=sys.stderr)
    if path is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
        return
    try:
        path.write_text(text, "utf-8")
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None
    command = f"scan {path} {place.file}" if place.file else f"run {path}"
    print(f"Wrote {path}. Next: sketchpipe {command}", file=sys.stderr)


def _sample_file(name: str, encoding: str, amount: int) -> list[Messages]:
    file_size(name)
    batches: list[Messages] = []
    for batch in read_file(Partition(name, 0), encoding, ()):
        batches.append(batch.slice(0, amount))
        amount -= len(batch)
        if amount <= 0:
            break
    return batches


def _show(profiles: list[Profile], messages: int, source: dict[str, Any]) -> None:
    rows = [("field", "present", "distinct", "most frequent")]
    for one in profiles[:_FIELDS_SHOWN]:
        [(item, _)] = one.counts.most_common(1)
        rows.append((one.field, f"{min(one.presence, 1):.0%}", f"{len(one.counts):,}", item_text(item)))
    heading = f"Sampled {messages:,} messages. " + ", ".join(f"{k}: {v}" for k, v in source.items())
    more = [f"and {len(profiles) - _FIELDS_SHOWN:,} more"] if len(profiles) > _FIELDS_SHOWN else []
    print(*paragraph(heading), "", *columns(rows, text=(0, 3)), *more, "", sep="\n", file=sys.stderr)
