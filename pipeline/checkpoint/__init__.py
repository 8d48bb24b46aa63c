"""Turns state into checkpoints, and back.

A `PartitionState` comes in and keyed records for a compacted topic go out, and the other way round.
docs/checkpoints.md gives the format.
"""
