"""Turns messages into what sketches count.

A batch of one partition's messages comes in. For each sketch, `Rows` go out: columns of items, times, weights
and groups, with what had to be skipped. Begin at `source.py`.
"""
