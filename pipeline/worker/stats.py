"""A worker's own health. These counts start from zero with its process."""

import msgspec


class WorkerStats(msgspec.Struct):
    ready: bool = False
    healthy: bool = True
    partitions_counting: int = 0
    partitions_restoring: int = 0
    partitions_stopped: int = 0
    messages: int = 0
    checkpoints: int = 0
    checkpoint_failures: int = 0
    checkpoint_bytes: int = 0
    checkpoint_seconds: float = 0.0
    restores: int = 0
    restore_seconds: float = 0.0
    memory_pressure: bool = False
    evicted_groups: int = 0
    # The rest concerns a worker in a process of its own, under `--workers`.
    running: bool = True
    restarts: int | None = None
    resident_bytes: float | None = None
    cpu_seconds: float | None = None
