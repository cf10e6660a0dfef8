"""Signalling: a prefix byte, a version byte, a kind byte, then a msgpack map.

The prefix lies outside 128-191, so RTP tools pass over these datagrams. Fields that a reader
does not know are ignored: only a change of meaning needs a new version.
"""

from typing import Annotated, Literal, Self

import msgpack
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ..errors import Malformed
from ..limits import MAX_SIDE, too_large

_PREFIX = b"\xfa"
_VERSION = 1
_MAX_BYTES = 8192
END_COPIES = 3
MAX_LOOKAHEAD_FRAMES = 60

_Count = Annotated[int, Field(ge=0, lt=1 << 63)]
_Side = Annotated[int, Field(ge=1, le=MAX_SIDE)]
_Frames = Annotated[int, Field(ge=0, le=MAX_LOOKAHEAD_FRAMES)]
_Term = Annotated[int, Field(ge=1, lt=1 << 31)]


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True)


class Session(_Fields):
    """Describes the stream. With `frame` it says that this frame is leaving now, and sets the
    receiver's clock. Without, it is a handshake that asks for `Ready`."""

    width: _Side
    height: _Side
    fps: tuple[_Term, _Term]
    matrix: int = Field(ge=0, le=255)
    layout: Literal["yuv420", "grey", "rgb"] = "yuv420"
    still: bool = False
    aspect: tuple[_Term, _Term] = (1, 1)
    nonce: bytes = b""  # tells apart two senders with one scenario
    ssrcs: tuple[_Count, ...] = Field(min_length=1, max_length=2)
    parameter_sets: tuple[bytes, ...]
    side_parameter_sets: tuple[bytes, ...] = ()
    expected_frames: _Count  # 0 if the sender does not know
    first_sequences: tuple[_Count, ...] = ()  # of `ssrcs`, from a sender that wants RTCP
    paced: bool = False  # under congestion control: it wants arrival times, and may skip frames
    live: bool = False  # of a live source: each frame is captured in its time, and may be skipped
    keys: dict[str, str | int | float | bool | None]  # of the scenario: scheme, codec and mark
    frame: _Count | None = None
    # The rest is for a stream of whole frames, which goes to its codec's stock decoder. There
    # `frame` counts in the order of decoding, and a packet's timestamp tells when it is shown.
    codec: str | None = None
    held: _Frames = 0  # from a picture's capture until the frame of that number leaves
    reorder: _Frames = 0  # frames that are decoded after one, before it can be shown
    buffer_ms: float = Field(default=0.0, ge=0, le=60_000)  # that the sender left for the network
    first_timestamp: _Count = 0

    @property
    def interval_s(self) -> float:
        """The time from one frame to the next."""
        frames, seconds = self.fps
        return seconds / frames

    @property
    def held_s(self) -> float:
        return self.held * self.interval_s

    @property
    def lookahead_ms(self) -> float:
        return 1000 * (self.held + self.reorder) * self.interval_s

    @property
    def may_skip(self) -> bool:
        return self.paced or self.live

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        fps, aspect = self.fps[0] / self.fps[1], self.aspect[0] / self.aspect[1]
        if too_large(self.width, self.height) or not (0.01 <= fps <= 1000 and 0.1 <= aspect <= 10):
            raise ValueError("picture size or frame rate is out of range")
        return self


class Ready(_Fields):
    """The receiver's answer to a handshake."""


class Preparing(_Fields):
    """The receiver has heard the handshake, and will be ready when it has loaded its parts."""


class Nobody(_Fields):
    """The answer to a handshake while nothing listens behind a router, or a receiver is taken."""


class End(_Fields):
    """The stream is over. The totals leave out `copies` of this message."""

    ssrc: _Count
    frames: _Count
    packets: _Count
    wire_bytes: _Count
    copies: _Count = END_COPIES


Message = Session | Ready | Nobody | End | Preparing
# The kind byte. Stored captures hold these numbers, so none may change, and 4 stays reserved.
_KINDS: dict[int, type[Message]] = {0: Session, 1: Ready, 2: Nobody, 3: End, 5: Preparing}
_NUMBERS = {kind: number for number, kind in _KINDS.items()}


def is_message(datagram: bytes) -> bool:
    return datagram.startswith(_PREFIX)


def pack(message: Message) -> bytes:
    body = msgpack.packb(message.model_dump(exclude_defaults=True)) or b""
    return _PREFIX + bytes([_VERSION, _NUMBERS[type(message)]]) + body


def parse(datagram: bytes) -> Message:
    if not is_message(datagram) or not 4 <= len(datagram) <= _MAX_BYTES:
        raise Malformed("not a framemend message")
    if datagram[1] != _VERSION or datagram[2] not in _KINDS:
        raise Malformed(f"unknown message: version {datagram[1]}, kind {datagram[2]}")
    try:
        return _KINDS[datagram[2]].model_validate(msgpack.unpackb(datagram[3:], use_list=False))
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Malformed(f"damaged message: {error}") from None
