"""Reads Protocol Buffers.

A schema, as .proto text or descriptors, and payloads come in. A plain Python value for each payload goes out.
Begin at `schema.py`.
"""
