"""A hash of what a Python object would do, by which a sweep knows whether it may resume.

It covers the user's own code with its defaults, closures and the globals that it names, and data as
pickle would store it. An installed library's functions count by name. A pickle's own bytes will not
do, since they hold file names, line numbers and the order of sets, which differ between processes.
"""

import dis
import hashlib
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from .own_code import is_own

CACHED_FUNCTION = type(cache(print))

_DIGITS = 12
_PICKLE_PROTOCOL = 4  # the last in which an array's data is plain bytes
# What Python itself notes in a class: its place in the source, and caches.
_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "_abc_impl"}
_BOOKKEEPING |= {"__slotnames__", "__annotations__", "__dataclass_fields__", "__orig_bases__"}
_BOOKKEEPING |= {"__static_attributes__"}


def fingerprint(value: Any) -> str:
    return _digest(value, {}).hex()[:_DIGITS]


def _digest(value: Any, seen: dict[int, tuple[Any, bytes]]) -> bytes:
    """Hash a value. `seen` keeps each object alive beside its digest, so that no id is reused."""
    if value is None or type(value) in (bool, int, float, complex, str):
        return hashlib.sha256(ascii(value).encode()).digest()
    if type(value) in (bytes, bytearray):
        return hashlib.sha256(b"b" + value).digest()
    if id(value) not in seen:
        seen[id(value)] = value, b"cycle %d" % len(seen)
        digests = [_digest(part, seen) for part in _parts(value)]
        if type(value) in (set, frozenset):
            digests.sort()
        kind = type(value).__name__.encode()
        seen[id(value)] = value, hashlib.sha256(kind + b"".join(digests)).digest()
    return seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    """Return the values that make this one what it is."""
    if type(value) in (list, tuple, set, frozenset):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments]
    if isinstance(value, ModuleType):
        names = vars(value).items() if is_own(value.__name__) else ()
        return [value.__name__, *(pair for pair in names if not pair[0].startswith("__"))]
    if isinstance(value, FunctionType | type):
        if not (is_own(value.__module__) or "<" in value.__qualname__):
            return [value.__module__, value.__qualname__]
        return _of_class(value) if isinstance(value, type) else _of_function(value)
    if isinstance(value, CACHED_FUNCTION):
        return [value.__wrapped__]
    if hasattr(type(value), "_numba_type_") and hasattr(value, "py_func"):
        return [value.py_func, value.targetoptions]  # its pickle has an id that is drawn at random
    reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
    if isinstance(reduced, str):
        return [getattr(value, "__module__", None), reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _of_class(kind: type) -> list[Any]:
    members = sorted(pair for pair in vars(kind).items() if pair[0] not in _BOOKKEEPING)
    return [kind.__name__, kind.__bases__, members]


def _of_function(function: FunctionType) -> list[Any]:
    names = sorted(set(_names_in(function.__code__)) & function.__globals__.keys())
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        function.__closure__,
        vars(function),
        [(name, function.__globals__[name]) for name in names],
    ]


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the globals that some code reads, with those of the functions inside it."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
