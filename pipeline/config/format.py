"""Validates the keys that say in which format a message's value, or its key, is written."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pipeline.config.fields import FieldPath
from pipeline.config.section import FileKey, Section, as_list
from pipeline.core.errors import OptionError, choose_from
from pipeline.transforms.encodings import parse_encoding
from pipeline.transforms.patterns import compile_pattern

TEXTUAL = ("json", "text", "logfmt", "csv")
WITH_SCHEMA = ("avro", "protobuf")
# The fields of a Debezium change event itself, by the names that they get when the event is flattened.
CHANGE_FIELDS = {f"__{name}": name for name in ("op", "ts_ms", "source", "before", "after")}
# The formats for which each key has a meaning.
_APPLIES_TO = {
    "pattern": ("text",),
    "columns": ("csv",),
    "delimiter": ("csv",),
    "encoding": TEXTUAL,
    "envelope": ("json", *WITH_SCHEMA, "msgpack"),
    "frame": (*WITH_SCHEMA, "json"),
    "schema_file": WITH_SCHEMA,
    "message_type": ("protobuf",),
}


def _check_pattern(pattern: str) -> str:
    if not compile_pattern(pattern).names:
        raise ValueError(
            "name each field, as in (?P<user>\\S+), or write combined for an access log, or syslog"
        )
    return pattern


def _refuse_tsv(name: object) -> object:
    if name == "tsv":
        raise ValueError(
            'write format: csv, with delimiter: "\\t"; scan reads files with a header as they are'
        )
    return name


def _check_delimiter(text: str) -> str:
    delimiter = "\t" if text in ("\\t", "tab") else text
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError('write one character, such as ";" or "\\t"')
    return delimiter


def _check_columns(names: tuple[str, ...]) -> tuple[str, ...]:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two columns are called {repeated[0]}; rename one")
    return names


FormatName = Literal["json", "text", "logfmt", "csv", "msgpack", "avro", "protobuf", "long", "int"]
Columns = Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)]


class FormatConfig(Section):
    """The format of a message's value or key, with the wrappers around it."""

    format: Annotated[FormatName, BeforeValidator(_refuse_tsv)] = "json"
    pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    columns: Annotated[Columns, AfterValidator(_check_columns)] | None = None
    delimiter: Annotated[str, AfterValidator(_check_delimiter)] = ","
    encoding: Annotated[str, AfterValidator(parse_encoding)] = "utf-8"
    unwrap: Literal["base64"] | None = None
    frame: Literal["glue", "apicurio"] | None = None
    split: Literal["lines", "length_prefixed"] | None = None
    envelope: Literal["connect", "debezium"] | None = None
    schema_file: FileKey | None = None
    message_type: str | None = None

    @model_validator(mode="after")
    def _check_format(self) -> Self:
        for key, formats in _APPLIES_TO.items():
            if key in self._non_default_settings and self.format not in formats:
                raise OptionError(
                    key, f"has no meaning for {self.format}; set format: {' or '.join(formats)}"
                )
        if self.message_type and not self.schema_file:
            raise OptionError("message_type", "needs schema_file; with a registry, messages name their type")
        if self.format == "csv" and not self.columns:
            raise OptionError(
                "format",
                "csv needs `columns`, since a message has no header. For files that have one, remove it: "
                "scan reads CSV and TSV files as they are",
            )
        if self.split == "lines" and self.format not in TEXTUAL:
            raise OptionError("split", f"{self.format} has no lines; its events may be length_prefixed")
        for key in ("frame", "split"):
            if getattr(self, key) and self.needs_registry:
                raise OptionError(key, "needs schema_file; the registry serves messages in its own frame")
        return self

    @property
    def _non_default_settings(self) -> dict[str, object]:
        keys = FormatConfig.model_fields
        return {key: getattr(self, key) for key in keys if getattr(self, key) != keys[key].default}

    @property
    def identity(self) -> dict[str, object]:
        """What a fingerprint includes of it: the settings that differ from their defaults.

        A schema file may move and evolve, as a registry's schemas do, so its path is left out.
        """
        return self._non_default_settings | ({"schema_file": True} if self.schema_file else {})

    @property
    def needs_registry(self) -> bool:
        return self.format in WITH_SCHEMA and self.schema_file is None

    @property
    def known_fields(self) -> Sequence[str]:
        """The fields known from the config alone: a pattern's groups, CSV columns, or Debezium's."""
        if self.pattern:
            return compile_pattern(self.pattern).names
        return self.columns or (list(CHANGE_FIELDS) if self.envelope == "debezium" else [])

    def why_never_found(self, path: FieldPath) -> str | None:
        """Says why no message can have this field, or returns None if one may.

        It can tell only for the formats whose fields are all known before any message is read.
        """
        if self.format not in ("text", "csv", "long", "int") or not path.steps:
            return None
        if not self.known_fields:
            advice = "add a pattern that names it, or count" if self.format == "text" else "count"
            return f"{self.format} has no field {path}; {advice} ${path.root}"
        name = ".".join(str(step) for step in path.steps if step is not None)
        if name in self.known_fields:
            return None
        problem = "the pattern has no group" if self.pattern else "there is no column"
        return f"{problem} {path}; {choose_from(str(path.steps[0]), self.known_fields)}"


class KeyFormatConfig(FormatConfig):
    """A source's `key`: the format of its messages' keys. A format's name alone is the short form."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"format": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check_one_event(self) -> Self:
        if self.split:
            raise OptionError("split", "a message has one key; remove it")
        return self
