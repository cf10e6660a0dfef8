"""What each payload format's module offers. Any of its functions may raise Malformed."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from ....common.errors import Malformed

Payloads = Sequence[bytes | None]  # of one frame, in order; None where any are missing


class Header(NamedTuple):
    width: int
    height: int
    parameter_sets: tuple[bytes, ...] = ()
    matrix: int = 2  # unspecified
    aspect: tuple[int, int] = (1, 1)


class Assembled(NamedTuple):
    units: list[bytes]  # for the decoder
    whole: bool  # as far as the payloads themselves tell
    key: bool


class Format(Protocol):
    @property
    def DECODER(self) -> str:
        """FFmpeg's name."""
        ...

    def check(self, payload: bytes, /) -> None:
        """Raise if this cannot be one of its payloads."""

    def assemble(self, payloads: Payloads) -> Assembled: ...

    def header(self, units: Sequence[bytes]) -> Header | None:
        """If these are enough to start decoding."""


Part = tuple[bool, bool, bytes]  # whether it starts a unit, whether it ends one, and its data


def joined(
    payloads: Payloads, parts: Callable[[bytes], Iterator[Part]]
) -> Iterator[tuple[bytes, bool]]:
    """Each unit, and whether it is whole. One that has lost its start is empty, and one that has
    lost more is cut short there."""
    unit: list[bytes] | None = None
    for payload in payloads:
        try:
            found = list(parts(payload)) if payload else [(False, False, None)]
        except (Malformed, IndexError):
            found = [(False, False, None)]
        for starts, ends, data in found:
            if unit is not None and (starts or data is None):
                yield b"".join(unit), False
                unit = None
            if data is None or not (starts or unit is not None):
                yield b"", False
                continue
            unit = unit or []
            unit.append(data)
            if ends:
                yield b"".join(unit), True
                unit = None
    if unit is not None:
        yield b"".join(unit), False
