"""Follows the stream that passes through the router: whose it is, and when it began."""

import math
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto

from ..common.errors import BadSetting
from ..common.settings.layers import resolve
from ..common.settings.session_keys import adopt
from ..common.udp import Address
from ..common.wire import bonding, messages, rtcp
from .packet import RoutedPacket

# Of silence, after which another sender's stream takes the place of this one: two heartbeats.
_OWNED_S = 2.0
# Of silence, after which the sender is taken for dead. A stream survives being cut off for ten
# seconds, so less would end it too soon; more keeps the user waiting.
_DEAD_S = 15.0
_ROUNDING_S = 1e-9  # so that a change at exactly a frame's time falls on that frame


class Traffic(Enum):
    """What a packet is to the stream."""

    HANDSHAKE = auto()  # one of our messages, from before the first frame
    SIGNALLING = auto()  # any later message
    MEDIA = auto()  # the stream's RTP and RTCP; or anything, while no session has been announced
    STRAY = auto()  # other traffic beside one of our streams


class StreamTracker:
    """Holds what the passing packets tell of one of our streams. `Router` shows it each packet.

    The stream belongs to the client that announced a session, until it ends or falls silent.
    """

    def __init__(self, on_restart: Callable[[], None]) -> None:
        """Start with no stream. `on_restart` hears when the clock goes back to 0, since strays had
        started it."""
        self.started_at: float | None = None  # the stream, or else any traffic
        self.ended = False
        self.frame_s = 0.0  # 0 until a session is announced
        self.grid = (0, 0)  # rows and columns of blocks in its pictures
        self._on_restart = on_restart
        self._owner: Address | None = None
        self._owned_until = -math.inf
        self._grid_from: object = None  # what the grid was worked out from

    def follow(self, now: float, packet: RoutedPacket) -> Traffic:
        """Note a packet, and return what it is to the stream. A stray loses its frame number, which
        is not this stream's."""
        traffic = Traffic.MEDIA
        if packet.message:
            self._hear(now, packet.message, packet.client)
            if _is_handshake(packet.message):
                return Traffic.HANDSHAKE
            traffic = Traffic.SIGNALLING
        elif packet.client == self._owner:
            self._owned_until = now + _OWNED_S
            if packet.frame is None and self.frame_s and not _is_control(packet.datagram):
                traffic = Traffic.STRAY
        elif self.frame_s:
            packet.frame = None
            traffic = Traffic.STRAY
        if self.started_at is None:
            self.started_at = now
        return traffic

    def position_s(
        self, now: float, packet: RoutedPacket, traffic: Traffic, elapsed_s: float
    ) -> float:
        """How far along the timeline this packet is.

        Our media goes by its frame's time, so that a change always falls on the same packet. What
        travels beside it brings no change on.
        """
        if not self.frame_s:
            return elapsed_s
        if packet.frame is not None:
            return packet.frame * self.frame_s + _ROUNDING_S
        if traffic is Traffic.SIGNALLING:
            return 0
        if traffic is Traffic.STRAY and now < self._owned_until:
            return 0
        return elapsed_s

    @property
    def longest_silence_s(self) -> float:
        """The silence after which the sender must have died, since a live one repeats its session
        message."""
        if self.frame_s and self.started_at is not None:
            return _DEAD_S + 2 * self.frame_s
        return math.inf

    def _hear(self, now: float, message: messages.Message, client: Address | None) -> None:
        from_owner = client == self._owner
        if isinstance(message, messages.End) and (from_owner or not self.frame_s):
            self.ended = True
            self._owned_until = now
        elif isinstance(message, messages.Session) and (from_owner or now >= self._owned_until):
            self._take_session(now, message, client)

    def _take_session(self, now: float, session: messages.Session, client: Address | None) -> None:
        if not self.frame_s and self.started_at is not None:
            self.started_at = None
            self._on_restart()
        self._owner = client
        self._owned_until = now + _OWNED_S
        frames, seconds = session.fps
        self.frame_s = seconds / frames
        grid_from = session.keys, session.width, session.height
        if grid_from != self._grid_from:
            self._grid_from = grid_from
            with suppress(BadSetting):
                size = adopt(resolve({}), session.keys).sender.block_side
                self.grid = math.ceil(session.height / size), math.ceil(session.width / size)


def _is_control(datagram: bytes) -> bool:
    """Whether a datagram that is not our RTP is RTCP, or else belongs to one of several links."""
    return rtcp.is_rtcp(datagram) or bonding.is_sealed(datagram)


def _is_handshake(message: messages.Message) -> bool:
    if isinstance(message, messages.Session):
        return message.frame is None
    return not isinstance(message, messages.End)
