"""The input of decoding, whether it comes from Kafka or from a file."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

Headers = Sequence[tuple[str, bytes | None]]


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


class Messages(Protocol):
    """Consecutive messages of one partition, never none. Each column costs a pass, so is made on demand."""

    partition: Partition

    def __len__(self) -> int: ...

    def slice(self, start: int, stop: int) -> Self: ...

    def offset(self, index: int) -> int:
        """Offsets rise, and may have gaps. A negative index counts from the end."""

    def describe(self, offset: int) -> str:
        """Where a person finds the message."""

    def offsets(self) -> list[int]: ...

    def values(self) -> list[bytes | None]: ...

    def keys(self) -> list[bytes | None]: ...

    def headers(self) -> list[Headers]: ...

    def timestamps(self) -> list[int]:
        """Milliseconds since the epoch; negative where there is none."""


class Skip(NamedTuple):
    """Things not counted, for one reason. `message` is the first one's index in its batch."""

    reason: str
    detail: str
    message: int
    amount: int = 1
    # Finds the first one's value, if the log wants it. None where that is the whole message.
    refused: Callable[[], object] | None = None
    # How many events the batch has in all, where that is known.
    among: int = 0
