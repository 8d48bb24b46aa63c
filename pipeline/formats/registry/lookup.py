"""Remembers what the registry has said of each id, and bounds the time that one batch may spend asking."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeVar
from uuid import UUID

from pipeline.core.clock import Clock
from pipeline.core.errors import UnavailableError
from pipeline.core.messages import Messages, Partition
from pipeline.formats.records import Unusable
from pipeline.formats.schemas import Schema, SchemaError, SchemaText, missing_package

if TYPE_CHECKING:
    from pipeline.formats.registry.client import Registry

T = TypeVar("T")
SchemaId = int | UUID
MAX_REMEMBERED = 1000
# How long an id is remembered as unknown or unusable. It may be registered later.
_UNKNOWN_SECONDS = 10
# How long one call may go on asking, before it lets the worker see to other partitions.
_ASKING_SECONDS = 2.0


class StillAskingError(UnavailableError):
    """A batch names more new ids than one call has time to look up.

    Nothing is wrong with the registry. Each further call with the same batch gets further.
    """


def until_answered(decode: Callable[[], T]) -> T:
    """Calls `decode` until all of its schemas are looked up, for commands that have nothing else to do."""
    while True:
        with suppress(StillAskingError):
            return decode()


class _UnfinishedBatch(NamedTuple):
    last_offset: int
    answers: dict[SchemaId, Schema | Unusable]


class SchemaLookup:
    """Finds the parsed schemas of one format by their ids, and asks the registry only for new ones."""

    def __init__(
        self,
        registry: "Registry",
        format_name: str,
        parse: Callable[[Sequence[SchemaText]], Schema],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self.format_name = format_name
        self._registry = registry
        # Many subjects may share a schema.
        self._parse = lru_cache(MAX_REMEMBERED)(lambda texts: _or_error(parse, texts))
        # By subject too, since in a registry with contexts one id names several schemas.
        self._schemas: dict[tuple[str, SchemaId], Schema] = {}
        self._faults: dict[tuple[str, SchemaId], tuple[Unusable, float]] = {}
        # The answers for a batch that will come again. They never expire, or it might never be finished.
        self._unfinished: dict[tuple[Partition, str], _UnfinishedBatch] = {}

    def find(self, ids: Iterable[SchemaId], messages: Messages, part: str) -> Iterator[Schema | Unusable]:
        """Yields each id's schema, or the Unusable that skips its messages.

        Raises UnavailableError if the registry cannot answer, and StillAskingError when the time for asking
        is up.
        """
        subject = f"{messages.partition.topic}-{part}"
        batch_key = messages.partition, part
        if batch_key in self._unfinished and messages.offset(0) > self._unfinished[batch_key].last_offset:
            del self._unfinished[batch_key]
        batch = self._unfinished.get(batch_key) or _UnfinishedBatch(messages.offset(-1), {})
        deadline = None
        for schema_id in ids:
            answer = batch.answers.get(schema_id) or self._remembered(subject, schema_id)
            if answer is None:
                if deadline is not None and self._clock.monotonic() >= deadline:
                    self._unfinished[batch_key] = batch
                    raise StillAskingError(
                        f"the messages name many new schema ids, and {len(batch.answers):,} are looked up so "
                        "far; if this lasts, check that the producers write the registry's framing"
                    )
                deadline = deadline or self._clock.monotonic() + _ASKING_SECONDS
                answer = self._fetch_and_remember(subject, schema_id)
            batch.answers[schema_id] = answer
            yield answer

    def _remembered(self, subject: str, schema_id: SchemaId) -> Schema | Unusable | None:
        fault, until = self._faults.get((subject, schema_id), (None, 0.0))
        return self._schemas.get((subject, schema_id)) or (fault if self._clock.monotonic() < until else None)

    def _fetch_and_remember(self, subject: str, schema_id: SchemaId) -> Schema | Unusable:
        answer = self._fetch(subject, schema_id)
        cache = self._faults if isinstance(answer, Unusable) else self._schemas
        if len(cache) >= MAX_REMEMBERED:
            del cache[next(iter(cache))]
        if isinstance(answer, Unusable):
            self._faults[subject, schema_id] = answer, self._clock.monotonic() + _UNKNOWN_SECONDS
        else:
            self._schemas[subject, schema_id] = answer
        return answer

    def _fetch(self, subject: str, schema_id: SchemaId) -> Schema | Unusable:
        try:
            registered = self._registry.fetch(schema_id, self.format_name == "protobuf", subject)
            if registered is None:
                return Unusable("unknown_schema", f"the registry has no schema {schema_id}")
            if registered.format != self.format_name:
                raise SchemaError(f"it is not {self.format_name}; set format: {registered.format}")
            schema = self._parse(tuple(registered.texts))
        except SchemaError as error:
            return bad_schema(schema_id, str(error))
        except ImportError as error:
            advice = missing_package(error, self.format_name)
            raise UnavailableError(f"the schema {schema_id} {advice}, and start the service again") from None
        return bad_schema(schema_id, schema) if isinstance(schema, str) else schema


def bad_schema(schema_id: SchemaId, why: str) -> Unusable:
    """Makes the fault of the messages whose schema cannot be used."""
    return Unusable("bad_schema", f"the schema {schema_id} cannot be used: {why[:500]}")


def _or_error(parse: Callable[[Sequence[SchemaText]], Schema], texts: Sequence[SchemaText]) -> Schema | str:
    """Parses a schema, or returns the reason why it cannot be.

    The reason is returned so that it is cached too: a wrong schema may be as slow to judge as a right one.
    """
    try:
        return parse(texts)
    except SchemaError as error:
        return str(error)
