"""The events of one batch, as columns that are made once and shared by every sketch that asks.

Events come in levels: the messages, the records in them, and the elements of each array that a path enters
with `[]`. A field is worked on at the level that holds it, and inner levels only point at the results. So a
long value beside a long array costs their sum, not their product.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from pipeline.config.fields import Derivation, FieldPath
from pipeline.core.limits import (
    MAX_ARRAY_ELEMENTS,
    MAX_COPIED_CHARACTERS,
    MAX_ITEM_CHARACTERS,
    MAX_NESTED_ELEMENTS,
)
from pipeline.core.messages import Messages
from pipeline.decoding.columns import (
    DictionaryEncoded,
    Indexes,
    Mask,
    Values,
    as_list,
    encode,
    lengths_of,
)
from pipeline.decoding.conversion import CheckedColumn, item_column, weight_column
from pipeline.decoding.derived import derived_column
from pipeline.decoding.times import TimeReader, Times
from pipeline.decoding.value_reader import DecodedValues
from pipeline.formats.records import Documents, Records, Unusable, find
from pipeline.formats.sub_batches import BatchBudget

T = TypeVar("T")
_TOO_MANY = Unusable("too_many_elements", f"has more than {MAX_ARRAY_ELEMENTS:,} elements")
_TOO_MANY_NESTED = Unusable("too_many_elements", f"has more than {MAX_NESTED_ELEMENTS:,} elements in all")
_TOO_OFTEN = Unusable("too_many_elements", "is in a key that is too large to be repeated for each event")
_TOO_MANY_COPIES = Unusable(
    "too_many_elements", "is made of a value that is too large to be repeated so often"
)
# About the memory that an element takes in all the columns of one sketch.
_ELEMENT_BYTES = 100


class Events(ABC):
    """One level of events. It gives any field as a column with a row for each of its `size` events."""

    # The level outside this one, and each event's index there. `parents` is None if they are one to one.
    outer: "Events"
    parents: Indexes | None = None
    # Whether one value of a message may have become several of these events.
    repeats = False

    def __init__(self, messages: Messages, size: int, budget: BatchBudget) -> None:
        self.messages = messages
        self.size = size
        self.budget = budget
        self._cache: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """Returns the result of `make`, which is called only the first time that this level sees `key`."""
        if key not in self._cache:
            self._cache[key] = make()
        made: T = self._cache[key]
        return made

    def make_at_level(self, key: Hashable, path: FieldPath | None, make: "Callable[[Events], T]") -> T:
        """Calls `make` once, on the level that holds `path`, and returns its column for these events.

        The column may be of any kind. A path of None stands for the Kafka timestamp.
        """
        if self.holds(path):
            return self.cached(key, lambda: make(self))
        column: T = self.cached(
            key, lambda: _broadcast(self.outer.make_at_level(key, path, make), self.parents)
        )
        return column

    def values(self, path: FieldPath) -> list[Any]:
        """Returns each event's value at `path`. Every array of `path` must have been entered."""
        return self.make_at_level(("list", path), path, lambda level: as_list(level.column(path)))

    def column(self, path: FieldPath) -> Values:
        """Returns the same as `values`, but as the kernel's column if the kernel has read it."""
        return self.make_at_level(("values", path), path, lambda level: level._find_or_derive(path))

    def _find_or_derive(self, path: FieldPath) -> Values:
        arrays = path.arrays
        steps = path.steps[len(arrays[-1].steps) :] if arrays else path.steps
        if steps and isinstance(derivation := steps[0], Derivation):
            derived = self.cached(derivation, lambda: self._make_derived(derivation))
            return derived.expand(find(Documents(derived.distinct), steps[1:]))
        return self._find(path)

    def _make_derived(self, derivation: Derivation) -> DictionaryEncoded:
        inputs = [self.column(path) for path in derivation.inputs]
        for index, path in enumerate(derivation.inputs):
            # A value that several events share is copied into the result of each, so the copies are limited.
            if len(inputs) > 1 and self.parents is not None and not self._is_unshared(path):
                sizes = self.make_at_level(("sizes", path), path, partial(_sizes, path=path))
                excess = self.in_messages_over(MAX_COPIED_CHARACTERS, sizes)
                self.budget.spend(int(sizes[~excess].sum()))
                marked = zip(inputs[index], excess.tolist(), strict=True)
                inputs[index] = [_TOO_MANY_COPIES if refused else value for value, refused in marked]
        return derived_column(derivation, inputs)

    def _is_unshared(self, path: FieldPath) -> bool:
        """Whether each event has a value of its own at `path`, and not one that others share."""
        return self.holds(path) and not self.repeats

    def items(self, path: FieldPath) -> CheckedColumn:
        """Returns each event's value at `path` as an item."""
        return self.make_at_level(("items", path), path, lambda level: item_column(level.column(path)))

    def encoded_items(self, path: FieldPath) -> DictionaryEncoded:
        """Returns the texts of `items`, dictionary-encoded."""
        return self.make_at_level(("encoded", path), path, lambda level: encode(level.items(path).values))

    def weights(self, path: FieldPath, scale: int) -> CheckedColumn:
        """Returns each event's value at `path` as a whole weight, after multiplying it by `scale`."""
        return self.make_at_level(
            ("weights", path, scale), path, lambda level: weight_column(level.values(path), scale)
        )

    def times(self, path: FieldPath | None, read: TimeReader) -> Times:
        """Returns each event's time at `path`, or with None its Kafka timestamp. Negative if unreadable."""
        if path is None:
            return self._timestamps()
        return self.make_at_level("times", path, lambda level: read(level.column(path), level._timestamps))

    def _timestamps(self) -> Times:
        return self.make_at_level(
            "timestamps", None, lambda level: np.array(level.messages.timestamps(), np.int64)
        )

    def origins(self) -> Indexes:
        """Returns the index of each event's message in the batch. The indexes never decrease."""
        return self.make_at_level("origins", None, lambda level: np.arange(level.size))

    def in_messages_over(self, limit: int, amounts: Indexes) -> Mask:
        """Marks all events of each message whose events' amounts sum to more than `limit`."""
        origins = self.origins()
        return (np.bincount(origins, amounts) > limit)[origins]

    def elements(self, array: FieldPath) -> "Elements":
        """Enters an array: returns a level with an event for each element. Enter its outer arrays first."""
        return Elements(self, array)

    def has_entered(self, array: FieldPath) -> bool:
        """Whether these events are the array's elements, or lie within them."""
        return False

    @abstractmethod
    def holds(self, path: FieldPath | None) -> bool:
        """Whether the path leads into these events, and not into a level outside them."""

    @abstractmethod
    def _find(self, path: FieldPath) -> Values:
        """Reads a field that this level holds, and that is not derived."""


