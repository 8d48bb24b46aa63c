"""Looks at what messages really hold: their fields, the fields that they lack, and their framing."""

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

_MAX_DEPTH = 8
MAX_FIELDS = 1000

# Each path with its values, nulls included. The path of a bare value is "".
InferredSchema = dict[str, list[Any]]


def infer_schema(
    formats: Formats, written: FormatConfig, batches: Iterable[Messages], part: str = "value"
) -> InferredSchema:
    read = formats.build(written, [()], part)
    found: InferredSchema = defaultdict(list)
    for messages in batches:
        records = _first_portion(read, messages, part)
        if written.pattern:
            for name in written.known_fields:
                found[name] += records.member(name)
        else:
            for document in records.whole():
                _visit(document, "", _MAX_DEPTH, found)
    return dict(found)


def infer_schema_of_values(name: str, values: Iterable[object]) -> InferredSchema:
    """The same of a derived field's values."""
    found: InferredSchema = defaultdict(list)
    for value in values:
        _visit(value, name, _MAX_DEPTH, found)
    return dict(found)


def _first_portion(read: Deserializer, messages: Messages, part: str) -> Records:
    """Of messages that unpack to too much, the first few will do."""
    while True:
        payloads = messages.keys() if part == "key" else messages.values()
        budget = BatchBudget(divisible=len(messages) > 1)
        try:
            with budget:
                return until_answered(partial(read, payloads, messages, budget)).records
        except BatchTooLargeError:
            messages = messages.slice(0, len(messages) // 2)


def _visit(value: object, path: str, depth: int, found: InferredSchema) -> None:
    # A path is copied for everything inside it, so only the beginning of a long one is noted.
    if len(path) > MAX_NAME_CHARACTERS:
        value, path = None, f"{path[:MAX_NAME_CHARACTERS]}..."
    if isinstance(value, dict):
        for name, member in value.items() if depth else ():
            _visit(member, f"{path}.{name}" if path else name, depth - 1, found)
    elif isinstance(value, list):
        inner = f"{path}[]"
        for element in value if depth else ():
            _visit(element, inner, depth - 1, found)
    elif path in found or len(found) < MAX_FIELDS:
        found[path].append(None if isinstance(value, Unusable) else value)


log = logging.getLogger(__name__)
_QUIET_SECONDS = 600
_SAMPLE_MESSAGES = 50
_NAMES_SHOWN = 12
_ENVELOPES = {"payload.after.": "debezium", "after.": "debezium", "payload.": "connect"}


def values_at(events: Events, path: FieldPath) -> list[object]:
    """Through all of the path's arrays, and each value once."""
    while not events.holds(path):
        events = events.outer
    for array in path.arrays:
        if not events.has_entered(array):
            events = events.elements(array)
    return events.values(path)


def has_field(events: Events, path: FieldPath) -> bool:
    values = values_at(events, path)
    return values.count(None) < len(values)


class MissingFields:
    """Costs nothing once a field has been seen. `names_in` lists the fields that are there instead."""

    def __init__(
        self, names_in: Callable[[Messages, FieldPath], Collection[str]], clock: Clock, whole_input: bool
    ) -> None:
        self._whole_input = whole_input
        self._names_in = names_in
        self._found: set[FieldPath] = set()
        self._lacking: Counter[FieldPath] = Counter()
        self._advice: dict[FieldPath, str] = {}
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)

    def look(self, events: Events, paths: Iterable[FieldPath]) -> None:
        for path in paths:
            if path not in self._found and events.size:
                # Several sketches may read one field.
                events.once(("looked for", path), partial(self._look_for, events, path))

    def advice(self, path: FieldPath) -> str:
        """What to write instead of a field that has never been found. Empty for any other."""
        return self._advice[path] if path in self._lacking else ""

    def conclude(self, place: str) -> None:
        """Warns of every field that is still missing, and starts afresh."""
        for path in self._lacking:
            self._warn(path, place)
        self._found, self._lacking, self._advice = set(), Counter(), {}

    def _look_for(self, events: Events, path: FieldPath) -> None:
        if has_field(events, path):
            self._found.add(path)
            del self._lacking[path]
            if self._throttle.reset(path):
                log.info("the field %s has now been found", path)
            return
        if path not in self._advice:
            self._advice[path] = self._advise(events, path)
        self._lacking[path] += events.size
        if not self._whole_input and self._throttle.allows(path):
            self._warn(path, events.messages.partition.topic)

    def _advise(self, events: Events, path: FieldPath) -> str:
        if (derivation := path.derivation) is None:
            first = int(events.origins()[0])
            sample = events.messages.slice(first, first + _SAMPLE_MESSAGES)
            return _advice(path, list(self._names_in(sample, path)))
        whole = FieldPath(path.root, path.steps[: path.steps.index(derivation) + 1])
        if has_field(events, whole):
            values = values_at(events, whole)[:_SAMPLE_MESSAGES]
            return _advice(path, list(infer_schema_of_values(derivation.name, values)))
        for one in derivation.inputs:
            if not has_field(events, one):
                return f"it is made from {one}, which is missing too: {self._advise(events, one)}"
        return "its steps find nothing in the fields that it is made from"

    def _warn(self, path: FieldPath, place: str) -> None:
        log.warning(
            "FIELD NOT FOUND: none of %s events in %s has %s; %s",
            f"{self._lacking[path]:,}",
            place,
            path,
            self.advice(path),
        )


