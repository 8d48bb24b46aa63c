"""Runs the service's loops as threads that live and die together, and waits for Kafka at the start."""

import logging
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from types import TracebackType
from typing import Self

from pipeline.core.clock import Clock
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.pacing import Outage
from pipeline.kafka.cluster import Cluster

log = logging.getLogger(__name__)
Loop = Callable[[threading.Event], None]
# How long the loops get to stop. It is inside the 30 seconds that Kubernetes allows by default.
SHUTDOWN_SECONDS = 25

_RETRY_SECONDS = 0.2


class Service:
    """The threads of one process, as a `with` block. SIGTERM, Ctrl-C or the end of any loop stops them all.

    Leaving the block waits for them, and raises the first failure.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._stop = threading.Event()
        self._signalled = False
        self._threads: list[threading.Thread] = []
        self._failures: list[BaseException] = []

    def __enter__(self) -> Self:
        self._handlers = {
            number: signal.signal(number, self._on_signal) for number in (signal.SIGINT, signal.SIGTERM)
        }
        return self

    def _on_signal(self, number: int, _: object) -> None:
        # It only sets a flag. Setting the event takes a lock, which the interrupted code may be holding.
        self._signalled = True
        # A second Ctrl-C does not wait for the last checkpoint.
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)

    def start(self, name: str, loop: Loop) -> None:
        """Runs a loop on a new thread. It is given the event that tells it to stop."""

        def run() -> None:
            try:
                loop(self._stop)
            except BaseException as failure:
                self._failures.append(failure)
            finally:
                self._stop.set()

        self._threads.append(threading.Thread(target=run, name=name, daemon=True))
        self._threads[-1].start()

    def running_after(self, seconds: float) -> bool:
        """Waits that long, or until a loop ends. Returns whether the service is still to run."""
        return not self._signalled and not self._stop.wait(seconds) and not self._signalled

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stop.set()
        deadline = self._clock.monotonic() + SHUTDOWN_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - self._clock.monotonic()))
            if thread.is_alive():
                self._failures.append(SketchpipeError(f"the {thread.name} did not stop in time"))
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._failures and error is None:
            raise self._failures[0]


def once_kafka_answers(
    cluster: Cluster, activity: str, prepare: Callable[[], None], clock: Clock
) -> Future[None]:
    """Tries `prepare` on a thread of its own until it succeeds, or fails in a way that waiting cannot cure.

    Nobody joins that thread, so a request that hangs holds up neither probes nor a shutdown.
    """
    outcome: Future[None] = Future()
    outage = Outage(activity, clock)

    def keep_trying() -> None:
        while not outcome.done():
            try:
                cluster.await_answer(patient=False)
                prepare()
            except UnavailableError as error:
                outage.failed(error)
                clock.sleep(_RETRY_SECONDS)
            except BaseException as failure:
                outcome.set_exception(failure)
            else:
                outage.ended()
                outcome.set_result(None)

    threading.Thread(target=keep_trying, name="start-up", daemon=True).start()
    return outcome
