"""Builds the deserializer that a config describes. Optional packages are imported here, when needed."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.config.fields import PathStep
from pipeline.config.format import FormatConfig, FormatName
from pipeline.config.service import RegistryConfig
from pipeline.core.clock import Clock
from pipeline.formats.binary import IntegerFormat, MessagePackFormat
from pipeline.formats.charsets import decode_text
from pipeline.formats.csv import CsvFormat
from pipeline.formats.deserializer import Deserializer
from pipeline.formats.envelopes import Envelope
from pipeline.formats.json import JsonFormat
from pipeline.formats.logfmt import LogfmtFormat
from pipeline.formats.records import Format
from pipeline.formats.registry.lookup import SchemaLookup
from pipeline.formats.schema_formats import LocalSchemaFormat, RegistryFormat
from pipeline.formats.schemas import Schema, SchemaError, SchemaText, needing_extra
from pipeline.formats.text import TextFormat

if TYPE_CHECKING:
    from pipeline.formats.registry.client import Registry


class Formats:
    """Builds deserializers, which share their schemas and one client of the registry.

    Building connects to nothing. It raises SchemaError for a schema file, and OptionError for any other key.
    """

    def __init__(self, registry: RegistryConfig | None, clock: Clock) -> None:
        self._clock = clock
        self._registry_config = registry
        self._local_schema = cache(_local_schema)
        self._lookup = cache(self._new_lookup)

    @property
    def has_registry(self) -> bool:
        return self._registry_config is not None

    @cached_property
    def registry(self) -> "Registry":
        with needing_extra("registry"):
            from pipeline.formats.registry.client import Registry
        assert self._registry_config is not None
        return Registry(self._registry_config, self._clock)

    def build(
        self, config: FormatConfig, paths: Iterable[Sequence[PathStep]], part: str = "value"
    ) -> Deserializer:
        """Builds a deserializer that finds `paths` in the values, or with `part` in the keys.

        The empty path asks for everything.
        """
        envelope = Envelope(config, list(paths))
        mark = self._schema(config).type_mark(config.frame) if config.frame and config.schema_file else b""
        return Deserializer(config, self._parser(config, envelope, part), envelope, mark)

    def _parser(self, config: FormatConfig, envelope: Envelope, part: str) -> Format:
        projection = envelope.projection

        def with_schema() -> Format:
            if config.schema_file:
                return LocalSchemaFormat(self._schema(config), projection)
            return RegistryFormat(self._lookup(config.format), projection, part)

        builders: dict[FormatName, Callable[[], Format]] = {
            "json": lambda: JsonFormat(projection, config.encoding, envelope.unparsed),
            "text": lambda: TextFormat(config.pattern, config.encoding),
            "logfmt": lambda: LogfmtFormat(config.encoding, projection),
            "csv": lambda: CsvFormat(config.columns or (), config.delimiter, config.encoding),
            "msgpack": lambda: MessagePackFormat(maps_only=projection is not None),
            "avro": with_schema,
            "protobuf": with_schema,
            "long": lambda: IntegerFormat(8),
            "int": lambda: IntegerFormat(4),
        }
        return builders[config.format]()

    def _schema(self, config: FormatConfig) -> Schema:
        return self._local_schema(config.format, config.schema_file, config.message_type)

    def _new_lookup(self, format_name: str) -> SchemaLookup:
        with needing_extra(format_name):
            if format_name == "avro":
                from pipeline.formats.avro.schema import AvroSchema

                return SchemaLookup(self.registry, format_name, AvroSchema, self._clock)
            from pipeline.formats.protobuf.schema import ProtobufSchema

            return SchemaLookup(self.registry, format_name, ProtobufSchema.from_registry, self._clock)


def _local_schema(format_name: str, path: Path, message_type: str | None) -> Schema:
    try:
        with needing_extra(format_name):
            if format_name == "avro":
                from pipeline.formats.avro.schema import AvroSchema

                return AvroSchema([SchemaText("", decode_text(path.read_bytes(), "utf-8"))])
            from pipeline.formats.protobuf.schema import ProtobufSchema

            return ProtobufSchema.from_file(path, message_type)
    except OSError as error:
        raise SchemaError(f"cannot read {error.filename}: {error.strerror}") from None
