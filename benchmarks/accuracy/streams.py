"""Makes the study's inputs. Each seed gives another stream, or for real data other names for its items."""

import gzip
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.sketches import Batch

DATA_VARIABLE = "SKETCHPIPE_TEST_DATA"
ITEMS_PER_KEY = 5
SKEWS = {"uniform": 0, "Zipf 0.5": 0.5, "Zipf 0.8": 0.8, "Zipf 1.1": 1.1, "Zipf 1.5": 1.5, "sorted": 0.8}
GENERATED = (*SKEWS, "consecutive")
REAL = ("edits user", "edits page", "edits channel", "access client", "access path")

Ids = NDArray[np.int64]


@dataclass
class Stream:
    """A stream of items, held as a number for each: its id."""

    ids: Ids
    seed: int
    # The text of each id in real data. A generated item is a number.
    texts: list[str] | None = None

    @cached_property
    def counts(self) -> Ids:
        """The exact count of each item, indexed by its id."""
        return np.bincount(self.ids)

    def top(self, limit: int) -> Ids:
        """Returns the ids of the most frequent items."""
        return np.argsort(-self.counts, kind="stable")[:limit]

    def names(self, ids: Ids) -> list[str]:
        """Returns the text of each id. The seed is part of it, since HyperLogLog takes none of its own."""
        if self.texts is None:
            return list(map(str, (ids + self.seed * 10**8).tolist()))
        return list(map(f"{self.seed}:".__add__, map(self.texts.__getitem__, ids.tolist())))

    def counts_of(self, names: list[str]) -> Ids:
        """Returns the exact counts of items, given the texts that `names` made."""
        if self.texts is None:
            return self.counts[np.array(list(map(int, names)), np.int64) - self.seed * 10**8]
        ids = dict(zip(self.names(np.arange(len(self.texts))), range(len(self.texts)), strict=True))
        return self.counts[np.array([ids[name] for name in names], np.int64)]

    def counted(self, ids: Ids) -> Batch:
        distinct, amounts = np.unique(ids, return_counts=True)
        return Batch.counted(dict(zip(self.names(distinct), amounts.tolist(), strict=True)))

    def batches(self, partition: int, partitions: int, by_item: bool = False) -> Iterator[Batch]:
        """Yields one partition's items in counted batches, as the service makes them.

        Items go to the partitions in turn, or with `by_item` each always to the same one.
        """
        ids = self.ids[self.ids % partitions == partition] if by_item else self.ids[partition::partitions]
        size = min(max(len(self.ids) // 50, 1000), 50_000)
        return (self.counted(ids[start : start + size]) for start in range(0, len(ids), size))


def make_stream(name: str, length: int, seed: int) -> Stream:
    """Returns the input of this name. Real data ignores `length`."""
    if name in REAL:
        texts, ids = _numbered_column(name)
        return Stream(ids, seed, texts)
    if name == "consecutive":
        return Stream(np.arange(length), seed)
    rng = np.random.default_rng(seed)
    weights = np.arange(1, length // ITEMS_PER_KEY + 1, dtype=float) ** -SKEWS[name]
    ids = np.repeat(np.arange(len(weights)), rng.multinomial(length, weights / weights.sum()))
    if name != "sorted":
        rng.shuffle(ids)
    return Stream(ids, seed)


def has_real_data() -> bool:
    return bool(os.environ.get(DATA_VARIABLE))


def real_column(name: str) -> list[str]:
    return _real_columns()[name]


@cache
def _real_columns() -> dict[str, list[str]]:
    def lines(folder: str) -> list[bytes]:
        (path,) = Path(os.environ[DATA_VARIABLE], folder).glob("*.gz")
        return gzip.decompress(path.read_bytes()).splitlines()

    edits = list(map(json.loads, lines("wikipedia-edits")))
    requests = [line.decode().split(" ") for line in lines("apache-access")]
    fields = ("user", "page", "channel", "added", "delta")
    columns = {f"edits {field}": [str(edit[field]) for edit in edits] for field in fields}
    columns["access client"] = [words[0] for words in requests]
    columns["access path"] = [words[6] for words in requests]
    columns["access bytes"] = [words[9] for words in requests if words[9].isdigit()]
    return columns


@cache
def _numbered_column(name: str) -> tuple[list[str], Ids]:
    ids: dict[str, int] = {}
    numbers = np.array([ids.setdefault(text, len(ids)) for text in real_column(name)])
    return list(ids), numbers
