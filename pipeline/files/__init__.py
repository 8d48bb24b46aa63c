"""Reads files for `look`, `scan` and `init`.

A file of JSON, CSV, text or binary records comes in. Batches of messages go out, as if from a partition.
Begin at `forms.py`.
"""
