"""Runs slow work beside the worker's loop, which meanwhile goes on counting and answering the group."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from typing import Generic, TypeVar

from pipeline.core.pacing import OnWait, StoppedError

T = TypeVar("T")


class BackgroundJob(Generic[T]):
    """Runs one job at a time on an executor. A job touches no task; its result is applied by the loop."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._future: Future[T] | None = None
        self._cancelled = threading.Event()

    @property
    def is_idle(self) -> bool:
        """Whether another job may start: none is running, and no result waits to be taken."""
        return self._future is None

    def start(self, job: Callable[[OnWait], T]) -> None:
        assert self.is_idle
        self._future = self._executor.submit(job, self._raise_if_cancelled)

    def take_finished(self) -> Future[T] | None:
        """Returns the job's future once it is done, and only once. Never waits."""
        if self._future is None or not self._future.done():
            return None
        future, self._future = self._future, None
        return future

    def cancel(self) -> None:
        """Makes the job raise at its next wait."""
        self._cancelled.set()

    def join(self) -> None:
        """Waits for the job to end, and discards its result."""
        if self._future and not self._future.cancel():
            wait([self._future])

    def _raise_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise StoppedError
