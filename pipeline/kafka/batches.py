"""Kafka messages as the decoder takes them."""

from functools import cached_property
from operator import itemgetter
from typing import Any, Self

from confluent_kafka import Message

from pipeline.core.messages import Headers, Partition


class KafkaMessages:
    """Consecutive messages of one partition, as the client returned them. See `Messages`."""

    def __init__(self, partition: Partition, messages: list[Any]) -> None:
        self.partition = partition
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def slice(self, start: int, stop: int) -> Self:
        return type(self)(self.partition, self._messages[start:stop])

    def offset(self, index: int) -> int:
        offset: int = self._messages[index].offset()
        return offset

    @property
    def last_leader_epoch(self) -> int | None:
        epoch: int | None = self._messages[-1].leader_epoch()
        return epoch

    def describe(self, offset: int) -> str:
        return f"topic {self.partition.topic} partition {self.partition.number} offset {offset}"

    def offsets(self) -> list[int]:
        return [message.offset() for message in self._messages]

    def values(self) -> list[bytes | None]:
        return list(map(Message.value, self._messages))

    def keys(self) -> list[bytes | None]:
        return list(map(Message.key, self._messages))

    def timestamps(self) -> list[int]:
        return list(map(itemgetter(1), map(Message.timestamp, self._messages)))

    def headers(self) -> list[Headers]:
        return self._headers

    @cached_property
    def _headers(self) -> list[Headers]:
        found: list[Any] = []
        remaining = map(Message.headers, self._messages)
        while len(found) < len(self._messages):
            try:
                found.extend(remaining)
            except (UnicodeDecodeError, SystemError):
                # A header's name is not UTF-8. Asking again would give a half-built list and crash the
                # process, so the message loses its headers.
                self._messages[len(found)].set_headers([])
                found.append(None)
        return [headers or () for headers in found] if any(found) else [()] * len(found)
