"""Ctrl-C as a request to finish up. A termination request or a lost terminal means the same."""

import os
import select
import signal
import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager

INTERRUPTED = "interrupted"

_HANG_UP = getattr(signal, "SIGHUP", None)  # Windows has none


@contextmanager
def stop_on_interrupt() -> Generator[threading.Event]:
    """Yield an event that the first Ctrl-C or termination request sets. A second raises
    KeyboardInterrupt.

    A hang-up is never the second, since a closing terminal and its shell each send one.
    """
    stop = threading.Event()

    def handle(number: int) -> None:
        if stop.is_set() and number != _HANG_UP:
            raise KeyboardInterrupt
        stop.set()

    with _handling(handle):
        yield stop


@contextmanager
def as_ctrl_c() -> Generator[None]:
    """Have each of these signals raise KeyboardInterrupt, so that a command tidies up."""

    def handle(number: int) -> None:
        if number == _HANG_UP:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    with _handling(handle):
        yield


@contextmanager
def _handling(handle: Callable[[int], None]) -> Generator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def on_signal(number: int, _frame: object) -> None:
        if number == _HANG_UP:
            _silence_lost_output()
        handle(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if _HANG_UP and signal.getsignal(_HANG_UP) != signal.SIG_IGN:  # as under nohup
        numbers.append(_HANG_UP)
    before = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _silence_lost_output() -> None:
    """Discard what is printed to a terminal that has gone. It would fail, before the results are
    written."""
    outputs = select.poll()
    for descriptor in (1, 2):
        outputs.register(descriptor, select.POLLHUP | select.POLLERR)
    for descriptor, _ in outputs.poll(0):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
