"""`sketchpipe init`: samples messages, shows their fields on standard error, and writes a config."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipeline.commands.input_options import InputOptions, as_yaml, variable_for
from pipeline.config.format import TEXTUAL, WITH_SCHEMA
from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import UsageError
from pipeline.core.messages import Messages, Partition
from pipeline.files.chunks import file_size
from pipeline.files.forms import read_file
from pipeline.kafka.cluster import connect
from pipeline.kafka.input_topics import require_input_topics
from pipeline.kafka.offset_ranges import sample_topics
from pipeline.kafka.settings import Connection
from pipeline.offline.format_detection import detect_key_format
from pipeline.offline.sample import Profile, choose_sketches, choose_time, describe
from pipeline.rendering.terminal import columns, paragraph
from pipeline.rendering.wording import item_text

_FIELDS_SHOWN = 100


def init(options: InputOptions, encoding: str, amount: int, path: Path | None, clock: Clock) -> None:
    """Samples `amount` messages, and writes a config for them to `path` or to standard output."""
    if path and path.exists():
        raise UsageError(f"{path} exists; remove it, or name another file")
    top, secrets = options.top_level()
    config = options.config()
    batches = (
        _sample_file(options.file, encoding, amount) if options.file else _sample_topic(config, amount, clock)
    )
    source, profiles = describe(batches, config, "utf-8" if options.file else encoding, clock)
    if encoding != "utf-8" and source["format"] in TEXTUAL:
        source["encoding"] = encoding
    if source["format"] not in WITH_SCHEMA or "schema_file" in source:
        top.pop("schema_registry", None)
    source |= detect_key_format(batches)
    time = choose_time(profiles)
    source |= {"time": time.field} if time else {}
    text = as_yaml(top, {"topics": [options.name], **source}, choose_sketches(profiles))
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
    command = f"scan {path} {options.file}" if options.file else f"run {path}"
    print(f"Wrote {path}. Next: sketchpipe {command}", file=sys.stderr)


def _sample_topic(config: Config, amount: int, clock: Clock) -> Sequence[Messages]:
    cluster = connect(Connection.of(config), clock)
    return sample_topics(cluster, require_input_topics(cluster, config, clock), amount, clock)


def _sample_file(name: str, encoding: str, amount: int) -> Sequence[Messages]:
    # This refuses a file that cannot be read, in plain words.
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
    for profile in profiles[:_FIELDS_SHOWN]:
        [(item, _)] = profile.counts.most_common(1)
        rows.append(
            (profile.field, f"{min(profile.presence, 1):.0%}", f"{len(profile.counts):,}", item_text(item))
        )
    heading = f"Sampled {messages:,} messages. " + ", ".join(f"{k}: {v}" for k, v in source.items())
    more = [f"and {len(profiles) - _FIELDS_SHOWN:,} more"] if len(profiles) > _FIELDS_SHOWN else []
    print(*paragraph(heading), "", *columns(rows, text=(0, 3)), *more, "", sep="\n", file=sys.stderr)
