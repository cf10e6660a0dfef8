"""Worker processes that leave Ctrl-C to their parent, and never outlive it."""

import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, NamedTuple, Self

import loky

from .shared_file import CAN_SHARE, SharedFile

CAN_IDLE = hasattr(os, "SCHED_IDLE")  # a process can be told to yield to all others

abandoned = threading.Event()  # in a worker: its parent wants no more results

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # each worker has one core
    "OMP_NUM_THREADS": "1",
    "PYTHONSAFEPATH": "1",  # keeps the user's folder off the import path while it starts
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(1 << 40),  # the kernels that it loads are no leak
}
_PARENT_POLL_S = 0.1
_FOR_THE_PARENT = {getattr(signal, name) for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)}
_MOST_CLIP_BYTES = 8 << 30  # 90 s of 1080p30
_MOST_ENCODED_BYTES = 512 << 20  # 50 streams of 30 s at 720p


class Shared(NamedTuple):
    """The files that a pool's workers have in common."""

    clips: SharedFile  # decoded
    encodes: SharedFile  # what the encoders made of them

    @classmethod
    def new(cls) -> Self:
        return cls(SharedFile(_MOST_CLIP_BYTES), SharedFile(_MOST_ENCODED_BYTES))


shared: Shared | None = None  # in a worker: those of its pool


def cores() -> int:
    return loky.cpu_count()


class Pool(loky.ProcessPoolExecutor):
    """Holds the worker processes of a sweep, an advice, a paper or a comparison's further seeds."""

    def __init__(
        self, workers: int | None = None, *, idle: bool = False, scratch: Path | None = None
    ) -> None:
        """Make a pool. `idle` workers get only the time that no other process wants. With `scratch`
        their temporary files go there, and its owner removes them."""
        theirs, self._wanted = multiprocessing.Pipe(duplex=False)
        self._shared = Shared.new() if CAN_SHARE else None
        arguments = theirs, os.getpid(), idle, scratch, self._shared
        if os.name == "posix":
            # Starting it lets Ctrl-C through again, and loky would do that just before a worker.
            resource_tracker.ensure_running()
        with _interrupts_held():
            super().__init__(
                workers or cores(), initializer=_start, initargs=arguments, env=_ENVIRONMENT
            )

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> loky.Future:
        with _interrupts_held(), _free_to_have_children():
            return super().submit(fn, *args, **kwargs)

    def abandon(self, *, kill: bool) -> None:
        """End the workers: at once, or when their tasks have seen `abandoned` and tidied up."""
        self._wanted.close()
        self.shutdown(kill_workers=kill)
        for file in self._shared or ():
            file.close()


@contextmanager
def _free_to_have_children() -> Generator[None]:
    """Allow workers even within a worker of the caller's own `multiprocessing.Pool`. That forbids
    children lest they outlive it, which ours never do."""
    process = multiprocessing.current_process()
    was_daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = was_daemon


@contextmanager
def _interrupts_held() -> Generator[None]:
    """Hold Ctrl-C back, so that a process that starts meanwhile does not hear it while it loads."""
    _hold_interrupts(True)
    try:
        yield
    finally:
        _hold_interrupts(False)


def _hold_interrupts(held: bool) -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, _FOR_THE_PARENT)


def _start(
    wanted: Any, parent: int, idle: bool, scratch: Path | None, files: Shared | None
) -> None:
    """Set a worker up. `wanted` is a pipe, which the parent closes."""
    global shared
    shared = files

    def follow_parent() -> None:
        wanted.poll(None)
        abandoned.set()
        while os.getppid() == parent:
            time.sleep(_PARENT_POLL_S)
        os._exit(1)

    for number in _FOR_THE_PARENT:
        signal.signal(number, signal.SIG_IGN)
    _hold_interrupts(False)
    threading.Thread(target=follow_parent, daemon=True).start()
    if idle:
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    if scratch:
        tempfile.tempdir = str(scratch)
