"""A sketch that finds the sequence numbers that never arrived, and the `missing` type."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import compress, islice, repeat
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from pipeline.core.errors import OptionError
from pipeline.sketches.base import Estimate, Sketch
from pipeline.sketches.batch import Batch
from pipeline.sketches.estimator import (
    Answer,
    Context,
    Estimator,
    FactWording,
    Metric,
    Placement,
    Reading,
    Truth,
)
from pipeline.sketches.hashing import random_words
from pipeline.sketches.prime_field import (
    PRIME,
    numbers_with_power_sums,
    range_geometric_sum,
    range_power_sums,
)

LARGEST_NUMBER = 2**63 - 1
MAX_CAPACITY = 256
# Leaves room for padding with zeros, and keeps `int` away from endless digits.
_DIGITS = re.compile("[0-9]{1,40}")


class Gaps(NamedTuple):
    """How many numbers are missing at least, which always holds, and which they are.

    `numbers` is None if a number came twice, or if more are missing than the sketch's capacity.
    """

    at_least: int
    numbers: list[int] | None


class MissingNumbers(Sketch):
    """Finds up to `capacity` numbers absent from a run in which each of the others came once.

    Items are decimal numbers from 0 to 2⁶³ − 1. The run reaches from `first` to `last`, or else from the
    least number seen to the greatest.

    It keeps the sums of the numbers' first `capacity` powers, modulo a prime. What those lack of the whole
    run's sums determines the missing numbers. A list that is found so is checked against the sum of z^x for a
    seeded z. One more power sum would not do as the check: 1, 5, 6 and 2, 3, 7 have the same sum and the same
    sum of squares.
    """

    algorithm = "power_sums"

    def __init__(
        self, capacity: int = 16, first: int | None = None, last: int | None = None, seed: int = 0
    ) -> None:
        if not 1 <= capacity <= MAX_CAPACITY:
            raise ValueError(f"capacity must lie between 1 and {MAX_CAPACITY}, not {capacity}")
        self.capacity, self.first, self.last = capacity, first, last
        self._allowed = _allowed_range(first, last)
        if not 0 <= self._allowed.start < self._allowed.stop <= LARGEST_NUMBER + 1:
            raise ValueError("first and last must lie between 0 and 2^63 - 1, in that order")
        self._base = 2 + int(random_words("missing", seed, 1)[0]) % (PRIME - 3)
        ends = {"first": self._allowed[0], "last": self._allowed[-1]}
        super().__init__(capacity=capacity, seed=seed, **({} if first is None and last is None else ends))

    def span(self, *others: Self) -> range:
        """Returns the numbers that should have come, judging by this sketch and `others` together."""
        ends = [end for part in (self, *others) if part.total for end in (part._least, part._greatest)]
        return _span(ends, self.first, self.last)

    def may_hold(self, number: int) -> bool:
        """Whether the number lies between the least and the greatest that were seen."""
        return self._least <= number <= self._greatest

    def gaps(self) -> Gaps:
        span = self.span()
        absent = _size(span) - self.total
        return Gaps(max(absent, 0), self._recover(span, absent) if 0 <= absent <= self.capacity else None)

    def _recover(self, span: range, absent: int) -> list[int] | None:
        """Solves for the `absent` missing numbers. Returns None if the sums fit no such set."""
        first, last = span.start, span.stop - 1
        lacking = zip(range_power_sums(first, last, absent), self._sums[1:], strict=False)
        numbers = numbers_with_power_sums(tuple((full - seen) % PRIME for full, seen in lacking))
        if numbers is None or not all(number in span for number in numbers):
            return None
        check = self._sums[0] + sum(pow(self._base, number, PRIME) for number in numbers)
        return list(numbers) if check % PRIME == range_geometric_sum(first, last, self._base) else None

    @property
    def max_bytes(self) -> int:
        return 9 * self.capacity + 128

    @property
    def max_memory(self) -> int:
        return 64 * self.capacity + 1024

    def _require_valid(self, batch: Batch) -> None:
        if batch.total != len(batch.items):
            raise ValueError("sequence numbers take no weights or counts")
        if invalid := _invalid_indexes(batch.items, self._allowed):
            raise ValueError(
                f"{batch.items[invalid[0]]!r} is not a whole number "
                f"from {self._allowed[0]} to {self._allowed[-1]}"
            )

    def _clear(self) -> None:
        self._least, self._greatest = LARGEST_NUMBER, 0
        # The check, then Σ x, Σ x² and so on.
        self._sums = [0] * (self.capacity + 1)

    def _update(self, batch: Batch) -> None:
        numbers = np.array(list(map(int, batch.items)), object)
        least = numbers.min()
        # Counting from the least keeps the exponents, and so `pow`, short.
        check = sum(map(pow, repeat(self._base), numbers - least, repeat(PRIME)))
        sums, powers = [check * pow(self._base, least, PRIME), numbers.sum()], numbers
        for _ in range(self.capacity - 1):
            powers = powers * numbers % PRIME
            sums.append(powers.sum())
        self._add(least, numbers.max(), sums)

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            self._add(other._least, other._greatest, other._sums)

    def _add(self, least: int, greatest: int, sums: list[int]) -> None:
        self._least, self._greatest = min(self._least, least), max(self._greatest, greatest)
        self._sums = [(held + added) % PRIME for held, added in zip(self._sums, sums, strict=True)]

    def _dump(self) -> list[Any]:
        return [self._least, self._greatest, self._sums]

    def _restore(self, fields: list[Any]) -> None:
        self._add(*fields)


def _allowed_range(first: int | None, last: int | None) -> range:
    return range(first or 0, (LARGEST_NUMBER if last is None else last) + 1)


def _span(seen: Collection[int], first: int | None, last: int | None) -> range:
    if not seen and None in (first, last):
        return range(0)
    return range(min(seen) if first is None else first, (max(seen) if last is None else last) + 1)


def _size(span: range) -> int:
    """Returns the length of the range, which `len` cannot from 2⁶³ on."""
    return span.stop - span.start


def _invalid_indexes(items: Collection[str], allowed: range) -> list[int]:
    valid = np.fromiter(map(bool, map(_DIGITS.fullmatch, items)), np.bool_, len(items))
    valid[np.flatnonzero(valid)] = list(map(allowed.__contains__, map(int, compress(items, valid.tobytes()))))
    return np.flatnonzero(~valid).tolist()


MISSING = Metric("missing", "Sequence numbers that never arrived; with repeats, a lower bound.")
MISSING_ITEM = Metric("missing_item", "1 for each sequence number that never arrived.")

_Number = Annotated[int, Field(ge=0, le=LARGEST_NUMBER)]


class Missing(Estimator[MissingNumbers]):
    """The `missing` type: how many sequence numbers never arrived, and which.

    The fact `recovered` says whether the readings name every missing number.
    """

    type = "missing"
    algorithm = "power_sums"
    metrics = (MISSING, MISSING_ITEM)
    takes_weight = False
    shrink_advice = "lower capacity"
    reads_occurrences = True
    invalid_reason = "not_a_sequence_number"
    item_sentence = "Never arrived: {}."
    fact_wording: ClassVar[Mapping[str, FactWording]] = {
        "recovered": FactWording(by_value={False: "Not every missing number can be named."}),
        "exact_first_missing": FactWording("By the exact counts, the first missing are {}."),
    }
    # With `first` and `last`, every number of an empty stream is missing.
    answers_when_empty = True

    capacity: Annotated[int, Field(ge=1, le=MAX_CAPACITY)] = 16
    first: _Number | None = None
    last: _Number | None = None

    def build(self, seed: int) -> MissingNumbers:
        if not _allowed_range(self.first, self.last):
            raise OptionError("last", f"must not be below first ({self.first})")
        return MissingNumbers(self.capacity, self.first, self.last, seed)

    def check_placement(self, placement: Placement) -> None:
        for key, end in (("first", self.first), ("last", self.last)):
            if end is not None and placement.sliding:
                raise OptionError(
                    key, f"numbers outside a sliding window would look missing: remove {key} or the window"
                )

    def invalid_items(self, items: Collection[str]) -> list[int]:
        return _invalid_indexes(items, _allowed_range(self.first, self.last))

    def answer(self, sketch: MissingNumbers, context: Context[MissingNumbers]) -> Answer:
        overflow = context.overflow or sketch.empty()
        at_least, numbers = sketch.gaps()
        # A number within the overflow's range may have arrived there, and must not be named.
        certain = [number for number in numbers or () if not overflow.may_hold(number)]
        least = max(at_least - min(overflow.total, context.most_in_overflow), len(certain))
        arrived = min(sketch.total, 1) if numbers is None else sketch.total
        count = Estimate(least, least, _size(sketch.span(overflow)) - arrived)
        named = [Reading(MISSING_ITEM, Estimate.exact(1), {"item": str(number)}) for number in certain]
        recovered = numbers is not None and not overflow.total
        return Answer([Reading(MISSING, count), *named], {"recovered": recovered})

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        items = list(truth.counts)
        invalid = set(self.invalid_items(items))
        arrived = {int(item) for index, item in enumerate(items) if index not in invalid}
        span = _span(arrived, self.first, self.last)
        absent = list(islice((number for number in span if number not in arrived), self.capacity))

        def exact(reading: Reading) -> int:
            if reading.item is None:
                return _size(span) - len(arrived)
            return 0 if int(reading.item) in arrived else 1

        facts = {**answer.facts, "exact_first_missing": list(map(str, absent))}
        return replace(answer.with_exact(exact), facts=facts)

    @property
    def max_series(self) -> int:
        return self.capacity + 1
