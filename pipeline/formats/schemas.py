"""What the formats with a schema have in common."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from pipeline.core.errors import OptionError
from pipeline.formats.projection import Projection

# Gives each payload's record, or an Unusable. The record begins at the given byte of every payload.
Reader = Callable[[Sequence[bytes], int], list[Any]]
# The way to a Protobuf message type within its file.
Indexes = tuple[int, ...]


class SchemaError(ValueError):
    """A schema cannot be used. The message says why."""


class SchemaText(NamedTuple):
    name: str
    text: str


class Schema(Hashable, Protocol):
    def reader(self, wanted: Projection, indexes: Indexes) -> Reader:
        """Which payloads it refuses never depends on `wanted`. Raises SchemaError."""

    def type_mark(self, frame: str) -> bytes:
        """What follows the frame of Glue or Apicurio, to say which of the schema's types a message has."""


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise OptionError("format", missing_package(error, extra)) from None


def missing_package(error: ImportError, extra: str) -> str:
    return f"needs the package {error.name or extra}; install it with: pip install 'sketchpipe[{extra}]'"
