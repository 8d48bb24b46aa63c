"""Describes a sample of messages for `look` and `init`: detects its format, and then profiles its fields."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pipeline.config.format import TEXTUAL, FormatConfig
from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import OptionError, SketchpipeError, UsageError
from pipeline.core.messages import Messages
from pipeline.decoding.inspection import InferredSchema, infer_schema, infer_schema_of_values
from pipeline.formats.catalog import Formats
from pipeline.offline.field_profiles import Profile, profile_fields
from pipeline.offline.format_detection import detect_format
from pipeline.transforms.patterns import ACCESS_LOG, ACCESS_LOG_TIME

_SIMPLE_PATH = re.compile(r"[\w@-]+(\[\])?(\.[\w@-]+(\[\])?)*")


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
