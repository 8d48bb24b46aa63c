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

# The kinds of path that a sketch has: True for one into a value or key, as `user.id` is, and False for one
# that names it whole, as `$value` does. A message that is of no use for one kind may serve the other, so
# sketches share a deserializer only if their kinds are the same.
PathKinds = frozenset[bool]
_UNCLEAR_ZONE = (
    "names a zone that is unknown or has several meanings, as CST, IST and PST do; "
    "set the source's `timezone` to the place that uses it, such as America/Chicago"
)


def _kinds_of(paths: list[FieldPath]) -> PathKinds:
    return frozenset(bool(path.steps) for path in paths)


class SourceDecoder:
    """Decodes the messages of one source. It remembers schemas and warnings, so it serves one thread.

    With `whole_input`, the input has an end, and warnings of missing fields wait for it.
    """

    def __init__(self, config: Config, source: SourceConfig, clock: Clock, whole_input: bool = False) -> None:
        self.source = source
        self.time_reader = TimeReader(clock, source.time_format, source.timezone)
        self.missing_fields = MissingFields(self._names_in, clock, whole_input)
        # By sketch: every field that it names.
        self.paths = {sketch.name: source.paths_of(sketch) for sketch in source.sketches}
        self._config = config
        self._formats = Formats(config.schema_registry, clock)
        # By sketch: the kinds of its paths into the value. Empty if it reads no value.
        self.value_path_kinds: dict[str, PathKinds] = {}
        value_paths: defaultdict[PathKinds, list[FieldPath]] = defaultdict(list)
        key_paths: defaultdict[PathKinds, list[FieldPath]] = defaultdict(list)
        for sketch in source.sketches:
            paths = source.message_fields_of(sketch)
            in_value = [path for path in paths if path.root == "value"]
            self.value_path_kinds[sketch.name] = _kinds_of(in_value)
            if in_value:
                value_paths[_kinds_of(in_value)] += in_value
            for path in paths:
                if path.root == "key":
                    key_paths[_kinds_of([path])].append(path)
        self._key_deserializers = {
            kinds: self._build_deserializer(paths) for kinds, paths in key_paths.items()
        }
        self.value_readers = {
            kinds: ValueReader(deserializer, source, [path.steps for path in paths])
            for kinds, paths in value_paths.items()
            if (deserializer := self._build_deserializer(paths))
        }
        reads_fields = any(True in kinds for kinds in self.value_path_kinds.values())
        self.framing_check = FramingCheck(self._formats, source, clock) if reads_fields else None

    def _build_deserializer(self, paths: list[FieldPath]) -> Deserializer | None:
        """Builds the deserializer for paths of one root, or returns None if that is taken as it is.

        A mistake is raised with its line in the config.
        """
        format_config = self.source.format_of(paths[0])
        if format_config is None:
            return None
        config_path: KeyPath = ("sources", self._config.sources.index(self.source))
        has_key_section = format_config is self.source.key
        if has_key_section:
            config_path += ("key",)
        if not any(path.steps for path in paths):
            format_config = format_config.model_copy(update={"pattern": None})
        try:
            return self._formats.build(format_config, [path.steps for path in paths], paths[0].root)
        except OptionError as error:
            key = (error.key,) if error.key in Config.model_fields else (*config_path, error.key)
            raise self._config.origin.error(key, str(error)) from None
        except SchemaError as error:
            raise self._config.origin.error((*config_path, "schema_file"), str(error)) from None

    def key_deserializer(self, path: FieldPath) -> Deserializer | None:
        """Returns the deserializer for a path of the key, or None if the key is taken as it is."""
        return self._key_deserializers.get(_kinds_of([path]))

    def _names_in(self, messages: Messages, path: FieldPath) -> list[str]:
        """Lists the fields that the messages have under the root of `path`, as a config would name them."""
        if path.root == "header":
            sent = dict.fromkeys(name for headers in messages.headers() for name, _ in headers)
            return [f"$header.{name}" for name in sent if len(name) <= MAX_NAME_CHARACTERS][:MAX_FIELDS]
        format_config = self.source.format_of(path)
        names = infer_schema(self._formats, format_config, [messages], path.root) if format_config else ()
        if path.root == "key":
            return [f"$key.{name}".rstrip(".") for name in names]
        return [name or "$value" for name in names]


def decoders_for(config: Config, clock: Clock, whole_input: bool = False) -> list[SourceDecoder]:
    """Makes a decoder for each source, in the config's order. Raises for a schema that cannot be used."""
    return [SourceDecoder(config, source, clock, whole_input) for source in config.sources]


class SourceBatch:
    """One batch of messages, decoded for one source's sketches as they ask for their rows.

    A sketch that reads no value counts unreadable messages too. If the batch is `divisible` and its messages
    together expand to too much, `rows` raises BatchTooLargeError, which `in_sub_batches` handles.
    """

    def __init__(self, decoder: SourceDecoder, messages: Messages, divisible: bool = False) -> None:
        self._decoder = decoder
        self._messages = messages
        self._skips: dict[tuple[int, str], Skip] = {}
        self._budget = BatchBudget(divisible and len(messages) > 1)
        self._message_events = MessageEvents(
            messages, KeyReader(decoder.key_deserializer, self._budget), self._budget
        )
        self._events: dict[PathKinds, Events] = {frozenset(): self._message_events}

    @property
    def skips(self) -> list[Skip]:
        """The messages that could not be decoded for the sketches asked about so far."""
        return list(self._skips.values())

    def rows(self, sketch: SketchConfig) -> Rows:
        """Returns what the sketch takes from this batch, with times if it has a window."""
        decoder = self._decoder
        with self._budget:
            events = self._events_for(decoder.value_path_kinds[sketch.name])
            decoder.missing_fields.check(events, decoder.paths[sketch.name])
            rows = select_rows(events, sketch)
        if sketch.window:
            rows.time_field = decoder.source.time
            rows.times = rows.events.times(rows.time_field, decoder.time_reader)
            if rows.time_field:
                rows.skip(rows.times == UNCLEAR_ZONE, "bad_time", f"{rows.time_field} {_UNCLEAR_ZONE}")
        rows.skips = [skip._replace(among=rows.events.size) for skip in rows.skips]
        return rows

    def _events_for(self, kinds: PathKinds) -> Events:
        """Returns the events for paths of these kinds, and decodes the values if that is still to do."""
        if kinds not in self._events:
            values = self._decoder.value_readers[kinds](self._messages, self._budget)
            if self._decoder.framing_check:
                self._decoder.framing_check.check(self._messages)
            self._skips |= {(skip.message, skip.reason): skip for skip in values.skips}
            self._events[kinds] = RecordEvents(self._message_events, values)
        return self._events[kinds]
