"""Describes a sample for `look` and `init`: its format, its fields, and which deserve a sketch."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.config.fields import parse_field
from pipeline.config.format import TEXTUAL, FormatConfig
from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import OptionError, SketchpipeError, UsageError
from pipeline.core.messages import Messages
from pipeline.decoding.inspection import InferredSchema, infer_schema, infer_schema_of_values
from pipeline.decoding.times import TimeReader
from pipeline.formats.catalog import Formats
from pipeline.formats.items import item_text
from pipeline.offline.format_detection import detect_format
from pipeline.transforms.numbers import read_number
from pipeline.transforms.patterns import ACCESS_LOG, ACCESS_LOG_TIME

_TIME_NAME = re.compile(r"time|date|(^|[._@])(ts|at|t|when|created)($|[._])|[a-z](At|Ts)$", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i:user|visitor|customer|client|session|device|account|(^|[._])(ip|id)$)|Id$")
# Numbers outside the years 2000 to 2100 are more likely to be amounts or ids.
_PLAUSIBLE_TIMES = (946_684_800_000, 4_102_444_800_000)
_SHORT_ITEM_CHARACTERS = 100

_SIMPLE_PATH = re.compile(r"[\w@-]+(\[\])?(\.[\w@-]+(\[\])?)*")


@dataclass(frozen=True)
class Profile:
    """What a sample shows of one field."""

    field: str
    # How often each item came.
    counts: Counter[str]
    # The share of the events that have it; above 1 for the elements of arrays.
    presence: float
    is_time: bool

    @property
    def is_identifier(self) -> bool:
        """Whether the field's name suggests an id, such as that of a user or a session."""
        return bool(_IDENTIFIER.search(self.field))

    @property
    def is_label(self) -> bool:
        """Whether its values seem to name things, as opposed to measuring or describing them."""
        numbers = all(read_number(item) is not None for item in self.counts)
        short = sum(map(len, self.counts)) <= _SHORT_ITEM_CHARACTERS * len(self.counts)
        return not self.is_time and short and (self.is_identifier or not numbers)


def profile_fields(schema: InferredSchema, time_format: str | None, clock: Clock) -> list[Profile]:
    """Returns a profile of each field that has countable values, and that a config can name."""
    events = max((len(values) for name, values in schema.items() if "[]" not in name), default=1)
    profiles = []
    for name, values in schema.items():
        present = [value for value in values if value is not None]
        counts = Counter(item for item in map(item_text, present) if isinstance(item, str))
        if counts and (field := _path_for(name)):
            is_time = _is_time(name, present, TimeReader(clock, time_format))
            profiles.append(Profile(field, counts, counts.total() / events, is_time))
    return profiles


def _path_for(name: str) -> str | None:
    """Returns the path that names this field in a config, or None if no path can."""
    # The empty name is the whole value. A name that begins with $ would be taken for a part such as $key.
    field = f"$value.{name}".removesuffix(".") if name[:1] in ("", "$") else name
    try:
        parse_field(field)
    except ValueError:
        return None
    return field if field.isprintable() and "${" not in field and not re.search(r"\[[^\]]", field) else None


def _is_time(name: str, values: list[Any], read_times: TimeReader) -> bool:
    """Whether nearly all values read as times. Numbers also need a plausible year and a telling name."""
    times = read_times(values)
    first = item_text(values[0])
    if isinstance(first, str) and read_number(first) is not None:
        plausible = (times >= _PLAUSIBLE_TIMES[0]) & (times < _PLAUSIBLE_TIMES[1])
        return bool(_TIME_NAME.search(name) and np.mean(plausible) > 0.9)
    return bool(np.mean(times >= 0) > 0.9)


def choose_time(profiles: list[Profile]) -> Profile | None:
    """Returns the field that is likeliest to be the event's time.

    Such a field is nearly always present, and has more distinct values than one such as a birthday.
    """
    times = [profile for profile in profiles if profile.is_time and profile.presence > 0.9]
    return max(
        times,
        key=lambda profile: (
            "[]" not in profile.field,
            bool(_TIME_NAME.search(profile.field)),
            len(profile.counts),
        ),
        default=None,
    )


def choose_sketches(profiles: list[Profile]) -> list[dict[str, str]]:
    """Returns the configs of a few sketches to begin with.

    They are the distinct count, skew and top items of the likeliest identifier, and the top items of one
    more field.
    """
    ranked = sorted(
        profiles,
        key=lambda profile: (
            profile.is_label,
            profile.presence > 0.5,
            1 < len(profile.counts) < profile.counts.total(),
            profile.is_identifier,
            len(profile.counts),
        ),
        reverse=True,
    )
    main = ranked[0]
    repeating = [
        other for other in ranked[1:] if other.is_label and 2 < len(other.counts) <= other.counts.total() / 2
    ]
    chosen = [("distinct", "distinct", main), ("skew", "f2", main)]
    chosen += [("top", "heavy_hitters", profile) for profile in (main, *repeating[:1])]
    sketches: dict[str, dict[str, str]] = {}
    for prefix, kind, profile in chosen:
        name = f"{prefix}_{re.sub(r'[^A-Za-z0-9]+', '_', profile.field)[:60]}".replace("__", "_").strip("_")
        if name in sketches:
            name += "_2"
        sketches[name] = {"name": name, "type": kind, "field": profile.field}
    return list(sketches.values())


def describe(
    batches: Sequence[Messages], config: Config, encoding: str, clock: Clock
) -> tuple[dict[str, Any], list[Profile]]:
    """Returns the keys of a source's config that would read these messages, and a profile of each field."""
    try:
        return _describe(batches, config, encoding, clock)
    except OptionError as error:
        raise UsageError(f"reading these messages {error}") from None


def _describe(
    batches: Sequence[Messages], config: Config, encoding: str, clock: Clock
) -> tuple[dict[str, Any], list[Profile]]:
    formats = Formats(config.schema_registry, clock)
    source = detect_format(batches, encoding, formats)
    if "schema_file" in source:
        # Without the schema no field can be read, which leaves only the messages' sizes to count.
        sizes = Counter(str(len(value or b"")) for batch in batches for value in batch.values())
        return source | {"schema_file": "${SCHEMA_FILE}"}, [Profile("$size", sizes, 1, is_time=False)]
    textual = {"encoding": encoding} if source["format"] in TEXTUAL else {}
    fields = infer_schema(formats, FormatConfig.model_validate(source | textual), batches)
    if derived := _derive_embedded_json(fields):
        source["fields"] = derived
    profiles = profile_fields(fields, ACCESS_LOG_TIME if source.get("pattern") == ACCESS_LOG else None, clock)
    if not profiles:
        raise SketchpipeError("the sampled messages hold nothing to count; if they are text, try --encoding")
    return source, profiles


def _derive_embedded_json(fields: InferredSchema) -> dict[str, dict[str, str]]:
    """Returns the definition of a derived field for each text field that mostly holds JSON objects.

    In `fields`, it replaces each such field with the members of its objects.
    """
    derived = {}
    for path, values in list(fields.items()):
        objects = list(filter(None, map(_as_json_object, values)))
        name = re.sub(r"\W+", "_", path).strip("_") + "_json"
        is_name_free = not any(re.split(r"[.\[]", other)[0] == name for other in fields)
        if _SIMPLE_PATH.fullmatch(path) and is_name_free and 2 * len(objects) > len(values):
            derived[name] = {"from": path, "apply": "json"}
            fields |= infer_schema_of_values(name, objects)
            del fields[path]
    return derived


def _as_json_object(value: object) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(value) if isinstance(value, str) and value.startswith("{") else None
    return None
