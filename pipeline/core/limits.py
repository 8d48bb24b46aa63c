"""Limits on one message. Past them, it is skipped and counted."""

MAX_MESSAGE_BYTES = 16 * 2**20
# Of Avro. Protobuf's parser has the same limit, and JSON's stops where Python's recursion does.
MAX_NESTING = 100
MAX_ITEM_CHARACTERS = 8192
MAX_ARRAY_ELEMENTS = 10_000
# Of all the arrays that one path reaches, as in a[].b[].
MAX_NESTED_ELEMENTS = 1_000_000
# What is repeated for the elements of an array: the other parts of a compound field, or a key.
MAX_COPIED_CHARACTERS = 4_000_000
# The zeros that a decimal's exponent may stand for.
MAX_EXPONENT = 1000
MAX_TIME_CHARACTERS = 99
# A longer name or path can be counted, but is never suggested.
MAX_NAME_CHARACTERS = 256
# Millions of the heaviest items still sum to less than the 2⁶³ that a sketch holds.
MAX_WEIGHT = 10**12
