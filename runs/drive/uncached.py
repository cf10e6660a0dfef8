"""Writing a file past the system's cache.

Fresh pages for the cache, a hundred megabytes a second for 1080p, cost half as much as decoding.
Linux can hand a process's own memory to the disk instead (O_DIRECT), but only in whole blocks, and
the writer then waits for the disk.
"""

import mmap
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import BinaryIO

_BLOCK_BYTES = 4096  # a multiple of any usual disk's
_BUFFER_BYTES = 4 << 20  # a picture of 1080p, in two huge pages


class UncachedWriter:
    """Holds the end of a file's data, which fills no block yet. `PictureFile` makes one for large
    pictures on Linux."""

    def __init__(self, file: BinaryIO) -> None:
        """Take an empty file, to which nothing else writes."""
        self._descriptor = file.fileno()
        self._buffer = mmap.mmap(-1, _BUFFER_BYTES, mmap.MAP_PRIVATE)
        with suppress(OSError):
            self._buffer.madvise(mmap.MADV_HUGEPAGE)  # which a disk takes in fewer pieces
        self._can_bypass = True

    def write(self, parts: Sequence[bytes | memoryview], *, in_haste: bool = False) -> None:
        """Append these. `in_haste` they go to the cache after all, which waits for no disk."""
        for part in parts:
            rest = memoryview(part).cast("B")
            while rest:
                rest = rest[self._buffer.write(rest[: _BUFFER_BYTES - self._buffer.tell()]) :]
                if rest:
                    self._write_blocks(in_haste)
        self._write_blocks(in_haste)

    def finish(self) -> None:
        self._write_out(self._buffer.tell(), bypass=False)

    def _write_blocks(self, in_haste: bool) -> None:
        size = self._buffer.tell() // _BLOCK_BYTES * _BLOCK_BYTES
        self._write_out(size, bypass=self._can_bypass and not in_haste)

    def _write_out(self, size: int, *, bypass: bool) -> None:
        """Write the start of the buffer, and move the rest up."""
        import fcntl  # which Windows lacks

        done, left = 0, self._buffer.tell() - size
        while done < size:
            try:
                fcntl.fcntl(self._descriptor, fcntl.F_SETFL, os.O_DIRECT if bypass else 0)
                done += os.write(self._descriptor, memoryview(self._buffer)[done:size])
            except OSError:
                if not bypass:
                    raise
                self._can_bypass = bypass = False  # not on this file system
        if not bypass:  # so that the system uses the same pages for the next picture
            os.posix_fadvise(self._descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        self._buffer.move(0, size, left)
        self._buffer.seek(left)
