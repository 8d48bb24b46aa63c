"""Validates an entry of `sources`."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ModelWrapValidatorHandler, model_validator

from pipeline.config.derived import DerivedKey, parse_derived
from pipeline.config.fields import FieldKey, FieldPath, derived_fields_in_scope
from pipeline.config.format import FormatConfig, KeyFormatConfig
from pipeline.config.section import NestedError, as_list
from pipeline.config.sketch import SketchConfig
from pipeline.config.units import ZoneKey
from pipeline.core.errors import OptionError
from pipeline.transforms.patterns import ACCESS_LOG, ACCESS_LOG_TIME
from pipeline.transforms.regex import compile_regex

STATE_TOPIC_SUFFIX = "-sketchpipe-state"


def _check_topic_or_pattern(text: str) -> str:
    if text.startswith("^"):
        compile_regex(text)
    elif not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", text):
        raise ValueError("a topic's name has letters, digits, '.', '_' and '-'; a pattern begins with ^")
    return text


Topic = Annotated[str, AfterValidator(_check_topic_or_pattern)]


class SourceConfig(FormatConfig):
    """Topics whose messages share a format, with the sketches that count them."""

    topics: Annotated[tuple[Topic, ...], BeforeValidator(as_list), Field(min_length=1)]
    key: KeyFormatConfig | None = None
    fields: DerivedKey = ()
    time: FieldKey | None = None
    time_format: str | None = None
    timezone: ZoneKey | None = None
    sketches: Annotated[tuple[SketchConfig, ...], Field(min_length=1)]

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("pattern") == ACCESS_LOG and data.get("time") == "time":
            return data | {"time_format": data.get("time_format") or ACCESS_LOG_TIME}
        return data

    @model_validator(mode="wrap")
    @classmethod
    def _with_derived_fields(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Parses `fields` first, so that all other keys can use the names that it defines."""
        if not isinstance(data, dict) or data.get("fields") is None:
            return handler(data)
        derived = parse_derived(data["fields"])
        with derived_fields_in_scope(derived):
            source = handler(data | {"fields": derived})
        for name in derived:
            if name in source.known_fields:
                raise NestedError(("fields", name), f"hides the message's own {name}; give it another name")
        return source

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        time_arrays = self.time.arrays if self.time else []
        for sketch in self.sketches:
            if not (time_arrays and sketch.window):
                continue
            if not (sketch.array and sketch.array.starts_with(time_arrays[-1])):
                raise OptionError(
                    "time",
                    f"an event has one time, and the sketch {sketch.name} does not step through this array; "
                    "count a field of its elements, or pick an element, as in times[0]",
                )
        if self.time is None and self.time_format:
            raise OptionError("time_format", "says how to read `time`, which is not set")
        if self.time is None and self.timezone:
            raise OptionError("timezone", "says how to read `time`, which is not set; windows have their own")
        if self.time_format and "%" not in self.time_format:
            raise OptionError("time_format", "use strptime's codes, as in '%d/%m/%Y %H:%M:%S'")
        return self

    def reads(self, topic: str) -> bool:
        """Whether `topics` names or matches the topic. No pattern matches an internal or a state topic."""
        if topic in self.topics:
            return True
        if topic.startswith("__") or topic.endswith(STATE_TOPIC_SUFFIX):
            return False
        return any(compile_regex(pattern).match(topic) for pattern in self.topics if pattern.startswith("^"))

    def paths_of(self, sketch: SketchConfig) -> list[FieldPath]:
        """Returns every field that the sketch reads, with `time` if it has a window."""
        return [*sketch.paths, self.time] if sketch.window and self.time else sketch.paths

    def message_fields_of(self, sketch: SketchConfig) -> list[FieldPath]:
        """Returns `paths_of`, with each derived field replaced by the message's fields that it is made of."""
        return [field for path in self.paths_of(sketch) for field in path.message_fields]

    def decoding_identity(self, sketch: SketchConfig) -> dict[str, object]:
        """Returns the format settings that decide what `sketch` reads, for its fingerprint.

        A setting that has its default value is left out.
        """
        paths = self.message_fields_of(sketch)
        identity = self.identity if any(path.root == "value" for path in paths) else {}
        for path in paths:
            key_format = self.format_of(path) if path.root == "key" else None
            if key_format and (key_format.identity or not path.steps):
                identity["key fields" if path.steps else "key"] = key_format.identity
        return identity

    def format_of(self, path: FieldPath) -> FormatConfig | None:
        """Returns the format of the part of a message that `path` reads, or None if it is not decoded."""
        if path.root != "key":
            return self if path.root == "value" else None
        if self.key or not path.steps:
            return self.key
        # A field of the key is wanted, and `key` is not set, so the key's format follows from the value's.
        if self.needs_registry:
            return KeyFormatConfig(format=self.format)
        return KeyFormatConfig(envelope="connect" if self.envelope else None, encoding=self.encoding)
