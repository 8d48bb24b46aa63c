"""What the formats with a schema have in common."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from pipeline.core.errors import OptionError
from pipeline.formats.projection import Projection

# Gives each payload's record, or an Unusable. The record begins at the given byte of every payload.
Reader = Callable[[Sequence[bytes], int], list[Any]]
# Names a Protobuf message type: an index into its file's types, and one more for each level of nesting.
MessageIndexes = tuple[int, ...]


class SchemaError(ValueError):
    """A schema cannot be used. The message says why."""


class SchemaText(NamedTuple):
    """The text of a schema, with the name by which other schemas refer to it."""

    name: str
    text: str


class Schema(Hashable, Protocol):
    """A parsed Avro or Protobuf schema."""

    def reader(self, projection: Projection, message_indexes: MessageIndexes) -> Reader:
        """Makes a reader that builds the projection. Raises SchemaError if there can be none.

        Which payloads the reader refuses never depends on the projection.
        """

    def type_mark(self, frame: str) -> bytes:
        """Returns the bytes after the frame of Glue or Apicurio that say which type a message has."""


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    """Turns an ImportError into a config error that names the extra to install."""
    try:
        yield
    except ImportError as error:
        raise OptionError("format", missing_package(error, extra)) from None


def missing_package(error: ImportError, extra: str) -> str:
    """Says which package is missing, and how to install it."""
    return f"needs the package {error.name or extra}; install it with: pip install 'sketchpipe[{extra}]'"
