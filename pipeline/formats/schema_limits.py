"""Limits that keep a message's cost in proportion to its size, whatever its schema says."""

from typing import NamedTuple

from pipeline.formats.records import Unusable

# These three bound one schema together with all that it refers to.
MAX_SCHEMA_CHARACTERS = 2 * 2**20
MAX_REFERENCES = 256
MAX_AVRO_TYPES = 20_000
# The most digits of a decimal, and also its largest scale.
MAX_DIGITS = 1000
# The most values of a message in MessagePack or CSV, where one byte can become an object of seventy bytes.
MAX_VALUES = 2_000_000
TOO_MANY_VALUES = Unusable("too_many_elements", f"the message holds over {MAX_VALUES:,} values")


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
