"""A store that a host's workers share, in a file that has no name.

The system removes such a file when the last process that holds it ends, however that ends. Records
are only ever added. Each one's header is written last, so a worker that is killed while it writes
leaves nothing that another would read.
"""

import os
import struct
import tempfile
import threading
import weakref
from collections.abc import Generator, Iterable
from contextlib import contextmanager
from multiprocessing import reduction
from typing import Any, NamedTuple

from ...common.errors import FramemendError
from ..drive.disk import SPARE_BYTES

CAN_SHARE = hasattr(os, "lockf") and hasattr(os, "preadv")


_HEADER = struct.Struct("!16sQ")  # the record's name, and its size
_MOST_RECORDS = 200_000  # whose places take 40 MB in each process


class Place(NamedTuple):
    offset: int
    size: int


class SharedFile:
    """Holds records by names of 16 bytes. It can be handed to a worker process as that starts."""

    def __init__(self, most_bytes: int, descriptor: Any = None) -> None:
        self._most_bytes = most_bytes
        if descriptor is None:
            with tempfile.TemporaryFile(prefix="framemend-") as file:
                self._descriptor = os.dup(file.fileno())
        else:
            self._descriptor = descriptor.detach()
            os.set_inheritable(self._descriptor, False)
        self.close = weakref.finalize(self, os.close, self._descriptor)
        self._places: dict[bytes, Place] = {}
        self._end = 0  # of the records that this process knows of
        self._threads = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFile, (self._most_bytes, reduction.DupFd(self._descriptor))

    def get(self, name: bytes) -> bytes | None:
        place = self.find(name)
        return place and os.pread(self._descriptor, place.size, place.offset)

    def put(self, name: bytes, content: bytes) -> None:
        self.add(name, [content], len(content))

    def find(self, name: bytes) -> Place | None:
        if name not in self._places:
            with self._alone():
                pass
        return self._places.get(name)

    def add(self, name: bytes, parts: Iterable[bytes], expected_bytes: int) -> Place | None:
        """Write a record unless it is there, and return its place, or None if there is no room.
        Whoever else needs the file meanwhile waits."""
        with self._alone():
            if name not in self._places and self._has_room(expected_bytes):
                try:
                    self._append(name, parts)
                except OSError:  # the disk has filled up
                    os.ftruncate(self._descriptor, self._end)
            return self._places.get(name)

    def read_into(self, buffer: memoryview, offset: int) -> None:
        if os.preadv(self._descriptor, [buffer], offset) < buffer.nbytes:
            raise FramemendError("a temporary file was cut short")

    @contextmanager
    def _alone(self) -> Generator[None]:
        """Lock the others out, and learn of the records that they have added."""
        with self._threads:
            os.lockf(self._descriptor, os.F_LOCK, 0)
            try:
                self._read_new_headers()
                yield
            finally:
                os.lockf(self._descriptor, os.F_ULOCK, 0)

    def _read_new_headers(self) -> None:
        while any(header := os.pread(self._descriptor, _HEADER.size, self._end)):
            name, size = _HEADER.unpack(header)
            self._places[name] = Place(self._end + _HEADER.size, size)
            self._end += _HEADER.size + size

    def _has_room(self, size: int) -> bool:
        disk = os.fstatvfs(self._descriptor)
        spare_bytes = disk.f_bavail * disk.f_frsize - SPARE_BYTES
        fits = size <= min(self._most_bytes - self._end, spare_bytes // 2)
        return fits and len(self._places) < _MOST_RECORDS

    def _append(self, name: bytes, parts: Iterable[bytes]) -> None:
        os.ftruncate(self._descriptor, self._end)  # what a writer that failed has left
        start = end = self._end + _HEADER.size
        for part in parts:
            self._write(part, end)
            end += len(part)
        self._write(_HEADER.pack(name, end - start), self._end)
        self._read_new_headers()

    def _write(self, content: bytes, offset: int) -> None:
        if os.pwrite(self._descriptor, content, offset) < len(content):
            raise OSError("no room")
