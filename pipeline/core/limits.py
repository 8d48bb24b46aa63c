"""Sets the limits on one message, be it one that we write or one that we read."""

# The largest value that we write. It is half of a broker's default limit.
CHUNK_BYTES = 512 * 1024

# Input that exceeds any of the following is skipped, and the skip is counted.
MAX_MESSAGE_BYTES = 16 * 2**20
# The depth of an Avro value. Protobuf's parser has the same limit, and JSON's has Python's recursion limit.
MAX_NESTING = 100
MAX_ITEM_CHARACTERS = 8192
MAX_ARRAY_ELEMENTS = 10_000
# The elements of all the arrays that one path reaches, as in a[].b[].
MAX_NESTED_ELEMENTS = 1_000_000
# The text that is copied to each element of an array, in all: the other parts of a compound field, or a key.
MAX_COPIED_CHARACTERS = 4_000_000
# The number of zeros that a decimal's exponent may stand for.
MAX_EXPONENT = 1000
MAX_TIME_CHARACTERS = 99
# A field with a longer name or path can be counted, but is never suggested.
MAX_NAME_CHARACTERS = 256
# Millions of the heaviest items still sum to less than the 2⁶³ that a sketch holds.
MAX_WEIGHT = 10**12
