"""A sketch that finds the keys with the most distinct values, and the `spread` type.

A key's spread is its number of distinct values. A wide key has many, and a narrow one few.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pipeline.sketches.base import TYPICAL_ITEM_BYTES, Estimate, Sketch
from pipeline.sketches.batch import Batch
from pipeline.sketches.binomial import plausible_trials
from pipeline.sketches.estimator import (
    Answer,
    Context,
    Display,
    Estimator,
    FactWording,
    Metric,
    Reading,
    Share,
    Truth,
    one_or_more,
    round_to_whole,
)
from pipeline.sketches.hashing import seeded_scramble
from pipeline.sketches.serialization import pack_integers, pack_texts, unpack_integers, unpack_texts
from pipeline.sketches.sizing import require_share
from pipeline.sketches.tally import first_of_each

# Among many narrow keys, some are sampled often by luck. So a key is listed only if its estimate is at most
# this many times its lower bound.
_KNOWN_WITHIN = 4
# One part of a compound item: all up to the next `|` that is not escaped.
_PART = r"(?:[^\\|]++|\\.)*+"
_ESCAPED = re.compile(r"\\(.)", re.DOTALL)


def pair(key: str, value: str) -> str:
    """Joins a key and a value into an item for `PairSample`, written as that of a compound `field` is."""
    return "|".join(part.replace("\\", "\\\\").replace("|", "\\|") for part in (key, value))


@cache
def _key_reader(parts: int) -> Callable[[str], str]:
    """Returns a function giving an item's first `parts` parts, written as a field of just those would be."""
    leading = re.compile(rf"{_PART}(?:\|{_PART}){{0,{parts - 1}}}", re.DOTALL)

    def key_of(item: str) -> str:
        if parts == 1 and "\\" not in item:
            return item.partition("|")[0]
        found = leading.match(item)
        assert found is not None
        return _ESCAPED.sub(r"\1", found[0]) if parts == 1 else found[0]

    return key_of


class PairSample(Sketch):
    """Estimates each key's number of distinct values. Its items come from `pair`; repeats change nothing.

    It keeps the `size` pairs with the smallest hashes, so it is exact until it is full, and the same in any
    order. The bounds of all keys hold together, with probability 1 − δ.
    """

    algorithm = "pair_sample"

    def __init__(self, size: int = 8192, delta: float = 0.05, seed: int = 0, *, key_parts: int = 1) -> None:
        if size < 2:
            raise ValueError(f"size must be 2 or more, not {size}")
        require_share("delta", delta)
        self.size, self._delta, self._seed = size, delta, seed
        self._key_of = _key_reader(key_parts)
        super().__init__(size=size, key_parts=key_parts, seed=seed)

    def spreads(self, keys: Sequence[str]) -> list[Estimate]:
        """Estimates the number of distinct values of each of the keys."""
        hits = self._hits()
        scaled = {amount: self._scaled(amount) for amount in {hits[key] for key in keys}}
        return [scaled[hits[key]] for key in keys]

    def top(self, limit: int) -> list[tuple[str, Estimate]]:
        """Returns the widest keys, widest first, among those that have enough pairs in the sample to tell."""
        hits = self._hits()
        cut = min(sorted(hits.values(), reverse=True)[:limit], default=0)
        ranked = sorted((-amount, key) for key, amount in hits.items() if amount >= cut)
        listed = []
        for _, key in ranked[:limit]:
            spread = self._scaled(hits[key])
            if self._is_full and (hits[key] == 1 or spread.value > _KNOWN_WITHIN * spread.lower):
                break
            listed.append((key, spread))
        return listed

    def most_beyond(self, places: int) -> float:
        """Returns an upper bound on the spread of every key but the first `places` of `top`."""
        amounts = sorted(self._hits().values(), reverse=True)
        return self._scaled(amounts[places] if places < len(amounts) else 0).upper

    @property
    def _is_full(self) -> bool:
        return len(self._ranks) > self.size

    def _hits(self) -> Counter[str]:
        """Counts each key's pairs in the sample."""
        return Counter(self._keys[: self.size].tolist())

    def _scaled(self, hits: int) -> Estimate:
        """Estimates the spread of a key that has `hits` pairs in the sample."""
        if not self._is_full:
            return Estimate.exact(hits)
        rate = min(int(self._ranks[-1]) / 2**64, 1 - 2**-53)
        # Lucky keys are the likeliest to be listed, so the bounds must hold for all keys at once. Each
        # gets a part of δ in proportion to its true size.
        all_pairs = self.size / rate
        most = self.total - (self.size - hits)
        lower, upper = plausible_trials(hits, rate, most, lambda n: self._delta / 2 * min(n / all_pairs, 1))
        return Estimate(min(max(hits / rate, lower), upper), lower, upper)

    @property
    def max_bytes(self) -> int:
        return (self.size + 1) * (TYPICAL_ITEM_BYTES + 14) + 128

    @property
    def max_memory(self) -> int:
        return (self.size + 1) * (TYPICAL_ITEM_BYTES + 72) + 1024

    def _clear(self) -> None:
        # The pairs' scrambled hashes, in rising order. It keeps one more than `size`: that last one, over
        # 2⁶⁴, is the rate at which the others were sampled.
        self._ranks: NDArray[np.uint64] = np.empty(0, np.uint64)
        self._keys: NDArray[np.object_] = np.empty(0, object)

    def _update(self, batch: Batch) -> None:
        ranks = seeded_scramble(batch.item_hashes, "pair-sample", self._seed)
        candidates = np.flatnonzero(ranks < self._ranks[-1]) if self._is_full else np.arange(len(ranks))
        if len(self._ranks):
            # Leave out the pairs that are in the sample already.
            nearest = self._ranks.take(self._ranks.searchsorted(ranks[candidates]), mode="clip")
            candidates = candidates[nearest != ranks[candidates]]
        if len(candidates):
            candidates = candidates[ranks[candidates].argsort()[: self.size + 1]]
            items = list(batch.counts)
            keys = [self._key_of(items[index]) for index in candidates.tolist()]
            self._keep_smallest([ranks[candidates]], [np.array(keys, object)])

    def _merge(self, others: Sequence[Self]) -> None:
        self._keep_smallest([other._ranks for other in others], [other._keys for other in others])

    def _keep_smallest(self, ranks: list[NDArray[np.uint64]], keys: list[NDArray[np.object_]]) -> None:
        all_ranks = np.concatenate([self._ranks, *ranks])
        order = all_ranks.argsort(kind="stable")
        first = order[first_of_each(all_ranks[order])][: self.size + 1]
        self._ranks, self._keys = all_ranks[first], np.concatenate([self._keys, *keys])[first]

    def _dump(self) -> list[Any]:
        keys = self._keys.tolist()
        indexes = {key: index for index, key in enumerate(dict.fromkeys(keys))}
        key_indexes = np.fromiter(map(indexes.__getitem__, keys), np.int64, len(keys))
        return [self._ranks.astype("<u8").tobytes(), pack_texts(indexes), pack_integers(key_indexes)]

    def _restore(self, fields: list[Any]) -> None:
        ranks, keys, key_indexes = fields
        self._keys = np.array(unpack_texts(keys), object)[unpack_integers(*key_indexes)]
        self._ranks = np.frombuffer(ranks, "<u8").reshape(len(self._keys))


