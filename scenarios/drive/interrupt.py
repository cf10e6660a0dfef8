"""Ctrl-C as a request to finish up."""

import signal
import threading
from collections.abc import Generator
from contextlib import contextmanager

INTERRUPTED = "interrupted"


@contextmanager
def stop_on_interrupt() -> Generator[threading.Event]:
    """The first Ctrl-C or termination request sets the event; a second raises KeyboardInterrupt."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def handle(_number: int, _frame: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
