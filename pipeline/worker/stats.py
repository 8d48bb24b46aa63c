"""What a worker tells of its own health."""

import msgspec


class WorkerStats(msgspec.Struct):
    """A worker's status and counters, for probes and metrics. The counters start from zero with it."""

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
    evicted_cells: int = 0
    # The rest concerns a worker in a process of its own, under `--workers`.
    running: bool = True
    restarts: int | None = None
    resident_bytes: float | None = None
    cpu_seconds: float | None = None
