"""Users' own functions: from the text that names one in a scenario to something to call."""

import inspect
from collections.abc import Callable, Generator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import BadInput, FramemendError, one_of
from ..text import check_links
from . import files, objects, tracebacks
from .references import Reference, is_object, is_plugin, parse

__all__ = ["OWN", "blame", "is_object", "is_plugin", "label", "load", "parse", "split", "takes"]

OWN = "own"  # all that a session message says of a user's function


def split(value: str) -> tuple[str, str]:
    """Return a function's file, which is empty for a Python object, and its name."""
    reference = parse(value)
    return reference.file, reference.name


def label(value: str) -> str:
    """Return what a table or a legend calls a user's function: its name and its parameters."""
    return parse(value).label


def load(value: str) -> Callable[..., Any]:
    """Return the function with its parameters bound. A process runs a file, or copies an object,
    only once. Raises BadInput."""
    reference = parse(value)
    function = _from_file(reference) if reference.file else _from_python(reference)
    keywords = {}
    for name, given in reference.parameters.items():
        if not (keyword := _keyword(function, name)):
            legal = one_of(name, inspect.signature(function).parameters)
            raise BadInput(f"{reference.name} has no parameter {name}; {legal}")
        keywords[keyword] = given
    return partial(function, **keywords) if keywords else function


def takes(value: str, parameter: str) -> bool:
    """Whether a key's value is a user's function that has this parameter."""
    return is_plugin(value) and _keyword(load(value), parameter) is not None


def _keyword(function: Callable[..., Any], name: str) -> str | None:
    """Return the function's own spelling of a parameter, since keys are in lower case."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # a compiled function, which will speak for itself
        return name
    alike = (each for each in parameters if each.lower() == name.lower())
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return name if name in parameters else next(alike, name if takes_any else None)


def _from_file(reference: Reference) -> Callable[..., Any]:
    file, function = reference.file, reference.name
    if not Path(file).is_file():
        check_links(Path(file))
        raise BadInput(f"{file} does not exist")
    with blame(reference.target, BadInput):
        names = files.names_in(file)
    if not callable(names.get(function)):
        own = [name for name, value in names.items() if callable(value)]
        raise BadInput(f"{file} has no function {function}; {one_of(function, own)}")
    return names[function]


def _from_python(reference: Reference) -> Callable[..., Any]:
    if not objects.is_here(reference):
        raise BadInput(f"{reference.name} was a Python object of another process; give it again")
    with blame(reference.target, BadInput):
        return objects.copy_of(reference)


@contextmanager
def blame(value: str, kind: type[FramemendError] = FramemendError) -> Generator[None]:
    """Turn whatever the user's code raises into an error of ours. Its text says where, and holds
    the user's own traceback, so that this survives the way back from another process."""
    try:
        yield
    except Exception as error:
        raise kind(tracebacks.describe(error, parse(value))) from None
