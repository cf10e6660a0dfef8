"""Reading users' text files, however their editor saved them, and why a file is out of reach."""

import codecs
import errno
import gzip
import os
import zlib
from pathlib import Path
from typing import TextIO

from .errors import BadInput

_MAX_BYTES = 64 << 20
_GZIP = b"\x1f\x8b"
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_links(path: Path) -> None:
    """Raises BadInput if it, or a folder above it, is a symbolic link that leads nowhere."""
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


def open_log(path: Path) -> TextIO:
    """For a program's output of any length, which may be gzipped. Its figures are in ASCII,
    whatever the console's code page made of the words around them."""
    try:
        with path.open("rb") as file:
            opener = gzip.open if file.read(len(_GZIP)) == _GZIP else open
        with opener(path, "rb") as file:
            encoding = _encoding(file.read(4))
        return opener(path, "rt", encoding=encoding, errors="replace")
    except (OSError, EOFError, zlib.error) as error:
        check_links(path)
        reason = getattr(error, "strerror", None) or "its compression is damaged"
        raise BadInput(f"{path}: cannot be read: {reason}") from None


def _encoding(start: bytes) -> str:
    return next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")


def read_text(path: Path) -> str:
    """The file's text with plain newlines. A byte-order mark names the encoding; else UTF-8."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        check_links(path)
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise BadInput(f"{path}: is over the limit of {_MAX_BYTES >> 20} MB for a text file")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadInput(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise BadInput(f"{path}: holds NUL bytes, so it is not UTF-8 text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
