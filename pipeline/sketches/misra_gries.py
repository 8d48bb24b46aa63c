"""The Misra–Gries sketch of the most frequent items, and the `heavy_hitters` type."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, compress, count, repeat
from math import ceil, floor
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pipeline.core.errors import OptionError
from pipeline.sketches.base import TYPICAL_ITEM_BYTES, Estimate, Sketch
from pipeline.sketches.batch import Batch, add_weighted
from pipeline.sketches.estimator import (
    Answer,
    Context,
    Display,
    Estimator,
    FactWording,
    Metric,
    Placement,
    Reading,
    Share,
    Truth,
)
from pipeline.sketches.serialization import pack_texts, unpack_texts
from pipeline.sketches.sizing import require_share

_Counts = NDArray[np.int64]
_NO_DEBITS: _Counts = np.empty(0, np.int64)


class MisraGries(Sketch):
    """Counts the most frequent items, each with bounds that always hold and lie at most `error` apart.

    It keeps a limited number of counters. When there are too many, it takes the same amount, the cut, off all
    of them, and drops those that reach zero. `error` is the sum of the cuts, and never exceeds ε times the
    total. A counted batch is itself such a summary, so an update is the merge of Agarwal and others,
    "Mergeable summaries" (2012).

    Their counter is kept here in two parts, the occurrences seen and the debit that cuts have taken off them,
    so that an item that was never dropped has its exact count. DataSketches' version is not used because it
    forgets its error when it is saved empty.
    """

    algorithm = "misra_gries"

    def __init__(self, epsilon: float = 0.001, *, counters: int | None = None) -> None:
        require_share("epsilon", epsilon)
        self.capacity = ceil(round(1 / epsilon, 6)) if counters is None else counters
        if self.capacity < 1:
            raise ValueError(f"counters must be 1 or more, not {counters}")
        super().__init__(counters=self.capacity)

    def bounds(self) -> tuple[list[str], _Counts, _Counts]:
        """Returns the items held, with their lower and upper bounds. Others occur at most `error` times."""
        seen, counters = self._columns()
        return list(self._seen), seen, counters + self.error

    def count(self, item: str) -> Estimate:
        return self.counts([item])[0]

    def counts(self, items: Sequence[str]) -> list[Estimate]:
        """Estimates how often each of the items occurred, whether it is held or not."""
        held, _, upper = self.bounds()
        most = dict(zip(held, upper.tolist(), strict=True))
        # Nearly all items that are not held are rare, so zero is a better guess than the middle.
        unknown = Estimate(0, 0, self.error)
        return [_between(self._seen[item], most[item]) if item in most else unknown for item in items]

    def top(self, limit: int) -> list[tuple[str, Estimate]]:
        """Returns the most frequent items, largest first.

        It lists only items that are certainly more frequent than every item that is not held.
        """
        return self._ranked(self._columns()[0] > self.error, limit)

    def above(self, share: float) -> list[tuple[str, Estimate]]:
        """Returns the items that may have more than `share` of the total. Above ε, it misses none."""
        return self._ranked(self.bounds()[2] > _most_within(share, self.total), self.capacity)

    def mode(self, margin: float = 0) -> str | None:
        """Returns the most frequent item, if the bounds put it more than `margin` ahead of every other."""
        items, lower, upper = self.bounds()
        if not items:
            return None
        first = int(lower.argmax())
        rival = int(np.delete(upper, first).max(initial=self.error))
        return items[first] if int(lower[first]) > rival + margin else None

    @property
    def largest_count(self) -> int:
        """An upper bound on the count of the most frequent item."""
        return int(self.bounds()[2].max(initial=self.error))

    def _ranked(self, chosen: NDArray[np.bool_], limit: int) -> list[tuple[str, Estimate]]:
        """Returns up to `limit` of the held items that `chosen` marks, largest first."""
        items, lower, upper = self.bounds()
        middles = lower / 2 + upper / 2
        if np.count_nonzero(chosen) > limit > 0:
            chosen = chosen & (middles >= np.partition(middles[chosen], -limit)[-limit])
        rows = [(items[i], _between(int(lower[i]), int(upper[i]))) for i in np.flatnonzero(chosen)]
        return sorted(rows, key=lambda row: (-row[1].value, row[0]))[:limit]

    @property
    def max_bytes(self) -> int:
        return self.capacity * (TYPICAL_ITEM_BYTES + 20) + 128

    @property
    def max_memory(self) -> int:
        return self.capacity * (TYPICAL_ITEM_BYTES + 150) + 1024

    def _clear(self) -> None:
        self._seen: dict[str, int] = {}
        # In the order of `_seen`. Items that came after the last cut have no entry.
        self._debits = _NO_DEBITS
        self.error = 0

    def _columns(self) -> tuple[_Counts, _Counts]:
        """Returns each held item's occurrences seen, and its counter, which is those less its debit."""
        seen = np.fromiter(self._seen.values(), np.int64, len(self._seen))
        counters = seen.copy()
        counters[: len(self._debits)] -= self._debits
        return seen, counters

    def _update(self, batch: Batch) -> None:
        counts = batch.counts
        if len(counts) > 2 * self.capacity:
            self._update_with_many(batch)
            return
        if self._seen:
            add_weighted(self._seen, list(counts), list(counts.values()))
        else:
            self._seen = dict(counts)
        if len(self._seen) > self.capacity:
            self._keep_largest(list(self._seen), *self._columns())

    def _update_with_many(self, batch: Batch) -> None:
        """Adds a batch with many distinct items, skipping the new ones that the cut is certain to drop."""
        least_cut = self._cut(batch.amounts)
        large = compress(batch.counts, (batch.amounts > least_cut).tobytes())
        items = list(dict.fromkeys(chain(self._seen, large)))
        add_weighted(self._seen, items, list(map(batch.counts.get, items, repeat(0))))
        self._keep_largest(list(self._seen), *self._columns(), least_cut)

    def _merge(self, others: Sequence[Self]) -> None:
        parts = (self, *others)
        items = list(chain.from_iterable(part._seen for part in parts))
        # Each item's amounts are summed at the index where it first occurs.
        first_indexes: dict[str, int] = {}
        indexes = np.fromiter(map(first_indexes.setdefault, items, count()), np.intp, len(items))
        amounts = chain.from_iterable(part._seen.values() for part in parts)
        seen, debits = np.zeros((2, len(items)), np.int64)
        np.add.at(seen, indexes, np.fromiter(amounts, np.int64, len(items)))
        start = 0
        for part in parts:
            if len(part._debits):
                debits[indexes[start : start + len(part._debits)]] += part._debits
            start += len(part._seen)
        (held,) = seen.nonzero()
        self.error = sum(part.error for part in parts)
        self._keep_largest(list(first_indexes), seen[held], (seen - debits)[held])

    def _cut(self, counters: _Counts) -> int:
        """Returns the amount to take off all counters: the largest for which there is no room."""
        # Sorting beats np.partition on the long runs of equal values that counts have.
        return int(np.sort(counters)[-self.capacity - 1]) if len(counters) > self.capacity else 0

    def _keep_largest(self, items: list[str], seen: _Counts, counters: _Counts, least_cut: int = 0) -> None:
        """Makes a cut of at least `least_cut`, and keeps the items that outlast it as the new state."""
        cut = max(self._cut(counters), least_cut)
        stays = counters > cut
        self._seen = dict(zip(compress(items, stays.tobytes()), seen[stays].tolist(), strict=True))
        self.error += cut
        self._debits = (seen - counters)[stays] + cut if self.error else _NO_DEBITS

    def _dump(self) -> list[Any]:
        return [self.error, pack_texts(self._seen), list(self._seen.values()), self._debits.tolist()]

    def _restore(self, fields: list[Any]) -> None:
        self.error, items, seen, debits = fields
        self._seen = dict(zip(unpack_texts(items), seen, strict=True))
        self._debits = np.array(debits, np.int64) if debits else _NO_DEBITS
        if len(debits) > len(self._seen) or sum(seen) > self.total or not 0 <= self.error <= self.total:
            raise ValueError("its counters do not add up")


