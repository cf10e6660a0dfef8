"""Adds forward error correction (FEC) to a stream's packets.

Media earns FEC in proportion to its bytes. The sliding code spends that as it comes, in packets
of the usual size. Reed-Solomon spends it when a block of frames closes, and earns more for
packets of higher priority.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...common import fec
from ...common.codecs.base import Slice
from ...common.fec import block, sliding
from ...common.fec.ring import Ring
from ...common.settings.scenario import ParitySettings
from ...common.wire import rtp
from ..interface import Role
from .rtp_stream import RtpStream

OVERHEAD_BYTES = rtp.UDP_IP_BYTES + rtp.HEADER_BYTES + fec.INDEX_BYTES  # of a FEC packet
TAIL_FRAMES = 3  # of FEC after the last frame, which has no later frames to protect it
MAX_WAIT_FRAMES = 2  # for a full packet's worth; then a short one goes
_EARNINGS_WEIGHT = 0.2  # of a frame in the usual earnings, so one large frame does not set the tail
_INDEX_SPAN = 1 << 8 * fec.INDEX_BYTES


class FecEncoder(ABC):
    """Numbers the symbols of the media packets, and keeps the account of FEC that they have earned.
    `Packetizer` calls it for each frame."""

    def __init__(
        self, settings: ParitySettings, stream: RtpStream, window_frames: int, key_weight: float
    ) -> None:
        self.share = settings.share or 0.0
        self._key_weight = key_weight
        self._symbol_bytes = settings.symbol_bytes or 0
        self._stream = stream
        self._ring = Ring(self._symbol_bytes)
        self._starts: deque[int] = deque(maxlen=max(window_frames, 1))  # each frame's first symbol
        self._next_symbol = 0
        self._next_index = 0
        self._credit = 0.0  # wire bytes of FEC that are earned and not yet sent

    def overhead(self) -> dict[int, float]:
        """Return the FEC bytes for each byte of a frame, by its priority."""
        weights = {
            rtp.PRIORITY_KEY: self._key_weight,
            rtp.PRIORITY_MARKED: math.sqrt(self._key_weight),
            rtp.PRIORITY_OTHER: 1,
        }
        return {rank: weight * self.share / (1 - self.share) for rank, weight in weights.items()}

    @abstractmethod
    def skip(self) -> None:
        """Note that a frame was left out."""

    @abstractmethod
    def protect(
        self, frame: int, role: Role, media: Sequence[rtp.Packet], packet_bytes: int, *, last: bool
    ) -> list[rtp.Packet]:
        """Return the frame's packets with their symbol numbers, then any FEC that is due."""

    @abstractmethod
    def _encode(self, window: sliding.Numbers, symbols: int) -> NDArray[np.uint8]:
        """Compute this many repair symbols over the window, from `_next_index` on."""

    def _add(self, role: Role, media: Sequence[rtp.Packet]) -> tuple[list[rtp.Packet], float]:
        """Give the packets their symbol numbers. Return them with the FEC bytes that they earn."""
        self._starts.append(self._next_symbol)
        overhead = self.overhead()[role.priority_byte]
        numbered = []
        earned = 0.0
        for packet in media:
            assert packet.extension
            packet = replace(packet, extension=packet.extension._replace(symbol=self._next_symbol))
            datagram = packet.pack()
            self._ring.add(self._next_symbol, datagram)
            self._next_symbol += fec.symbol_count(len(datagram), self._symbol_bytes)
            numbered.append(packet)
            earned += rtp.wire_bytes(datagram) * overhead
        self._credit += earned
        return numbered, earned

    def _symbols_in(self, packet_bytes: int) -> int:
        room = packet_bytes - rtp.HEADER_BYTES - fec.INDEX_BYTES
        return max(room // self._symbol_bytes, 1)

    def _packets_earned(self, packet_bytes: int) -> float:
        return self._credit / (OVERHEAD_BYTES + self._symbols_in(packet_bytes) * self._symbol_bytes)

    def _spend(self, packets: int, packet_bytes: int) -> list[Slice]:
        """Make this many FEC payloads, as full as the credit allows, or none if one would be
        empty."""
        if packets < 1:
            return []
        first = max(self._starts[0], self._next_symbol - fec.MAX_WINDOW_SYMBOLS)
        window = np.arange(first, self._next_symbol)
        symbols = int((self._credit - packets * OVERHEAD_BYTES) // self._symbol_bytes)
        symbols = min(symbols, packets * self._symbols_in(packet_bytes))
        if symbols < packets or window.size == 0:
            return []
        self._credit -= packets * OVERHEAD_BYTES + symbols * self._symbol_bytes
        payloads = []
        for rows in np.array_split(self._encode(window, symbols), packets):
            payload = self._next_index.to_bytes(fec.INDEX_BYTES) + rows.tobytes()
            payloads.append(Slice(first % rtp.SYMBOL_SPAN, window.size, payload))
            self._next_index = (self._next_index + len(rows)) % _INDEX_SPAN
        return payloads


class SlidingFec(FecEncoder):
    """The sliding code, in which each FEC packet covers the frames of the last
    `parity.window_ms`."""

    def __init__(
        self, settings: ParitySettings, stream: RtpStream, fps: float, *, waits: bool
    ) -> None:
        """Protect `stream`, which carries `fps` frames a second.

        If `waits` is true, a frame's FEC may be held back and sent with a later frame's, which
        saves packet headers.
        """
        super().__init__(settings, stream, round(settings.window_ms * fps / 1000), key_weight=1)
        self._max_wait = MAX_WAIT_FRAMES if waits else 1
        self._waited = 0  # frames since FEC last left
        self._usual_earnings = 0.0

    def skip(self) -> None:
        """Move the window on by a frame, as the receiver does."""
        self._starts.append(self._next_symbol)

    def protect(
        self, frame: int, role: Role, media: Sequence[rtp.Packet], packet_bytes: int, *, last: bool
    ) -> list[rtp.Packet]:
        numbered, earned = self._add(role, media)
        self._usual_earnings += _EARNINGS_WEIGHT * (earned - self._usual_earnings)
        if last:
            self._credit += TAIL_FRAMES * self._usual_earnings
        self._waited += 1
        earned_packets = self._packets_earned(packet_bytes)
        # Whole packets where there are any; a short one costs as much in headers.
        if earned_packets < 1 and (last or self._waited >= self._max_wait):
            packets = math.ceil(earned_packets)
        else:
            packets = int(earned_packets)
        payloads = self._spend(packets, packet_bytes)
        if payloads:
            self._waited = 0
        return numbered + self._stream.packetize(frame, Role(), payloads)

    def _encode(self, window: sliding.Numbers, symbols: int) -> NDArray[np.uint8]:
        return sliding.encode(self._ring, window, self._next_index, symbols)


class BlockFec(FecEncoder):
    """Reed-Solomon over `parity.block_frames` frames. A key frame closes its block early."""

    def __init__(self, settings: ParitySettings, stream: RtpStream) -> None:
        super().__init__(settings, stream, settings.block_frames or 1, settings.key_weight)

    def skip(self) -> None:
        """Do nothing, since a block counts only the frames that were sent."""

    def protect(
        self, frame: int, role: Role, media: Sequence[rtp.Packet], packet_bytes: int, *, last: bool
    ) -> list[rtp.Packet]:
        numbered, _ = self._add(role, media)
        block_is_full = len(self._starts) == self._starts.maxlen
        if not (block_is_full or role.key or last):
            return numbered
        self._next_index = 0
        payloads = self._spend(math.ceil(self._packets_earned(packet_bytes)), packet_bytes)
        self._starts.clear()
        return numbered + self._stream.packetize(frame, Role(key=role.key), payloads)

    def _encode(self, window: sliding.Numbers, symbols: int) -> NDArray[np.uint8]:
        return block.encode(self._ring, window, self._next_index, symbols)
