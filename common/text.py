"""Reading users' text files, however their editor saved them, and why a file is out of reach."""

import errno
import io
import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, cast

from xopen import xopen

from .errors import BadInput

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_MAX_CHARACTERS = 64 << 20
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


def check_links(path: Path) -> None:
    """Raise BadInput if a path, or a folder above it, is a symbolic link that leads nowhere."""
    for part in (path, *path.parents):
        if not os.path.islink(part):  # noqa: PTH114, as Path's raises for a name that is too long
            continue
        link = f"{path}: is a link" if part == path else f"{path}: {part} is a link"
        try:
            part.stat()
        except OSError as error:
            if error.errno == errno.ELOOP:
                raise BadInput(f"{link} that leads round in a loop") from None
            if error.errno in (errno.ENOENT, errno.ENOTDIR):
                raise BadInput(f"{link} whose target is missing: {part.readlink()}") from None


class _Decompressed(io.RawIOBase):
    """A file through `xopen`. Which library decompresses it depends on the platform, and each has
    errors of its own, so here they all become OSError."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        try:
            return self._file.readinto(buffer)
        except Exception as error:
            reason = getattr(error, "strerror", None) or "its compression is damaged"
            raise OSError(errno.EIO, reason) from None

    def close(self) -> None:
        self._file.close()
        super().close()


def open_bytes(path: Path) -> io.BufferedReader:
    """Open a file that may be compressed. Opening and reading raise only OSError."""
    return io.BufferedReader(_Decompressed(cast(io.BufferedIOBase, xopen(path, "rb", threads=0))))


def open_log(path: Path) -> TextIO:
    """Open a text file of any length, which may be compressed, or raise BadInput.

    Its first bytes tell UTF-16 and UTF-32 from UTF-8. What cannot be decoded is replaced, since a
    program's figures are in ASCII, whatever the console's code page made of the words around them.
    """
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(open_bytes(path))
            text = io.TextIOWrapper(file, json.detect_encoding(file.peek()), errors="replace")
            on_failure.pop_all()
    except OSError as error:
        raise _unreadable(path, error) from None
    return text


def read_text(path: Path) -> str:
    """Return a whole text file with plain newlines. Raise BadInput if any of it is not text."""
    with open_log(path) as file:
        try:
            text = file.read(_MAX_CHARACTERS + 1)
        except OSError as error:
            raise _unreadable(path, error) from None
    if len(text) > _MAX_CHARACTERS:
        raise BadInput(f"{path}: is over the limit of {_MAX_CHARACTERS >> 20} MB for a text file")
    if _UNDECODED in text:
        line = text.count("\n", 0, text.index(_UNDECODED)) + 1
        raise BadInput(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8")
    if "\0" in text:
        raise BadInput(f"{path}: holds NUL bytes, so it is not UTF-8 text; save it as UTF-8")
    return text


def _unreadable(path: Path, error: OSError) -> BadInput:
    check_links(path)
    return BadInput(f"{path}: cannot be read: {error.strerror}")