def _advice(path: FieldPath, names: list[str]) -> str:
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
    near = [name for name in by_lower_case if last in re.split(r"[.\[\]]+", name)]
    near = list(dict.fromkeys([*near, *get_close_matches(text.lower(), by_lower_case)]))[:3]
    if near:
        return f"did you mean {' or '.join(as_label(by_lower_case[name]) for name in near)}?"
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return f"they have {', '.join(map(as_label, names[:_NAMES_SHOWN]))}{more}"


_LOOKED_AT = 5


class FramingCheck:
    """Reads a few messages of each batch as if `split` were set."""

    def __init__(self, formats: Formats, written: FormatConfig, clock: Clock) -> None:
        self._split = None
        if written.split is None and (written.pattern or written.format == "protobuf"):
            self._split = "lines" if written.pattern else "length_prefixed" if written.schema_file else None
        if self._split:
            self._read = formats.build(written.model_copy(update={"split": self._split}), [("",)])
        self._throttle = LogThrottle(clock, _QUIET_SECONDS)

    def look(self, messages: Messages) -> None:
        if self._split is None or self._throttle.is_quiet():
            return
        find: Callable[[Messages], int | None]
        find = self._with_several_matches if self._split == "lines" else self._with_lengths
        if (index := find(messages)) is not None and self._throttle.allows():
            log.warning(
                "%s seems to hold %s, and is read as one event; if so, set split: %s on the source",
                messages.describe(messages.offset(index)),
                "several lines that match the pattern"
                if self._split == "lines"
                else "lengths before its events",
                self._split,
            )

    def _as_split(self, messages: Messages, index: int) -> Decoded:
        one = messages.slice(index, index + 1)
        return self._read(one.values(), one)

    def _with_several_matches(self, messages: Messages) -> int | None:
        values = messages.values()
        # The first stands for those whose lines show only once they are unpacked.
        likely = [0]
        if b"\n" in b"".join(filter(None, values)):
            likely += (at for at, one in enumerate(values) if at and one and one.find(b"\n", 0, -1) >= 0)
        several = (at for at in likely[:_LOOKED_AT] if len(self._as_split(messages, at).records) > 1)
        return next(several, None)

    def _with_lengths(self, messages: Messages) -> int | None:
        """One message may read so by chance, so the first that does not ends the watch."""
        if any(self._as_split(messages, index).skips for index in range(min(len(messages), _LOOKED_AT))):
            self._split = None
            return None
        return 0
