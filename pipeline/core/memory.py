"""Measures the memory that the process really uses, and compares it with `max_memory`."""

import ctypes
import gc
import os
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

DEFAULT_LIMIT = 2 * 2**30
_SHARE_OF_CONTAINER = 0.8
# Shares of the limit. Pressure begins below it, because checkpoints and merges need memory beyond the state.
_PRESSURE_ABOVE = 0.85
_ROOM_BELOW = 0.7
_GROWTH_AFTER_EVICTION = 0.02


def memory_limit(max_memory: int | None, root: Path = Path("/")) -> int:
    """Returns the config's `max_memory`, or else a default that fits in this process's container."""
    if max_memory is not None:
        return max_memory
    return min([DEFAULT_LIMIT, *(int(limit * _SHARE_OF_CONTAINER) for limit in _container_limits(root))])


def _container_limits(root: Path) -> list[int]:
    """Returns the memory limits of this process's control group and those above it, in cgroup v1 or v2."""
    mount = root / "sys/fs/cgroup"
    files = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group_path = line.split(":", 2)
            if controllers == "":
                folder, name = mount, "memory.max"
            elif "memory" in controllers.split(","):
                folder, name = mount / "memory", "memory.limit_in_bytes"
            else:
                continue
            group = Path(group_path.lstrip("/"))
            files += [folder / level / name for level in (group, *group.parents)]
    limits = []
    for file in files:
        # The file holds "max" if there is no limit.
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits


def resident_bytes() -> int:
    """Returns the process's resident memory, or its peak so far on a system with no /proc."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _return_free_memory() -> None:
    gc.collect()
    # Only glibc has malloc_trim.
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class MemoryGauge:
    """Tells whether the process is short of memory, or has room again.

    Much of what Python frees stays with the process, to be used again. So after an eviction, only further
    growth counts as pressure.
    """

    def __init__(self, limit: int, measure: Callable[[], int] = resident_bytes) -> None:
        self.limit = limit
        self._measure = measure
        self._after_eviction = 0

    @property
    def is_under_pressure(self) -> bool:
        used = self._measure()
        self._after_eviction = min(self._after_eviction, used)
        has_grown = used > self._after_eviction + _GROWTH_AFTER_EVICTION * self.limit
        return has_grown and used > _PRESSURE_ABOVE * self.limit

    @property
    def has_room(self) -> bool:
        return self._measure() < _ROOM_BELOW * self.limit

    def record_eviction(self) -> None:
        """Returns freed memory to the system, and measures later growth from what remains."""
        _return_free_memory()
        self._after_eviction = self._measure()
