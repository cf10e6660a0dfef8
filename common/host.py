"""Keeping this process's own runtime from getting in the way of a stream."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_PIECE_BYTES, _MAX_RESERVED_BYTES = 1 << 20, 48 << 20


def keep_freed_memory() -> None:
    """glibc hands each large array back to the kernel, and faulting it in again costs more than
    the pixel work on it."""
    with suppress(AttributeError, OSError, TypeError):  # any other C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, 96 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)


def reserve_memory(size: int) -> None:
    """Have this thread's heap faulted in now, and not when a frame first needs it."""
    keep_freed_memory()
    _pieces = [b"\1" * _PIECE_BYTES for _ in range(min(size, _MAX_RESERVED_BYTES) // _PIECE_BYTES)]


@contextmanager
def short_collections() -> Iterator[None]:
    """Hide all that exists now from the garbage collector. Once numba is loaded, a full collection
    stops every thread for three frames' time."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
