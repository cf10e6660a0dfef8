"""What the readers share: lines and JSON a piece at a time, and figures that are checked."""

import math
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import ijson

from ...common.errors import BadInput
from ...common.text import open_log

NOTHING_MEASURED = "nothing was measured"
LONGEST_S = 1e7  # of a log: a hundred days
_ANY = 1e18  # beyond every count, and every time in nanoseconds since a start
_LONGEST_LINE = 2000  # a longer one comes in pieces, which bounds the work on it


def lines(path: Path) -> Iterator[str]:
    with open_log(path) as file:
        while line := file.readline(_LONGEST_LINE):
            yield line.rstrip()


def json_items(path: Path, prefix: str) -> Iterator[Any]:
    """Yield the JSON values at this place, as ijson names places. The file may hold several
    documents."""
    with open_log(path) as file:
        try:
            yield from ijson.items(_AsUtf8(file), prefix, use_float=True, multiple_values=True)
        except ijson.JSONError as error:
            cause = str(error).splitlines()[0][:80]
            raise BadInput(f"is not valid JSON, or is cut short: {cause}") from None


@contextmanager
def as_written_by(program: str) -> Generator[None]:
    """Raise BadInput if a JSON file lacks the layout that the enclosed code takes for granted."""
    try:
        yield
    except (LookupError, TypeError, AttributeError) as error:
        raise BadInput(f"is not laid out as {program} writes it: {error!r}") from None


def figure(value: Any, what: str, most: float = _ANY) -> float:
    """Return a checked number, from a number or from text with a decimal point or comma."""
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number <= most:
        legal = "0 or more" if most == _ANY else f"from 0 to {most:g}"
        raise BadInput(f"has {str(value)[:30]!r} for {what}; that must be a number, {legal}")
    return number


class _AsUtf8:
    """A text file as UTF-8 bytes. ijson reads only those, and PowerShell writes UTF-16."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        return self._file.read(size).encode()
