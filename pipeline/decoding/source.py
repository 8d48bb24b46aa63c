"""Decodes a source's messages once, for all of its sketches."""

from collections import defaultdict

from pipeline.config.fields import FieldPath
from pipeline.config.model import Config
from pipeline.config.sketch import SketchConfig
from pipeline.config.source import SourceConfig
from pipeline.config.yaml_file import KeyPath
from pipeline.core.clock import Clock
from pipeline.core.errors import OptionError
from pipeline.core.limits import MAX_NAME_CHARACTERS
from pipeline.core.messages import Messages, Skip
from pipeline.decoding.events import Events, MessageEvents, RecordEvents
from pipeline.decoding.inspection import MAX_FIELDS, FramingCheck, MissingFields, infer_schema
from pipeline.decoding.keys import KeyReader
from pipeline.decoding.rows import Rows, select_rows
from pipeline.decoding.times import UNCLEAR_ZONE, TimeReader
from pipeline.decoding.value_reader import ValueReader
from pipeline.formats.catalog import Formats
from pipeline.formats.deserializer import Deserializer
from pipeline.formats.schemas import SchemaError
from pipeline.formats.sub_batches import BatchBudget

# Whether paths lead into a value or key (True) or name it whole (False). A message that is of no use for
# one may serve the other, so sketches share a reading only if they are alike in this.
Reach = frozenset[bool]
_UNCLEAR_ZONE = (
    "names a zone that is unknown or has several meanings, as CST, IST and PST do; "
    "set the source's `timezone` to the place that uses it, such as America/Chicago"
)


def _reach(paths: list[FieldPath]) -> Reach:
    return frozenset(bool(path.steps) for path in paths)


class SourceDecoder:
    """Decodes the messages of one source. It remembers schemas and warnings, so it serves one thread.

    With `whole_input`, the input has an end, and warnings of missing fields wait for it.
    """

    def __init__(self, config: Config, source: SourceConfig, clock: Clock, whole_input: bool = False) -> None:
        self.source = source
        self.read_times = TimeReader(source.time_format, source.timezone)
        self.missing_fields = MissingFields(self._names_in, clock, whole_input)
        self.paths = {sketch.name: source.paths_of(sketch) for sketch in source.sketches}
        self._config = config
        self._formats = Formats(config.schema_registry, clock)
        self.reaches: dict[str, Reach] = {}
        value_paths: defaultdict[Reach, list[FieldPath]] = defaultdict(list)
        key_paths: defaultdict[Reach, list[FieldPath]] = defaultdict(list)
        for sketch in source.sketches:
            paths = source.origins_of(sketch)
            in_value = [path for path in paths if path.root == "value"]
            self.reaches[sketch.name] = _reach(in_value)
            if in_value:
                value_paths[_reach(in_value)] += in_value
            for path in paths:
                if path.root == "key":
                    key_paths[_reach([path])].append(path)
        self._key_readers = {reach: self._reading(paths) for reach, paths in key_paths.items()}
        self.value_readers = {
            reach: ValueReader(reading, source, [path.steps for path in paths])
            for reach, paths in value_paths.items()
            if (reading := self._reading(paths))
        }
        reads_fields = any(True in reach for reach in self.reaches.values())
        self.framing_check = FramingCheck(self._formats, source, clock) if reads_fields else None

    def _reading(self, paths: list[FieldPath]) -> Deserializer | None:
        written = self.source.format_of(paths[0])
        if written is None:
            return None
        place: KeyPath = ("sources", self._config.sources.index(self.source))
        place += ("key",) if written is self.source.key else ()
        if not any(path.steps for path in paths):
            written = written.model_copy(update={"pattern": None})
        try:
            return self._formats.build(written, [path.steps for path in paths], paths[0].root)
        except OptionError as error:
            key = (error.key,) if error.key in Config.model_fields else (*place, error.key)
            raise self._config.origin.error(key, str(error)) from None
        except SchemaError as error:
            raise self._config.origin.error((*place, "schema_file"), str(error)) from None

    def key_format(self, path: FieldPath) -> Deserializer | None:
        return self._key_readers.get(_reach([path]))

    def _names_in(self, messages: Messages, path: FieldPath) -> list[str]:
        if path.root == "header":
            sent = dict.fromkeys(name for headers in messages.headers() for name, _ in headers)
            return [f"$header.{name}" for name in sent if len(name) <= MAX_NAME_CHARACTERS][:MAX_FIELDS]
        written = self.source.format_of(path)
        names = infer_schema(self._formats, written, [messages], path.root) if written else ()
        if path.root == "key":
            return [f"$key.{name}".rstrip(".") for name in names]
        return [name or "$value" for name in names]


def decoders_for(config: Config, clock: Clock, whole_input: bool = False) -> list[SourceDecoder]:
    """Makes a decoder for each source, in the config's order. Raises for a schema that cannot be used."""
    return [SourceDecoder(config, source, clock, whole_input) for source in config.sources]


class SourceBatch:
    """One batch as one source sees it. A sketch that reads no value counts unreadable messages too.

    If it is `divisible`, `rows` raises for `in_sub_batches` when several messages expand to too much.
    """

    def __init__(self, decoder: SourceDecoder, messages: Messages, divisible: bool = False) -> None:
        self._decoder = decoder
        self._messages = messages
        self._skips: dict[tuple[int, str], Skip] = {}
        self._budget = BatchBudget(divisible and len(messages) > 1)
        self._undecoded = MessageEvents(messages, KeyReader(decoder.key_format, self._budget), self._budget)
        self._events: dict[Reach, Events] = {frozenset(): self._undecoded}

    @property
    def skips(self) -> list[Skip]:
        """The messages that could not be decoded for the sketches asked about so far."""
        return list(self._skips.values())

    def rows(self, sketch: SketchConfig) -> Rows:
        decoder = self._decoder
        with self._budget:
            events = self._events_for(decoder.reaches[sketch.name])
            decoder.missing_fields.look(events, decoder.paths[sketch.name])
            rows = select_rows(events, sketch)
        if sketch.window:
            rows.time_field = decoder.source.time
            rows.times = rows.events.times(rows.time_field, decoder.read_times)
            if rows.time_field:
                rows.skip(rows.times == UNCLEAR_ZONE, "bad_time", f"{rows.time_field} {_UNCLEAR_ZONE}")
        rows.skips = [skip._replace(among=rows.events.size) for skip in rows.skips]
        return rows

    def _events_for(self, reach: Reach) -> Events:
        if reach not in self._events:
            values = self._decoder.value_readers[reach](self._messages, self._budget)
            if self._decoder.framing_check:
                self._decoder.framing_check.look(self._messages)
            self._skips |= {(skip.message, skip.reason): skip for skip in values.skips}
            self._events[reach] = RecordEvents(self._undecoded, values)
        return self._events[reach]