def _between(lower: int, upper: int) -> Estimate:
    # Beyond 2⁵³ a float's rounding could put the middle outside.
    return Estimate(max(lower, min(upper, (lower + upper) / 2)), lower, upper)


def _most_within(share: float, total: int) -> int:
    """Returns the largest count that is not above the share. Floats would put 0.29 × 100 below 29."""
    return floor(Fraction(str(share)) * total)


HEAVY_HITTER = Metric(
    "heavy_hitter",
    "Count of one of the most frequent items.",
    bounded=True,
    display=Display(share="of_total", bar=True),
)
HEAVY_HITTER_ERROR = Metric(
    "heavy_hitter_error",
    "The most by which any heavy hitter's count can be off.",
    display=Display(hidden=True),
)


class HeavyHitters(Estimator[MisraGries]):
    """The `heavy_hitters` type: the `top` most frequent items, or all that may exceed a `threshold`."""

    type = "heavy_hitters"
    algorithm = "misra_gries"
    metrics = (HEAVY_HITTER, HEAVY_HITTER_ERROR)
    item_column = "count"
    fact_wording: ClassVar[Mapping[str, FactWording]] = {
        # The table of items shows it.
        "mode": FactWording(),
        "above_threshold": FactWording("Above the threshold: {}."),
        "maybe_above_threshold": FactWording("Perhaps above it: {}."),
        "exact_mode": FactWording("By the exact counts, the most frequent is {}."),
        "exact_above_threshold": FactWording("By the exact counts, above it: {}."),
    }

    top: Annotated[int, Field(ge=1, le=10_000)] = 10
    epsilon: Share = 0.001
    threshold: Share | None = None

    def build(self, seed: int) -> MisraGries:
        return MisraGries(self.epsilon)

    def check_placement(self, placement: Placement) -> None:
        if self.threshold is not None and self.threshold <= self.epsilon:
            raise OptionError(
                "threshold",
                f"must exceed epsilon ({self.epsilon:g}), or items above it could be missed: "
                f"raise it, or set epsilon: {self.threshold / 10:g}",
            )

    def answer(self, sketch: MisraGries, context: Context[MisraGries]) -> Answer:
        overflow = context.overflow or sketch.empty()
        chosen = sketch.top(self.top) if self.threshold is None else sketch.above(self.threshold)
        most_in_overflow = min(overflow.total, context.most_in_overflow)
        extras = (
            min(extra.upper, most_in_overflow) for extra in overflow.counts([item for item, _ in chosen])
        )
        readings = [
            # Items seen once make no series, or a field of unique ids would make new ones for ever.
            Reading(
                HEAVY_HITTER, estimate.raised(extra), {"item": item}, degree=1, exported=estimate.lower > 1
            )
            for (item, estimate), extra in zip(chosen, extras, strict=True)
        ]
        hidden = min(overflow.largest_count, most_in_overflow)
        readings.append(Reading(HEAVY_HITTER_ERROR, Estimate.exact(sketch.error + hidden), degree=1))
        facts: dict[str, Any] = {"mode": sketch.mode(margin=hidden)}
        if self.threshold is not None:
            cutoff = _most_within(self.threshold, sketch.total + most_in_overflow)
            facts["above_threshold"] = [item for item, estimate in chosen if estimate.lower > cutoff]
            facts["maybe_above_threshold"] = [item for item, estimate in chosen if estimate.lower <= cutoff]
        return Answer(readings, facts)

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        counts = truth.counts
        largest = max(counts.values(), default=0)
        modes = [item for item, amount in counts.items() if amount == largest]
        facts = {**answer.facts, "exact_mode": modes[0] if len(modes) == 1 else None}
        if self.threshold is not None:
            cutoff = _most_within(self.threshold, sum(counts.values()))
            above = sorted((-amount, item) for item, amount in counts.items() if amount > cutoff)
            facts["exact_above_threshold"] = [item for _, item in above]
        with_exact = answer.with_exact(
            lambda reading: counts.get(reading.labels["item"], 0) if reading.labels else None
        )
        return replace(with_exact, facts=facts)

    def no_more_stand_out(self, answer: Answer) -> bool:
        *items, error = answer.readings
        wanted = self.top if self.threshold is None else 1
        # With no error the counts are exact, so a short list means that there are no more items.
        return error.estimate.value > 0 and len(items) < wanted

    @property
    def max_series(self) -> int:
        return 3 * (self.top if self.threshold is None else floor(1 / self.threshold)) + 1
