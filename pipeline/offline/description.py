"""How a sample's messages are written, and which fields they have. `look` asks the same."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pipeline.config.format import TEXTUAL, FormatConfig
from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import OptionError, SketchpipeError, UsageError
from pipeline.core.messages import Messages
from pipeline.decoding.inspection import infer_schema
from pipeline.formats.catalog import Formats
from pipeline.offline.detection import detect, open_inner_json
from pipeline.offline.profiles import Profile, profile_fields
from pipeline.transforms.patterns import ACCESS_LOG, ACCESS_LOG_TIME


def describe(
    batches: Sequence[Messages], config: Config, encoding: str, clock: Clock
) -> tuple[dict[str, Any], list[Profile]]:
    """A source's keys, and its fields."""
    try:
        return _describe(batches, config, encoding, clock)
    except OptionError as error:
        raise UsageError(f"reading these messages {error}") from None


def _describe(
    batches: Sequence[Messages], config: Config, encoding: str, clock: Clock
) -> tuple[dict[str, Any], list[Profile]]:
    formats = Formats(config.schema_registry, clock)
    source = detect(batches, encoding, formats)
    if "schema_file" in source:
        sizes = Counter(str(len(value or b"")) for batch in batches for value in batch.values())
        return source | {"schema_file": "${SCHEMA_FILE}"}, [Profile("$size", sizes, 1, is_time=False)]
    textual = {"encoding": encoding} if source["format"] in TEXTUAL else {}
    fields = infer_schema(formats, FormatConfig.model_validate(source | textual), batches)
    if derived := open_inner_json(fields):
        source["fields"] = derived
    profiles = profile_fields(fields, ACCESS_LOG_TIME if source.get("pattern") == ACCESS_LOG else None)
    if not profiles:
        raise SketchpipeError("the sampled messages hold nothing to count; if they are text, try --encoding")
    return source, profiles
