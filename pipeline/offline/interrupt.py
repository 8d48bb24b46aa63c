"""Ctrl-C for commands that have an answer so far."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED_STATUS = 130


@contextmanager
def catching_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, so no batch is left half counted. A second ends the process."""
    interrupted = threading.Event()

    def note(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        interrupted.set()

    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return
    before = signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
