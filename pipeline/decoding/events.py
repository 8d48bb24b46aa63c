"""The events of one batch, as columns that are made once and shared by every sketch that asks.

Events come in levels: messages, the records in them, and the elements of each array that is entered. A
field is worked on at the level that holds it, and inner levels only point at the results. So a long value
beside a long array costs their sum, not their product.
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
    Column,
    DictionaryEncoded,
    Indexes,
    Mask,
    Values,
    as_list,
    encode,
    item_column,
    lengths_of,
    weight_column,
)
from pipeline.decoding.derived import derived_column
from pipeline.decoding.times import TimeReader, Times
from pipeline.decoding.value_reader import ReadValues
from pipeline.formats.records import Documents, Records, Unusable, find
from pipeline.formats.sub_batches import BatchBudget

T = TypeVar("T")
_TOO_MANY = Unusable("too_many_elements", f"has more than {MAX_ARRAY_ELEMENTS:,} elements")
_TOO_MANY_NESTED = Unusable("too_many_elements", f"has more than {MAX_NESTED_ELEMENTS:,} elements in all")
_TOO_OFTEN = Unusable("too_many_elements", "is in a key that is too large to be repeated for each event")
_TOO_MANY_COPIES = Unusable(
    "too_many_elements", "is made of a value that is too large to be repeated so often"
)
# About what an element takes in all the columns of one sketch.
_ELEMENT_BYTES = 100


class Events(ABC):
    # The level outside this one, and each event's index there. None where they are one to one.
    outer: "Events"
    parents: Indexes | None = None
    # Whether one value of a message may have become several of these events.
    repeats = False

    def __init__(self, messages: Messages, size: int, budget: BatchBudget) -> None:
        self.messages = messages
        self.size = size
        self.budget = budget
        self._made: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        made: T = self._made[key]
        return made

    def derive(self, key: Hashable, path: FieldPath | None, make: "Callable[[Events], T]") -> T:
        """A column of any kind that `make` makes at the level that holds `path`, for these events.

        No path stands for the Kafka timestamp.
        """
        if self.holds(path):
            return self.once(key, lambda: make(self))
        spread: T = self.once(key, lambda: _spread(self.outer.derive(key, path, make), self.parents))
        return spread

    def values(self, path: FieldPath) -> list[Any]:
        """Needs every array of `path` to be entered."""
        return self.derive(("list", path), path, lambda level: as_list(level.column(path)))

    def column(self, path: FieldPath) -> Values:
        """The same as `values`, but it may be left with the kernel."""
        return self.derive(("values", path), path, lambda level: level._find_or_make(path))

    def _find_or_make(self, path: FieldPath) -> Values:
        arrays = path.arrays
        steps = path.steps[len(arrays[-1].steps) :] if arrays else path.steps
        if steps and isinstance(derivation := steps[0], Derivation):
            made = self.once(derivation, lambda: self._make(derivation))
            return made.spread(find(Documents(made.distinct), steps[1:]))
        return self._find(path)

    def _make(self, derivation: Derivation) -> DictionaryEncoded:
        inputs = [self.column(path) for path in derivation.inputs]
        for index, path in enumerate(derivation.inputs):
            # What is made of a value from outside these events is theirs, and so counts as a copy.
            if len(inputs) > 1 and self.parents is not None and not self._owns(path):
                sizes = self.derive(("sizes", path), path, partial(_sizes, path=path))
                excess = self.in_messages_over(MAX_COPIED_CHARACTERS, sizes)
                self.budget.spend(int(sizes[~excess].sum()))
                marked = zip(inputs[index], excess.tolist(), strict=True)
                inputs[index] = [_TOO_MANY_COPIES if refused else value for value, refused in marked]
        return derived_column(derivation, inputs)

    def _owns(self, path: FieldPath) -> bool:
        return self.holds(path) and not self.repeats

    def items(self, path: FieldPath) -> Column:
        return self.derive(("items", path), path, lambda level: item_column(level.column(path)))

    def coded_items(self, path: FieldPath) -> DictionaryEncoded:
        return self.derive(("coded", path), path, lambda level: encode(level.items(path).values))

    def weights(self, path: FieldPath, scale: int) -> Column:
        return self.derive(
            ("weights", path, scale), path, lambda level: weight_column(level.values(path), scale)
        )

    def times(self, path: FieldPath | None, read: TimeReader) -> Times:
        if path is None:
            return self._timestamps()
        return self.derive("times", path, lambda level: read(level.column(path), level._timestamps))

    def _timestamps(self) -> Times:
        return self.derive("timestamps", None, lambda level: np.array(level.messages.timestamps(), np.int64))

    def origins(self) -> Indexes:
        """The index of each event's message. It never falls."""
        return self.derive("origins", None, lambda level: np.arange(level.size))

    def in_messages_over(self, limit: int, amounts: Indexes) -> Mask:
        """The events of each message whose events' amounts sum to more than `limit`."""
        origins = self.origins()
        return (np.bincount(origins, amounts) > limit)[origins]

    def elements(self, array: FieldPath) -> "Elements":
        """An event per element of an array whose outer arrays are entered."""
        return Elements(self, array)

    def has_entered(self, array: FieldPath) -> bool:
        return False

    @abstractmethod
    def holds(self, path: FieldPath | None) -> bool:
        """Whether the path leads into these events, and not into a level outside them."""

    @abstractmethod
    def _find(self, path: FieldPath) -> Values: ...


