"""The work of one-off commands, which write no checkpoint.

It counts for `look`, `scan` and `verify`, and detects the format and fields of a sample for `look` and
`init`.
"""
