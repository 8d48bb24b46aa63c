"""Defines a batch of messages, from Kafka or from a file, and the record of what was skipped in one."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

Headers = Sequence[tuple[str, bytes | None]]


class Partition(NamedTuple):
    """A partition of a topic. A file is read as one too."""

    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


class Messages(Protocol):
    """A batch of consecutive messages of one partition. It is never empty.

    Each list, such as `values` or `keys`, costs a pass over the batch, so it is made only when asked for.
    """

    partition: Partition

    def __len__(self) -> int: ...

    def slice(self, start: int, stop: int) -> Self: ...

    def offset(self, index: int) -> int:
        """Returns a message's offset. Offsets rise, and may have gaps. Index -1 is the last message."""

    def describe(self, offset: int) -> str:
        """Says where a person can find the message at this offset."""

    def offsets(self) -> list[int]: ...

    def values(self) -> list[bytes | None]: ...

    def keys(self) -> list[bytes | None]: ...

    def headers(self) -> list[Headers]: ...

    def timestamps(self) -> list[int]:
        """Returns each message's time in milliseconds since the epoch, negative where it has none."""


def count_before(messages: Messages, offset: int) -> int:
    """Returns how many of the messages lie before `offset`, which is where to slice them at it."""
    return bisect_left(range(len(messages)), offset, key=messages.offset)


class Skip(NamedTuple):
    """Records that `amount` things in a batch were not counted, all for one reason.

    `message` is the index in the batch of the first message that is affected.
    """

    reason: str
    detail: str
    message: int
    amount: int = 1
    # Returns the first skipped value, and is called only for a log line. None if that is the whole message.
    refused: Callable[[], object] | None = None
    # How many events the batch has in all, where that is known.
    among: int = 0
