"""Holds the memory that a process really uses against `max_memory`."""

import ctypes
import gc
import os
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

USUAL_LIMIT = 2 * 2**30
_SHARE_OF_CONTAINER = 0.8
# Shares of the limit. Checkpoints and merges come on top of the state, so pressure begins below it.
_HIGH, _LOW, _GROWTH = 0.85, 0.7, 0.02


def memory_limit(max_memory: int | None, root: Path = Path("/")) -> int:
    """The config's `max_memory`, or else a default that fits in this process's container."""
    if max_memory is not None:
        return max_memory
    return min([USUAL_LIMIT, *(int(limit * _SHARE_OF_CONTAINER) for limit in _container_limits(root))])


def _container_limits(root: Path) -> list[int]:
    """Of this process's control group and those above it, in both of Linux's layouts."""
    mount = root / "sys/fs/cgroup"
    files = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if controllers == "" or "memory" in controllers.split(","):
                folder, name = (
                    (mount / "memory", "memory.limit_in_bytes") if controllers else (mount, "memory.max")
                )
                own = Path(place.lstrip("/"))
                files += [folder / level / name for level in (own, *own.parents)]
    limits = []
    for file in files:
        # "max" is no limit.
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits


def resident_bytes() -> int:
    """Where there is no /proc, the most so far."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _return_free_memory() -> None:
    gc.collect()
    # Only glibc has it.
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class MemoryGauge:
    """Much of what Python frees stays with the process, to be used again.

    So after relief has been given, only further growth calls for more.
    """

    def __init__(self, limit: int, measure: Callable[[], int] = resident_bytes) -> None:
        self.limit = limit
        self._measure = measure
        self._after_eviction = 0

    @property
    def is_under_pressure(self) -> bool:
        used = self._measure()
        self._after_eviction = min(self._after_eviction, used)
        return used > max(_HIGH * self.limit, self._after_eviction + _GROWTH * self.limit)

    @property
    def has_room(self) -> bool:
        return self._measure() < _LOW * self.limit

    def note_eviction(self) -> None:
        _return_free_memory()
        self._after_eviction = self._measure()
