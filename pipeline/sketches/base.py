"""The base class of all sketches, the `Estimate` that they return, and their errors."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import msgspec

from pipeline.sketches.batch import Batch

MAX_TOTAL = 2**63 - 1
# Sketches that keep their items' text predict sizes for ASCII items of up to this length.
TYPICAL_ITEM_BYTES = 100


class IncompatibleSketchError(ValueError):
    """Raised on merging, comparing or loading sketches that differ in algorithm, size or seed."""


class SketchFormatError(ValueError):
    """Raised on loading bytes that are not a saved sketch."""


class Estimate(NamedTuple):
    """A number with its lower and upper bound. Each sketch says how surely its bounds hold."""

    value: float
    lower: float
    upper: float

    @classmethod
    def exact(cls, value: float) -> Self:
        return cls(value, value, value)

    @classmethod
    def within(cls, value: float, epsilon: float, least: float, most: float) -> Self:
        """Gives a value the bounds that an error of 1 ± ε implies, cut to the certain range [least, most]."""
        numbers = (value, value / (1 + epsilon), value / (1 - epsilon) if epsilon < 1 else most)
        return cls(*(min(max(number, least), most) for number in numbers))

    def raised(self, amount: float) -> Self:
        """Returns the same estimate with `amount` added to its upper bound."""
        return self._replace(upper=self.upper + amount)


# The algorithm, the values of the shape, the total, and what `_dump` returned.
_Saved = tuple[str, list[int], int, list[Any]]
_SAVED = msgspec.msgpack.Decoder(_Saved)


class Sketch(ABC):
    """A small summary of a stream of text items, which can be merged, saved and loaded.

    It is not safe for use from two threads at once. `total` is the exact number of items, or their weight.

    A subclass sets its parameters, then passes `super().__init__` its shape: the resolved sizes and seed on
    which two sketches must agree to merge. Parameters are shared between a sketch and its `empty()` copies,
    so they must never change.
    """

    algorithm: ClassVar[str]

    def __init__(self, **shape: int) -> None:
        self.shape = shape
        self.total = 0
        self._clear()

    def empty(self) -> Self:
        """Returns a sketch with the same parameters and no items."""
        sketch = object.__new__(type(self))
        sketch.__dict__ = self.__dict__.copy()
        sketch.total = 0
        sketch._clear()
        return sketch

    def update(self, items: Batch | Iterable[str]) -> None:
        """Adds items. Raises OverflowError, with nothing changed, if the total would reach 2⁶³."""
        if isinstance(items, Batch):
            batch = items
        elif isinstance(items, str):
            raise TypeError("update takes many items: put a single one in a list")
        else:
            batch = Batch(list(items))
        if batch.total:
            self._require_valid(batch)
            self._add_to_total(batch.total)
            self._update(batch)

    def merge(self, *others: Self) -> None:
        """Adds the streams of `others`, which stay unchanged and share nothing with this sketch."""
        for other in others:
            # Sketches made from one prototype share its shape, which spares the comparison.
            if other.shape is not self.shape:
                self._require_same(other.algorithm, list(other.shape.values()))
        # This sketch changes while `others` are read, so a copy stands in if it is among them.
        filled = [self.load(self.to_bytes()) if other is self else other for other in others if other.total]
        if filled:
            self._add_to_total(sum(other.total for other in filled))
            self._merge(filled)

    def to_bytes(self) -> bytes:
        """Saves the sketch as MessagePack, for `load` to read."""
        return msgspec.msgpack.encode((self.algorithm, list(self.shape.values()), self.total, self._dump()))

    def load(self, data: bytes) -> Self:
        """Returns the sketch saved in `data`, which must have been made with this sketch's parameters."""
        try:
            algorithm, shape, total, fields = _SAVED.decode(data)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise SketchFormatError(f"not a saved sketch: {error}") from error
        self._require_same(algorithm, shape)
        sketch = self.empty()
        sketch.total = total
        try:
            sketch._restore(fields)
        except (ValueError, TypeError, LookupError, RuntimeError, OverflowError) as error:
            raise SketchFormatError(f"not a saved {algorithm} sketch: {error}") from error
        return sketch

    def _add_to_total(self, amount: int) -> None:
        if self.total + amount > MAX_TOTAL:
            raise OverflowError("a sketch holds a total weight below 2^63")
        self.total += amount

    def _require_same(self, algorithm: str, shape: list[int]) -> None:
        if algorithm != self.algorithm or shape != list(self.shape.values()):
            raise IncompatibleSketchError(f"{algorithm} {shape} does not fit {self.algorithm} {self.shape}")

    @property
    @abstractmethod
    def max_bytes(self) -> int:
        """The greatest length of what `to_bytes` returns."""

    @property
    def max_memory(self) -> int:
        """The most memory that the sketch holds between calls."""
        return self.max_bytes + 1024

    def _require_valid(self, batch: Batch) -> None:  # noqa: B027 (most sketches take anything)
        """Raises ValueError for a batch that the sketch cannot take, before anything changes."""

    @abstractmethod
    def _clear(self) -> None:
        """Gives every mutable attribute a fresh, empty value."""

    @abstractmethod
    def _update(self, batch: Batch) -> None:
        """Adds a batch, without changing it. It is not empty, and is already part of `total`."""

    @abstractmethod
    def _merge(self, others: Sequence[Self]) -> None:
        """Adds other sketches, which are compatible, not empty, and already part of `total`."""

    @abstractmethod
    def _dump(self) -> list[Any]:
        """Returns the state as MessagePack values.

        Checkpoints hold these, so a layout that has been released must stay readable.
        """

    @abstractmethod
    def _restore(self, fields: list[Any]) -> None:
        """Sets the state from what `_dump` returned. The sketch is empty, but its `total` is set."""
