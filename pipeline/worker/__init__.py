"""Restores, counts and checkpoints the partitions that a worker is assigned.

Messages come in; checkpoints go out, and no estimates. Begin with `worker.py`, the loop, and `task.py`, the
life of one partition.
"""
