"""Callables that were given in Python, and how they reach other processes.

A callable is pickled when it is given, and every run calls a copy, in this process too. So all runs
see it as it was at that moment. A scenario holds only its name and fingerprint. The pickle stays in
this module, and goes only to the processes and workers that the caller started or named. No file
and no datagram can therefore have anything unpickled.
"""

import io
import linecache
import marshal
import pickle
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import lru_cache, partial
from types import CodeType
from typing import Any

import cloudpickle

from ..errors import BadInput
from .fingerprint import CACHED_FUNCTION, fingerprint
from .own_code import is_own, own_modules
from .references import Reference, is_literal, parse

_MOST_LOADED = 32  # copies that a process keeps; a notebook makes a new one with each edit

_pickles: dict[str, bytes] = {}  # by the target of a reference


def register(function: Callable[..., Any]) -> str:
    """Keep a copy of a callable, and return the text that names it. Raises BadInput."""
    parameters: dict[str, Any] = {}
    if isinstance(function, partial) and not function.args:
        # Numbers go into the name, for reports and legends. Text may be a secret, and stays out.
        keywords = function.keywords
        if all(isinstance(v, int | float | None) and is_literal(v) for v in keywords.values()):
            function, parameters = function.func, keywords
    name = _name_of(function)
    try:
        pickled = _pickled(function)
        reference = Reference(name, {}, fingerprint=fingerprint(function))
    except Exception as error:
        raise BadInput(
            f"{name} cannot be sent to other processes: {error}. Have it open such things itself, "
            "in a function under functools.cache, or name it as FILE.py:FUNCTION"
        ) from None
    _pickles[reference.target] = pickled
    return str(reference.with_parameters(parameters))


def is_here(reference: Reference) -> bool:
    return reference.target in _pickles


def copy_of(reference: Reference) -> Callable[..., Any]:
    """Return this process's one copy of a callable that `is_here`."""
    return _unpickled(_pickles[reference.target])


def pickles_of(references: Iterable[str]) -> dict[str, bytes]:
    """Return what another process must `receive` in order to load these references."""
    return {target: _pickles[target] for target in (parse(each).target for each in references)}


def receive(pickles: Mapping[str, bytes]) -> None:
    _pickles.update(pickles)


def _name_of(function: Any) -> str:
    while isinstance(function, partial):
        function = function.func
    return re.sub(r"\W", "", str(getattr(function, "__name__", type(function).__name__))) or "own"


class _Pickler(cloudpickle.Pickler):
    """Pickles the user's own code by value, and notes the files that it was written in."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.files: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CACHED_FUNCTION) and is_own(obj.__module__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if isinstance(obj, CodeType):  # cloudpickle would drop the file's name
            self.files.add(obj.co_filename)
            return marshal.loads, (marshal.dumps(obj),)
        reduced: Any = super().reducer_override(obj)
        if isinstance(obj, type) and reduced is not NotImplemented and len(reduced) > 2:
            # With its tracking id, loading the copy would overwrite the methods of the original.
            make, (*arguments, _tracking_id, extra), *state = reduced
            return make, (*arguments, None, extra), *state
        return reduced


def _cached(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)


def _pickled(function: Callable[..., Any]) -> bytes:
    """Return a pickle of the function, and after it one of its source, for tracebacks."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    with ExitStack() as registered:
        already = cloudpickle.list_registry_pickle_by_value()
        for module in (each for each in own_modules() if each.__name__ not in already):
            cloudpickle.register_pickle_by_value(module)
            registered.callback(cloudpickle.unregister_pickle_by_value, module)
        pickler.dump(function)
    pickle.dump({name: linecache.getlines(name) for name in sorted(pickler.files)}, file)
    return file.getvalue()


@lru_cache(maxsize=_MOST_LOADED)
def _unpickled(pickled: bytes) -> Callable[..., Any]:
    file = io.BytesIO(pickled)
    function = pickle.load(file)
    for name, lines in pickle.load(file).items():
        if not linecache.getlines(name):  # a notebook's cell, or a file on another machine
            linecache.cache[name] = sum(map(len, lines)), None, lines, name
    return function
