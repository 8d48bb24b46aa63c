"""Compares what messages really hold with what the config says, so as to tell the user what to mend.

Schema inference lists the fields that messages have. `MissingFields` uses it to advise on a field that is
never found, and `FramingCheck` notices messages that seem to hold several events. None of this changes what
is counted.
"""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from functools import partial
from typing import Any

from pipeline.config.fields import FieldPath, Having
from pipeline.config.format import FormatConfig
from pipeline.core.clock import Clock
from pipeline.core.labels import as_label
from pipeline.core.limits import MAX_NAME_CHARACTERS
from pipeline.core.messages import Messages
from pipeline.core.pacing import LogThrottle
from pipeline.decoding.events import Events
from pipeline.formats.catalog import Formats
from pipeline.formats.deserializer import Deserializer
from pipeline.formats.records import Decoded, Records, Unusable
from pipeline.formats.registry.lookup import until_answered
from pipeline.formats.sub_batches import BatchBudget, BatchTooLargeError

log = logging.getLogger(__name__)

# The bounds of an inferred schema.
MAX_FIELDS = 1000
_MAX_DEPTH = 8
# The least time between two warnings of the same thing.
_QUIET_SECONDS = 600
# How many messages the advice on a missing field draws on, and how many of their fields it lists.
_ADVICE_MESSAGES = 50
_NAMES_SHOWN = 12
# The envelope to suggest when a missing field turns up behind this prefix.
_ENVELOPES = {"payload.after.": "debezium", "after.": "debezium", "payload.": "connect"}
# How many messages of a batch the framing check reads.
_FRAMING_MESSAGES = 5

# Each path with its values, nulls included. The path of a bare value is "".
InferredSchema = dict[str, list[Any]]


def infer_schema(
    formats: Formats, format_config: FormatConfig, batches: Iterable[Messages], part: str = "value"
) -> InferredSchema:
    """Lists the fields in the messages' values, or with `part` in their keys, and the values of each."""
    deserializer = formats.build(format_config, [()], part)
    found: InferredSchema = defaultdict(list)
    for messages in batches:
        records = _first_sub_batch(deserializer, messages, part)
        if format_config.pattern:
            for name in format_config.known_fields:
                found[name] += records.member(name)
        else:
            for document in records.whole():
                _collect_fields(document, "", _MAX_DEPTH, found)
    return dict(found)


def infer_schema_of_values(name: str, values: Iterable[object]) -> InferredSchema:
    """Lists the fields in the values of the derived field `name`, as `infer_schema` does for messages."""
    found: InferredSchema = defaultdict(list)
    for value in values:
        _collect_fields(value, name, _MAX_DEPTH, found)
    return dict(found)


def _first_sub_batch(deserializer: Deserializer, messages: Messages, part: str) -> Records:
    """Decodes the messages, or only the first few if all together would unpack to too much."""
    while True:
        payloads = messages.keys() if part == "key" else messages.values()
        budget = BatchBudget(divisible=len(messages) > 1)
        try:
            with budget:
                return until_answered(partial(deserializer, payloads, messages, budget)).records
        except BatchTooLargeError:
            messages = messages.slice(0, len(messages) // 2)


def _collect_fields(value: object, path: str, depth: int, found: InferredSchema) -> None:
    """Adds each scalar in `value` to `found` under its path, down to `depth` more levels."""
    # A path is copied for everything inside it, so only the beginning of a long one is noted.
    if len(path) > MAX_NAME_CHARACTERS:
        value, path = None, f"{path[:MAX_NAME_CHARACTERS]}..."
    if isinstance(value, dict):
        for name, member in value.items() if depth else ():
            _collect_fields(member, f"{path}.{name}" if path else name, depth - 1, found)
    elif isinstance(value, list):
        inner = f"{path}[]"
        for element in value if depth else ():
            _collect_fields(element, inner, depth - 1, found)
    elif path in found or len(found) < MAX_FIELDS:
        found[path].append(None if isinstance(value, Unusable) else value)


def values_at(events: Events, path: FieldPath) -> list[object]:
    """Returns the values at `path`, entering all of its arrays. A value that events share comes once."""
    while not events.holds(path):
        events = events.outer
    for array in path.arrays:
        if not events.has_entered(array):
            events = events.elements(array)
    return events.values(path)


def has_field(events: Events, path: FieldPath) -> bool:
    """Whether any event has a value at `path` that is not null."""
    values = values_at(events, path)
    return values.count(None) < len(values)


class MissingFields:
    """Warns of fields that the config names and no event has had, and advises what to write instead.

    A field costs nothing once it has been seen. `names_in` lists the fields that some messages do have. With
    `whole_input`, the warnings wait for `warn_and_reset`.
    """

    def __init__(
        self, names_in: Callable[[Messages, FieldPath], Collection[str]], clock: Clock, whole_input: bool
    ) -> None:
        self._whole_input = whole_input
        self._names_in = names_in
        self._found: set[FieldPath] = set()
        self._events_without: Counter[FieldPath] = Counter()
        self._advice_by_path: dict[FieldPath, str] = {}
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)

    def check(self, events: Events, paths: Iterable[FieldPath]) -> None:
        """Looks in these events for each of the fields that has not been seen yet."""
        for path in paths:
            if path not in self._found and events.size:
                # Several sketches may read one field.
                events.cached(("looked for", path), partial(self._check_field, events, path))

    def advice(self, path: FieldPath) -> str:
        """Says what to write instead of a field that has never been found. It is empty for any other."""
        return self._advice_by_path[path] if path in self._events_without else ""

    def warn_and_reset(self, input_name: str) -> None:
        """Warns of every field that is still missing, and starts afresh."""
        for path in self._events_without:
            self._warn(path, input_name)
        self._found, self._events_without, self._advice_by_path = set(), Counter(), {}

    def _check_field(self, events: Events, path: FieldPath) -> None:
        if has_field(events, path):
            self._found.add(path)
            del self._events_without[path]
            if self._throttle.reset(path):
                log.info("the field %s has now been found", path)
            return
        if path not in self._advice_by_path:
            self._advice_by_path[path] = self._advise(events, path)
        self._events_without[path] += events.size
        if not self._whole_input and self._throttle.allows(path):
            self._warn(path, events.messages.partition.topic)

    def _advise(self, events: Events, path: FieldPath) -> str:
        """Works out why the events lack a field. For a derived field, the cause may lie in its inputs."""
        if (derivation := path.derivation) is None:
            first = int(events.origins()[0])
            sample = events.messages.slice(first, first + _ADVICE_MESSAGES)
            return _advice_from_names(path, list(self._names_in(sample, path)))
        derived_path = FieldPath(path.root, path.steps[: path.steps.index(derivation) + 1])
        if has_field(events, derived_path):
            values = values_at(events, derived_path)[:_ADVICE_MESSAGES]
            return _advice_from_names(path, list(infer_schema_of_values(derivation.name, values)))
        for input_path in derivation.inputs:
            if not has_field(events, input_path):
                advice = self._advise(events, input_path)
                return f"it is made from {input_path}, which is missing too: {advice}"
        return "its steps find nothing in the fields that it is made from"

    def _warn(self, path: FieldPath, input_name: str) -> None:
        log.warning(
            "FIELD NOT FOUND: none of %s events in %s has %s; %s",
            f"{self._events_without[path]:,}",
            input_name,
            path,
            self.advice(path),
        )


