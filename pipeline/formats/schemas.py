"""What the formats with a schema have in common."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from pipeline.core.errors import OptionError
from pipeline.formats.projection import Projection
from pipeline.formats.records import Unusable

# Gives each payload's record, or an Unusable. The record begins at the given byte of every payload.
Reader = Callable[[Sequence[bytes], int], list[Any]]
# Names a Protobuf message type: an index into its file's types, and one more for each level of nesting.
MessageIndexes = tuple[int, ...]

# These three bound one schema together with all that it refers to.
MAX_SCHEMA_CHARACTERS = 2 * 2**20
MAX_REFERENCES = 256
MAX_AVRO_TYPES = 20_000
# The most digits of a decimal, and also its largest scale.
MAX_DIGITS = 1000
# The most values of a message in MessagePack or CSV, where one byte can become an object of seventy bytes.
MAX_VALUES = 2_000_000
TOO_MANY_VALUES = Unusable("too_many_elements", f"the message holds over {MAX_VALUES:,} values")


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


class ValueLimit(NamedTuple):
    """How many values a message may stand for. Some take no bytes, so its size alone does not bound them."""

    free: int
    per_byte: int
    most: int

    def for_size(self, size: int) -> int:
        """Returns the most values for a message of `size` bytes."""
        return min(self.free + self.per_byte * size, self.most)

    @property
    def exceeded(self) -> Unusable:
        """The fault of a message that is over this limit."""
        limit = f"{self.free:,} and {self.per_byte} for each byte, or {self.most:,} in all"
        return Unusable("too_many_elements", f"with its schema the message holds more values than {limit}")


AVRO_VALUES = ValueLimit(free=256, per_byte=4, most=1_000_000)
# Wider, since every field of an inner message takes memory, set or not.
PROTOBUF_VALUES = ValueLimit(free=4096, per_byte=32, most=4_000_000)
