"""Users' own functions, named in a scenario as FILE.py:FUNCTION."""

import runpy
import traceback
from collections.abc import Callable, Generator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from .errors import BadInput, FramemendError, one_of
from .text import check_links

OWN = "own"  # all that a session message says of a user's function


def is_plugin(name: str) -> bool:
    return name.endswith(".py") or name.rpartition(":")[0].endswith(".py")


def split(reference: str) -> tuple[str, str]:
    """Split FILE.py:FUNCTION into the file and the function's name."""
    file, _, function = reference.rpartition(":")
    if not (file.endswith(".py") and function.isidentifier()):
        raise BadInput(f'"{reference}" names no function; use FILE.py:FUNCTION')
    return file, function


def load(reference: str) -> Callable[..., Any]:
    file, function = split(reference)
    if not Path(file).is_file():
        check_links(Path(file))
        raise BadInput(f"{file} does not exist")
    with blame(reference, BadInput):
        names = _module(file, Path(file).stat().st_mtime_ns)
    if not callable(names.get(function)):
        own = [name for name, value in names.items() if callable(value)]
        raise BadInput(f"{file} has no function {function}; {one_of(function, own)}")
    return names[function]


@cache
def _module(file: str, version: int) -> dict[str, Any]:
    """Run a file once for each `version` of it, and return the names that it defines."""
    return runpy.run_path(file)


@contextmanager
def blame(reference: str, kind: type[FramemendError] = FramemendError) -> Generator[None]:
    """Turn whatever the user's code raises into one line that says where."""
    try:
        yield
    except Exception as error:
        file = split(reference)[0]
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else reference
        raise kind(f"{place}: {type(error).__name__}: {error}") from None