def _sizes(events: Events, path: FieldPath) -> Indexes:
    """Returns the length of each value. An array or object may be any size, so counts as the longest item."""
    sizes = (
        len(value) if isinstance(value, str | bytes) else MAX_ITEM_CHARACTERS * isinstance(value, list | dict)
        for value in events.values(path)
    )
    return np.fromiter(sizes, np.intp, events.size)


def _broadcast(column: Any, parents: Indexes | None) -> Any:
    """Turns a column of the outer level, of any kind, into one that gives each event its parent's row."""
    if parents is None:
        return column
    if isinstance(column, CheckedColumn):
        faults = {fault: mask[parents] for fault, mask in column.faults.items()}
        return CheckedColumn(_broadcast(column.values, parents), faults)
    if isinstance(column, DictionaryEncoded):
        return DictionaryEncoded(column.distinct, column.codes[parents])
    if isinstance(column, np.ndarray):
        return column[parents]
    values = as_list(column)
    return [values[parent] for parent in parents.tolist()]


class MessageEvents(Events):
    """The outermost level: an event for each message, with all of its parts but the value.

    `read_keys` gives a record for each message. It is called only if a field reads the key.
    """

    def __init__(
        self, messages: Messages, read_keys: Callable[[Messages, FieldPath], Records], budget: BatchBudget
    ) -> None:
        super().__init__(messages, len(messages), budget)
        self._read_keys = read_keys

    def holds(self, path: FieldPath | None) -> bool:
        return True

    def _find(self, path: FieldPath) -> list[Any]:
        assert path.root != "value"
        if path.root == "key":
            return find(self._read_keys(self.messages, path), path.steps)
        if path.root == "header":
            # Of repeated headers the last counts, as with Kafka's own lastHeader().
            return [dict(headers).get(str(path.steps[0])) for headers in self.messages.headers()]
        if path.root == "size":
            return [len(value or b"") for value in self.messages.values()]
        topic, number = self.messages.partition
        return [topic if path.root == "topic" else number] * self.size


class RecordEvents(Events):
    """The level inside the messages: an event for each record that their values were decoded to."""

    def __init__(self, outer: MessageEvents, values: DecodedValues) -> None:
        super().__init__(outer.messages, values.records, outer.budget)
        self.outer = outer
        self.parents = values.origins
        self._values = values

    def holds(self, path: FieldPath | None) -> bool:
        return path is not None and path.root == "value"

    def _find(self, path: FieldPath) -> Values:
        return self._values.find(path.steps)


class Elements(Events):
    """A level with an event for each element of an array.

    An empty or absent array gives one absent element, and a lone value counts as an array of one. An array
    that is over a limit gives one unusable element.
    """

    parents: Indexes

    def __init__(self, outer: Events, array: FieldPath) -> None:
        arrays = [
            ((value or [None]) if len(value) <= MAX_ARRAY_ELEMENTS else [_TOO_MANY])
            if type(value) is list
            else [value]
            for value in outer.values(FieldPath(array.root, array.steps[:-1]))
        ]
        lengths = lengths_of(arrays)
        # Elements repeat when, for example, an array in the key is entered from each record of the value.
        self.repeats = outer.repeats or not outer.holds(array)
        if self.repeats:
            limits = [(lengths, MAX_ARRAY_ELEMENTS, _TOO_OFTEN)]
        else:
            limits = [(lengths, MAX_NESTED_ELEMENTS, _TOO_MANY_NESTED)]
        if not outer.holds(array):
            key_sizes = lengths_of([key or b"" for key in outer.messages.keys()])  # noqa: SIM118
            limits.append((key_sizes[outer.origins()], MAX_COPIED_CHARACTERS, _TOO_OFTEN))
        for amounts, limit, fault in limits:
            if amounts.sum() > limit:
                for index in np.flatnonzero(outer.in_messages_over(limit, amounts)).tolist():
                    arrays[index], lengths[index] = [fault], 1
        super().__init__(outer.messages, int(lengths.sum()), outer.budget)
        self.budget.spend(self.size * _ELEMENT_BYTES)
        self.outer = outer
        self.parents = np.repeat(np.arange(outer.size), lengths)
        self._array = array
        self._elements = Documents(list(chain.from_iterable(arrays)))

    def has_entered(self, array: FieldPath) -> bool:
        return array == self._array or self.outer.has_entered(array)

    def holds(self, path: FieldPath | None) -> bool:
        return path is not None and path.starts_with(self._array)

    def _find(self, path: FieldPath) -> list[Any]:
        return find(self._elements, path.steps[len(self._array.steps) :])