SPREAD = Metric(
    "spread",
    "Distinct values of one of the items that have the most.",
    bounded=True,
    display=Display(rounding=round_to_whole, bar=True),
)


class Spread(Estimator[PairSample]):
    """The `spread` type: the `top` values of `per` that have the most distinct values of `field`.

    The fact `unlisted_at_most` bounds the spread of every key that has no reading.
    """

    type = "spread"
    algorithm = "pair_sample"
    metrics = (SPREAD,)
    takes_weight = False
    shrink_advice = "lower size"
    item_column = "distinct"
    fact_wording: ClassVar[Mapping[str, FactWording]] = {
        "unlisted_at_most": FactWording(
            "No other has more than {}.", by_value={0: None}, about_unlisted=True
        ),
        "exact_unlisted_at_most": FactWording(
            "By the exact counts, none has more than {}.", by_value={0: None}, about_unlisted=True
        ),
    }

    per: Annotated[tuple[str, ...], Field(min_length=1), one_or_more(str)]
    top: Annotated[int, Field(ge=1, le=10_000)] = 10
    size: Annotated[int, Field(ge=16, le=2**22)] = 8192
    delta: Share = 0.05

    def build(self, seed: int) -> PairSample:
        return PairSample(self.size, self.delta, seed, key_parts=len(self.per))

    def answer(self, sketch: PairSample, context: Context[PairSample]) -> Answer:
        overflow = context.overflow or sketch.empty()
        chosen = sketch.top(self.top)
        extras = (
            min(extra.upper, context.most_in_overflow)
            for extra in overflow.spreads([key for key, _ in chosen])
        )
        readings = [
            # Keys with one value make no series, or unique ids would make new ones for ever.
            Reading(SPREAD, estimate.raised(extra), {"item": key}, exported=estimate.lower > 1)
            for (key, estimate), extra in zip(chosen, extras, strict=True)
        ]
        unlisted = sketch.most_beyond(len(chosen)) + min(overflow.most_beyond(0), context.most_in_overflow)
        return Answer(readings, {"unlisted_at_most": unlisted})

    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        spreads = Counter(map(_key_reader(len(self.per)), truth.counts))
        listed = {reading.labels["item"] for reading in answer.readings}
        unlisted = max((spread for key, spread in spreads.items() if key not in listed), default=0)
        with_exact = answer.with_exact(lambda reading: spreads[reading.labels["item"]])
        return replace(with_exact, facts={**answer.facts, "exact_unlisted_at_most": unlisted})

    @property
    def leading_fields(self) -> Mapping[str, Sequence[str]]:
        return {"per": self.per}

    @property
    def max_series(self) -> int:
        return 3 * self.top
