"""Decodes the keys of one batch to a record for each message."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

from pipeline.config.fields import FieldPath
from pipeline.core.messages import Messages
from pipeline.formats.deserializer import Deserializer
from pipeline.formats.payloads import TOMBSTONE
from pipeline.formats.records import Decoded, Documents, Records, Unusable
from pipeline.formats.sub_batches import BatchBudget


class KeyReader:
    """Decodes the keys of one batch, once for each deserializer that its fields need.

    `deserializer_for` gives None for a key that is taken as it is.
    """

    def __init__(
        self, deserializer_for: Callable[[FieldPath], Deserializer | None], budget: BatchBudget
    ) -> None:
        self._deserializer_for = deserializer_for
        self._budget = budget
        self._decoded_keys: dict[Deserializer, Records] = {}

    def __call__(self, messages: Messages, path: FieldPath) -> Records:
        deserializer = self._deserializer_for(path)
        if deserializer is None:
            return Documents(messages.keys())
        if deserializer not in self._decoded_keys:
            self._decoded_keys[deserializer] = _Keys(
                deserializer(messages.keys(), messages, self._budget), len(messages)
            )
        return self._decoded_keys[deserializer]


class _Keys:
    """Keys as records: None for a message with no key, and an Unusable for one whose key is unreadable."""

    def __init__(self, decoded: Decoded, size: int) -> None:
        self._decoded = decoded
        self._size = size

    def __len__(self) -> int:
        return self._size

    def member(self, name: str) -> list[object]:
        return self._by_message(self._decoded.records.member(name))

    def whole(self) -> list[object]:
        return self._by_message(self._decoded.records.whole())

    def _by_message(self, column: list[object]) -> list[object]:
        if self._decoded.origins is None:
            return column
        found = dict(zip(self._decoded.origins, column, strict=True)) | self._faults
        return list(map(found.get, range(self._size)))

    @cached_property
    def _faults(self) -> dict[int, Unusable]:
        """The fault of each message whose key cannot be read, by the message's index."""
        causes = {
            skip.message: skip.detail for skip in self._decoded.skips if skip.reason != TOMBSTONE.reason
        }
        causes |= {index: "it is an array" for index, n in Counter(self._decoded.origins).items() if n > 1}
        # One fault for all, since a column keeps a mask for each, and only the first is logged.
        first = causes[min(causes)] if causes else ""
        return dict.fromkeys(causes, Unusable("invalid_key", f"cannot be read from the key: {first}"))
