"""Bounds what a batch expands to. Many messages that each keep to the limits may be too much together."""

from collections.abc import Callable
from math import inf

from pipeline.core.messages import Messages

_BATCH_BYTES = 32 * 2**20


class BatchTooLargeError(Exception):
    """Nothing is skipped for this: the same messages are to be decoded fewer at a time."""


class BatchBudget:
    """The memory that a batch may still take for elements and copies. It binds only inside `with`."""

    def __init__(self, divisible: bool) -> None:
        self._left = _BATCH_BYTES if divisible else inf
        self._binds = False

    def __enter__(self) -> None:
        self._binds = True

    def __exit__(self, *_: object) -> None:
        self._binds = False

    def spend(self, size: int) -> None:
        """Call it before the memory is taken."""
        self._left -= size
        if self._binds and self._left < 0:
            raise BatchTooLargeError


def in_sub_batches(messages: Messages, feed: Callable[[Messages], None]) -> None:
    """Feeds all messages in order, halving any run for which `feed` raises before it changes anything."""
    pending = [messages]
    while pending:
        portion = pending.pop()
        try:
            feed(portion)
        except BatchTooLargeError:
            half = len(portion) // 2
            pending += [portion.slice(half, len(portion)), portion.slice(0, half)]
