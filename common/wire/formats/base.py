"""What each payload format's module offers. Any of its functions may raise Malformed."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from ...errors import Malformed
from ...limits import too_large

Payloads = Sequence[bytes | None]  # of one frame, in order; None where any are missing


class Header(NamedTuple):
    """What a stream's own headers say of it, under the names of our session message."""

    width: int
    height: int
    parameter_sets: tuple[bytes, ...] = ()
    matrix: int = 2  # unspecified
    aspect: tuple[int, int] = (1, 1)

    @property
    def has_usable_size(self) -> bool:
        return min(self.width, self.height) > 0 and not too_large(self.width, self.height)


class Assembled(NamedTuple):
    """What the payloads of one frame hold."""

    units: list[bytes]  # for the decoder
    whole: bool  # as far as the payloads themselves tell
    key: bool


class Format(Protocol):
    """A module of this folder, as the receiver uses it."""

    def check(self, payload: bytes, /) -> None:
        """Raise if this cannot be one of its payloads."""

    def assemble(self, payloads: Payloads) -> Assembled: ...

    def header(self, units: Sequence[bytes]) -> Header | None:
        """Return the stream's header, or None unless these units are enough to start decoding."""

    def for_decoder(self, units: Sequence[bytes]) -> list[bytes]:
        """Return what FFmpeg's decoder is to be fed for one frame's units, a packet at a time."""
        ...


class SentFormat(Format, Protocol):
    """A format that the sender writes too. A frame is a list of units: NAL units, or AV1's open
    bitstream units."""

    def split(self, frame: bytes) -> list[bytes]:
        """Cut a frame, as an encoder gives it, into its units."""
        ...

    def parameter_sets(self, units: Sequence[bytes]) -> list[bytes]:
        """Return those of the units that describe the stream, and no picture."""
        ...

    def is_referenced(self, units: Sequence[bytes], sets: Sequence[bytes]) -> bool:
        """Whether later frames may depend on this one. `sets` are the stream's parameter sets."""
        ...

    def payloads(self, units: Sequence[bytes], limit: int) -> list[bytes]:
        """Pack a frame's units into RTP payloads of at most `limit` bytes."""
        ...

    def sdp_lines(self, sets: Sequence[bytes]) -> tuple[str, str]:
        """Return the encoding's name and its parameters, for SDP's `rtpmap` and `fmtp`."""
        ...


class Part(NamedTuple):
    """The part of a unit that one payload holds."""

    starts: bool
    ends: bool
    data: bytes


def joined(
    payloads: Payloads, parts: Callable[[bytes], Iterator[Part]]
) -> Iterator[tuple[bytes, bool]]:
    """Yield each unit, and whether it is whole. One that has lost its start is empty, and one that
    has lost more is cut short there."""
    unit: list[bytes] = []  # the parts so far of one that has started
    for part in _parts_or_gaps(payloads, parts):
        if unit and (part is None or part.starts):
            yield b"".join(unit), False
            unit = []
        if part is None or not (part.starts or unit):
            yield b"", False
            continue
        unit.append(part.data)
        if part.ends:
            yield b"".join(unit), True
            unit = []
    if unit:
        yield b"".join(unit), False


def _parts_or_gaps(
    payloads: Payloads, parts: Callable[[bytes], Iterator[Part]]
) -> Iterator[Part | None]:
    """Yield the payloads' parts, with None for a payload that is missing or damaged."""
    for payload in payloads:
        try:
            found = list(parts(payload)) if payload else [None]
        except (Malformed, IndexError):
            found = [None]
        yield from found


def packed(
    nals: Sequence[bytes],
    limit: int,
    aggregate: Callable[[Sequence[bytes]], bytes],
    fragment: Callable[[bytes, int], list[bytes]],
) -> list[bytes]:
    """Pack NAL units into payloads, as H.264 and H.265 both do: small ones share a payload, and a
    large one is cut up."""
    groups: list[list[bytes]] = []
    for nal in nals:
        if groups and len(aggregate([each[:limit] for each in (*groups[-1], nal)])) <= limit:
            groups[-1].append(nal)
        else:
            groups.append([nal])
    payloads = []
    for group in groups:
        payloads += [aggregate(group)] if len(group) > 1 else fragment(group[0], limit)
    return payloads
