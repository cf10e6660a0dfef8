"""Worker processes that leave Ctrl-C to their parent, and never outlive it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

abandoned = threading.Event()  # in a worker: its parent wants no more results


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool(ProcessPoolExecutor):
    def __init__(self, workers: int | None = None) -> None:
        context = multiprocessing.get_context("spawn")
        theirs, self._wanted = context.Pipe(duplex=False)
        super().__init__(workers or cores(), context, _start, (theirs,))

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keys: Any) -> Future[Any]:
        """This may start a worker, which must not hear Ctrl-C while it loads."""
        _hold_interrupts(True)
        try:
            return super().submit(function, *arguments, **keys)
        finally:
            _hold_interrupts(False)

    def abandon(self) -> None:
        """Returns once the tasks under way have ended, early if they watch `abandoned`."""
        self._wanted.close()
        self.shutdown(cancel_futures=True)


def _hold_interrupts(held: bool) -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, {signal.SIGINT})


def _start(wanted: Any) -> None:
    """`wanted` is a pipe, which the parent closes."""

    def follow_parent() -> None:
        wanted.poll(None)
        abandoned.set()
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _hold_interrupts(False)
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # each worker has one core
        os.environ[name] = "1"
    threading.Thread(target=follow_parent, daemon=True).start()