def _sizes(events: Events, path: FieldPath) -> Indexes:
    """An array or an object may hold any amount, so it counts as the longest item."""
    sizes = (
        len(one) if isinstance(one, str | bytes) else MAX_ITEM_CHARACTERS * isinstance(one, list | dict)
        for one in events.values(path)
    )
    return np.fromiter(sizes, np.intp, events.size)


def _spread(column: Any, parents: Indexes | None) -> Any:
    if parents is None:
        return column
    if isinstance(column, Column):
        faults = {fault: mask[parents] for fault, mask in column.faults.items()}
        return Column(_spread(column.values, parents), faults)
    if isinstance(column, DictionaryEncoded):
        return DictionaryEncoded(column.distinct, column.codes[parents])
    if isinstance(column, np.ndarray):
        return column[parents]
    values = as_list(column)
    return [values[parent] for parent in parents.tolist()]


class MessageEvents(Events):
    """The messages themselves, without their values.

    `read_keys` gives a record per message; it is called only if a field reads the key.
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
    """The records that the messages' values were decoded to."""

    def __init__(self, outer: MessageEvents, values: ReadValues) -> None:
        super().__init__(outer.messages, values.records, outer.budget)
        self.outer = outer
        self.parents = values.origins
        self._values = values

    def holds(self, path: FieldPath | None) -> bool:
        return path is not None and path.root == "value"

    def _find(self, path: FieldPath) -> Values:
        return self._values.find(path.steps)


class Elements(Events):
    """An empty or absent array gives one absent element, and a lone value counts as an array of one."""

    parents: Indexes

    def __init__(self, outer: Events, array: FieldPath) -> None:
        arrays = [
            (one or [None] if len(one) <= MAX_ARRAY_ELEMENTS else [_TOO_MANY]) if type(one) is list else [one]
            for one in outer.values(FieldPath(array.root, array.steps[:-1]))
        ]
        lengths = lengths_of(arrays)
        # As when a key's array is entered from each record of a value that is an array too.
        self.repeats = outer.repeats or not outer.holds(array)
        limits = [(lengths, MAX_NESTED_ELEMENTS, _TOO_MANY_NESTED)]
        if self.repeats:
            limits = [(lengths, MAX_ARRAY_ELEMENTS, _TOO_OFTEN)]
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
