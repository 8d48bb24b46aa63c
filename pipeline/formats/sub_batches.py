"""Bounds what a batch expands to. Many messages that each keep to the limits may be too much together."""

from collections.abc import Callable
from math import inf

from pipeline.core.messages import Messages

_BATCH_BYTES = 32 * 2**20


class BatchTooLargeError(Exception):
    """A batch is over its budget. Nothing is skipped: the same messages are to be decoded fewer at a time."""


class BatchBudget:
    """The memory that a batch may still take as it is decoded.

    It is enforced only inside `with`, and only for a batch that is `divisible`.
    """

    def __init__(self, divisible: bool) -> None:
        self._left = _BATCH_BYTES if divisible else inf
        self._enforced = False

    def __enter__(self) -> None:
        self._enforced = True

    def __exit__(self, *_: object) -> None:
        self._enforced = False

    def spend(self, size: int) -> None:
        """Charges `size` bytes, and raises if that is over the budget. Call it before the memory is taken."""
        self._left -= size
        if self._enforced and self._left < 0:
            raise BatchTooLargeError


def in_sub_batches(messages: Messages, feed: Callable[[Messages], None]) -> None:
    """Feeds all messages in order, and halves any batch for which `feed` raises BatchTooLargeError.

    `feed` must raise before it changes anything.
    """
    pending = [messages]
    while pending:
        sub_batch = pending.pop()
        try:
            feed(sub_batch)
        except BatchTooLargeError:
            half = len(sub_batch) // 2
            pending += [sub_batch.slice(half, len(sub_batch)), sub_batch.slice(0, half)]
