"""An encoder's output, remembered from run to run.

What an encoder gives depends on its settings and on all that it was given before: the pictures,
their quantisers and their key frames. A hash of that history names each output, so a run that has
so far asked for the same as an earlier one need not code anything. An encoder cannot be copied,
so at the first step that is new it is given all the steps that were skipped.
"""

import hashlib
import pickle
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from ...common.picture import Picture

_Output = TypeVar("_Output")


class Memory(Protocol):
    """Holds encoders' outputs, as far as it has room."""

    def get(self, name: bytes) -> bytes | None: ...

    def put(self, name: bytes, content: bytes) -> None: ...


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class KeptPicture(Picture):
    """A picture of a clip that is kept for many runs. Only what is made of these is remembered."""

    name: bytes  # stands for its pixels
    memory: Memory
    again: Callable[[], Picture]  # reads it anew, so that nobody has to hold it


def name_of(*parts: object) -> bytes:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).digest()


class History:
    """Holds one encoder's steps so far. The encoder takes every step through it."""

    def __init__(self, *settings: object) -> None:
        self._name = name_of(*settings)
        self._memory: Memory | None = None
        self._is_known = True  # every picture so far had a name
        self._skipped: deque[tuple[Callable[[], Picture] | None, tuple[Any, ...]]] = deque()

    def step(
        self, work: Callable[..., _Output], picture: Picture | None, *arguments: object
    ) -> _Output:
        """Return `work(picture, *arguments)`. It must be the same `work` at every step."""
        kept = picture if isinstance(picture, KeptPicture) else None
        if kept:
            self._memory = kept.memory
        elif picture:
            self._is_known = False
        memory = self._memory if self._is_known else None
        if memory:
            self._name = name_of(self._name, kept and kept.name, arguments)
            if remembered := memory.get(self._name):
                self._skipped.append((kept.again if kept else None, arguments))
                return pickle.loads(remembered)
        while self._skipped:
            again, earlier = self._skipped.popleft()
            work(again and again(), *earlier)
        output = work(picture, *arguments)
        if memory:
            memory.put(self._name, pickle.dumps(output))
        return output