def _advice_from_names(path: FieldPath, names: list[str]) -> str:
    """Advises on a missing field, given the names of the fields that the messages do have."""
    text = re.sub(r"\[[^\]]+\]", "[]", path.text.removeprefix("$value."))
    if text in names:
        having = next((step for step in path.steps if isinstance(step, Having)), None)
        return f"no element with {'='.join(having)} has it" if having else "it is there, but always null"
    for prefix, envelope in _ENVELOPES.items():
        if prefix + text in names:
            return f"there is {prefix}{text}, so set envelope: {envelope} on the source"
    if not names:
        return f"they have no {path.root} fields at all"
    last = text.rpartition(".")[2].lower()
    by_lower_case = {name.lower(): name for name in names}
    containing = [name for name in by_lower_case if last in re.split(r"[.\[\]]+", name)]
    similar = get_close_matches(text.lower(), by_lower_case)
    near = list(dict.fromkeys([*containing, *similar]))[:3]
    if near:
        return f"did you mean {' or '.join(as_label(by_lower_case[name]) for name in near)}?"
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return f"they have {', '.join(map(as_label, names[:_NAMES_SHOWN]))}{more}"


def _split_to_try(format_config: FormatConfig) -> str | None:
    """Returns the `split` that a source of this format may have left out by mistake, or None."""
    if format_config.split is not None:
        return None
    if format_config.pattern:
        return "lines"
    return "length_prefixed" if format_config.format == "protobuf" and format_config.schema_file else None


class FramingCheck:
    """Warns when messages seem to hold several events, though the source does not set `split`.

    It finds out by reading a few messages of each batch as if `split` were set.
    """

    def __init__(self, formats: Formats, format_config: FormatConfig, clock: Clock) -> None:
        self._split = _split_to_try(format_config)
        if self._split:
            with_split = format_config.model_copy(update={"split": self._split})
            # No field's value matters here, so ask only for the empty name.
            self._deserializer = formats.build(with_split, [("",)])
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)

    def check(self, messages: Messages) -> None:
        """Logs a warning if this batch seems to need `split`, unless one has been logged lately."""
        if self._split is None or self._throttle.is_quiet():
            return
        if self._split == "lines":
            index, content = self._find_several_matches(messages), "several lines that match the pattern"
        else:
            index, content = self._find_length_prefixes(messages), "lengths before its events"
        if index is not None and self._throttle.allows():
            log.warning(
                "%s seems to hold %s, and is read as one event; if so, set split: %s on the source",
                messages.describe(messages.offset(index)),
                content,
                self._split,
            )

    def _decode_split(self, messages: Messages, index: int) -> Decoded:
        message = messages.slice(index, index + 1)
        return self._deserializer(message.values(), message)

    def _find_several_matches(self, messages: Messages) -> int | None:
        """Returns the index of a message in which several lines match the pattern, or None."""
        values = messages.values()
        # The first message is always tried, since line ends may show only once it is unpacked.
        likely = [0]
        if b"\n" in b"".join(filter(None, values)):
            likely += (
                index
                for index, value in enumerate(values)
                if index and value and value.find(b"\n", 0, -1) >= 0
            )
        for index in likely[:_FRAMING_MESSAGES]:
            if len(self._decode_split(messages, index).records) > 1:
                return index
        return None

    def _find_length_prefixes(self, messages: Messages) -> int | None:
        """Returns 0, the first message's index, if the first few all read as length-prefixed. Else None.

        One message may read so by chance, so the first that does not ends this check for good.
        """
        for index in range(min(len(messages), _FRAMING_MESSAGES)):
            if self._decode_split(messages, index).skips:
                self._split = None
                return None
        return 0
