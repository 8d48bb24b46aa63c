"""From the bytes of values and keys to records: a module for each format, and what they share."""
