"""Which values of `source.path` name a live source, and how one is shown without its password."""

import re
from pathlib import Path

from ..passwords import hide_in_value

CAMERAS = ("v4l2", "avfoundation", "dshow")
DEVICES = (*CAMERAS, "x11grab", "gdigrab", "fbdev", "kmsgrab", "lavfi")  # FFmpeg's names

_ADDRESS = re.compile(r"(?!file:)[a-z][a-z0-9+.-]+://", re.I)


def is_named(path: str) -> bool:
    """Whether it is standard input, a device or an address, and so not relative to a folder."""
    device, colon, _ = path.partition(":")
    return path == "-" or bool(colon and device.lower() in DEVICES) or bool(_ADDRESS.match(path))


def is_live(path: str) -> bool:
    """Whether a source can be read only once. A file's path must be absolute, as loaded."""
    try:
        return is_named(path) or Path(path).is_fifo() or Path(path).is_char_device()
    except (OSError, ValueError):
        return False


def descriptor(path: str) -> int | None:
    """Return the file descriptor that a path such as `-` or /dev/fd/3 names, if it names one."""
    number = re.fullmatch(r"/dev/fd/(\d{1,5})", path)
    return 0 if path in ("-", "/dev/stdin") else number and int(number[1])


def without_password(path: str) -> str:
    return hide_in_value("source.path", path)


def title(path: str) -> str:
    """Return what messages call a source."""
    return "standard input" if path == "-" else without_password(path)
