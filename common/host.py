"""Keeping the runtime and the host from getting in the way of a stream."""

import ctypes
import gc
import os
import sys
import threading
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path

_THREADS = Path("/proc/self/task")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_PIECE_BYTES, _MAX_RESERVED_BYTES = 1 << 20, 48 << 20
_BACKGROUND_NICENESS = 10  # a tenth of a usual share; more could starve it on a busy host


def keep_freed_memory() -> None:
    """Have glibc keep freed memory. Otherwise it hands each large array back to the kernel, and
    faulting it in again costs more than the pixel work on it."""
    with suppress(AttributeError, OSError, TypeError):  # any other C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, 96 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)


def reserve_memory(size: int) -> None:
    """Have this thread's heap faulted in now, and not when a frame first needs it."""
    keep_freed_memory()
    _pieces = [b"\1" * _PIECE_BYTES for _ in range(min(size, _MAX_RESERVED_BYTES) // _PIECE_BYTES)]


def yield_to_other_threads() -> None:
    """Lower the priority of this thread, whose work can wait as it has a store of frames. Only on
    Linux has each thread a priority of its own."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_BACKGROUND_NICENESS)


class CoreShare:
    """Pins a process to a core: on a host with just two cores, the receiver gets one and the other
    two processes the other.

    Left to the scheduler, a slow frame often shares its core with the encoder, and two threads
    that pass the interpreter's lock between cores wait for each other's waking.
    """

    def __init__(self, *, receiver: bool) -> None:
        self._all = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        self._own = [self._all[1 if receiver else 0]] if len(self._all) == 2 else []

    def keep_to_own(self) -> None:
        self._run_on(self._own)

    def take_both(self) -> None:
        """Stop pinning this process to one core, for good."""
        self._run_on(self._own and self._all)
        self._own = []

    def _run_on(self, cores: list[int]) -> None:
        for thread in threading.enumerate() if cores else ():
            with suppress(OSError):  # it has just ended
                os.sched_setaffinity(thread.native_id or 0, cores)


@contextmanager
def short_collections() -> Generator[None]:
    """Hide all that exists now from the garbage collector. Once numba is loaded, a full collection
    stops every thread for three frames' time."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@contextmanager
def keeping_the_scheduler() -> Generator[None]:
    """Give this thread, and any that it starts, its scheduling back afterwards. As root, SVT-AV1
    takes real-time priority as it opens, which would starve the router and the receiver."""
    if sys.platform != "linux":
        yield
        return
    policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
    others = {int(each.name) for each in _THREADS.iterdir()} - {threading.get_native_id()}
    try:
        yield
    finally:
        for thread in {int(each.name) for each in _THREADS.iterdir()} - others:
            with suppress(OSError):  # it has just ended
                os.sched_setscheduler(thread, policy, parameters)
