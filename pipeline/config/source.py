"""One entry of `sources`: which topics, how their messages are written, and what is asked of them."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ModelWrapValidatorHandler, model_validator

from pipeline.config.derived import DerivedKey, parse_derived
from pipeline.config.fields import FieldKey, FieldPath, knowing
from pipeline.config.format import FormatConfig, KeyFormatConfig
from pipeline.config.section import NestedError, as_list
from pipeline.config.sketch import SketchConfig
from pipeline.config.units import ZoneKey
from pipeline.core.errors import OptionError
from pipeline.transforms.patterns import ACCESS_LOG, ACCESS_LOG_TIME
from pipeline.transforms.regex import compile_regex

STATE_TOPIC_SUFFIX = "-sketchpipe-state"


def _topic_or_pattern(text: str) -> str:
    if text.startswith("^"):
        compile_regex(text)
    elif not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", text):
        raise ValueError("a topic's name has letters, digits, '.', '_' and '-'; a pattern begins with ^")
    return text


Topic = Annotated[str, AfterValidator(_topic_or_pattern)]


class SourceConfig(FormatConfig):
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
        if not isinstance(data, dict) or data.get("fields") is None:
            return handler(data)
        derived = parse_derived(data["fields"])
        with knowing(derived):
            source = handler(data | {"fields": derived})
        for name in derived:
            if name in source.known_fields:
                raise NestedError(("fields", name), f"hides the message's own {name}; give it another name")
        return source

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        for sketch in self.sketches if self.time and self.time.arrays else ():
            assert self.time is not None
            if sketch.window and not (sketch.array and sketch.array.starts_with(self.time.arrays[-1])):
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
        if topic in self.topics:
            return True
        if topic.startswith("__") or topic.endswith(STATE_TOPIC_SUFFIX):
            return False
        return any(compile_regex(pattern).match(topic) for pattern in self.topics if pattern.startswith("^"))

    def paths_of(self, sketch: SketchConfig) -> list[FieldPath]:
        return [*sketch.paths, self.time] if sketch.window and self.time else sketch.paths

    def origins_of(self, sketch: SketchConfig) -> list[FieldPath]:
        """The same, with the message's own fields in the place of derived ones."""
        return [origin for path in self.paths_of(sketch) for origin in path.origins]

    def decoding_identity(self, sketch: SketchConfig) -> dict[str, object]:
        """The settings that decide what `sketch` reads from a message. Defaults add nothing."""
        paths = self.origins_of(sketch)
        identity = self.identity if any(path.root == "value" for path in paths) else {}
        for path in paths:
            written = self.format_of(path) if path.root == "key" else None
            if written and (written.identity or not path.steps):
                identity["key fields" if path.steps else "key"] = written.identity
        return identity

    def format_of(self, path: FieldPath) -> FormatConfig | None:
        """How the part that `path` reads is written. None for bytes that are taken as they are."""
        if path.root != "key":
            return self if path.root == "value" else None
        if self.key or not path.steps:
            return self.key
        if self.needs_registry:
            return KeyFormatConfig(format=self.format)
        return KeyFormatConfig(envelope="connect" if self.envelope else None, encoding=self.encoding)
