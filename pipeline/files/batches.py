"""Makes batches of messages from the lines, rows or records of a file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from pipeline.core.messages import Headers, Partition
from pipeline.decoding.times import NO_TIME

BATCH_BYTES = 2**20
_BATCH_MESSAGES = 5000

# The messages of a batch: their numbers in the file, and their values.
NumberedBatch = tuple[Sequence[int], list[bytes]]


@dataclass
class FileMessages:
    """A batch of a file's messages, which have no keys, headers or timestamps.

    A message's offset is its number in the file, and `unit` says what that number counts.
    """

    partition: Partition
    unit: str
    numbers: Sequence[int]
    payloads: list[bytes]

    def __len__(self) -> int:
        return len(self.payloads)

    def slice(self, start: int, stop: int) -> Self:
        return replace(self, numbers=self.numbers[start:stop], payloads=self.payloads[start:stop])

    def offset(self, index: int) -> int:
        return self.numbers[index]

    def describe(self, offset: int) -> str:
        return f"{self.partition.topic} {self.unit} {offset}"

    def offsets(self) -> list[int]:
        return list(self.numbers)

    def values(self) -> list[bytes | None]:
        return list(self.payloads)

    def keys(self) -> list[bytes | None]:
        return [None] * len(self)

    def headers(self) -> list[Headers]:
        return [()] * len(self)

    def timestamps(self) -> list[int]:
        return [NO_TIME] * len(self)


def in_batches(messages: Iterable[tuple[int, bytes]]) -> Iterator[NumberedBatch]:
    """Groups numbered payloads into batches of a bounded size."""
    numbers: list[int] = []
    payloads: list[bytes] = []
    size = 0
    for number, payload in messages:
        numbers.append(number)
        payloads.append(payload)
        size += len(payload)
        if size >= BATCH_BYTES or len(payloads) == _BATCH_MESSAGES:
            yield numbers, payloads
            numbers, payloads, size = [], [], 0
    if payloads:
        yield numbers, payloads
