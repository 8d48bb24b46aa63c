"""Handles Ctrl-C for commands that can print what they have counted so far."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED_STATUS = 130


@contextmanager
def catching_interrupt() -> Iterator[threading.Event]:
    """Yields an event that the first Ctrl-C sets, so that no batch is left half counted.

    A second Ctrl-C ends the process.
    """
    interrupted = threading.Event()

    def on_interrupt(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        interrupted.set()

    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return
    before = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
