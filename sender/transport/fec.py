"""Adds forward error correction (FEC) to a stream's packets.

Media earns FEC in proportion to its bytes. The sliding code spends that as it comes, in packets
of the usual size. Reed-Solomon spends it when a block of frames closes, and earns more for
packets of higher priority.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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


class FecEncoder:
    def __init__(
        self, settings: ParitySettings, fps: float, stream: RtpStream, *, waits: bool
    ) -> None:
        self._max_wait = MAX_WAIT_FRAMES if waits else 1
        self._key_weight = settings.key_weight if settings.code == "rs" else 1
        self.share = settings.share or 0.0
        self._symbol_bytes = settings.symbol_bytes or 0
        self._stream = stream
        self._ring = Ring(self._symbol_bytes)
        self._sliding = settings.code == "sliding"
        frames = round(settings.window_ms * fps / 1000) if self._sliding else settings.block_frames
        self._starts: deque[int] = deque(maxlen=max(frames or 1, 1))  # of the window's frames
        self._next_symbol = 0
        self._next_index = 0
        self._credit = 0.0  # wire bytes of FEC that are earned and not yet sent
        self._usual_earnings = 0.0
        self._waited = 0

    def overhead(self) -> dict[int, float]:
        """FEC bytes for each byte of a frame, by its priority."""
        weights = {
            rtp.PRIORITY_KEY: self._key_weight,
            rtp.PRIORITY_MARKED: math.sqrt(self._key_weight),
            rtp.PRIORITY_OTHER: 1,
        }
        return {rank: weight * self.share / (1 - self.share) for rank, weight in weights.items()}

    def skip(self) -> None:
        """A frame was left out. The sliding window moves on, as the receiver's does."""
        self._starts += [self._next_symbol] * self._sliding

    def protect(
        self, frame: int, role: Role, media: Sequence[rtp.Packet], packet_bytes: int, *, last: bool
    ) -> list[rtp.Packet]:
        """The frame's packets with their symbol numbers, then any FEC that is due."""
        self._starts.append(self._next_symbol)
        numbered, earned, overhead = [], 0.0, self.overhead()[role.priority_byte]
        for packet in media:
            assert packet.extension
            packet = replace(packet, extension=packet.extension._replace(symbol=self._next_symbol))
            datagram = packet.pack()
            self._ring.add(self._next_symbol, datagram)
            self._next_symbol += fec.symbol_count(len(datagram), self._symbol_bytes)
            numbered.append(packet)
            earned += rtp.wire_bytes(datagram) * overhead
        self._credit += earned
        self._usual_earnings += 0.2 * (earned - self._usual_earnings)

        first = max(self._starts[0], self._next_symbol - fec.MAX_WINDOW_SYMBOLS)
        window = np.arange(first, self._next_symbol)
        if self._sliding:
            self._credit += last * TAIL_FRAMES * self._usual_earnings
            self._waited += 1
            payloads = self._spend(
                window, packet_bytes, all_of_it=last or self._waited >= self._max_wait
            )
            self._waited *= not payloads
        elif last or role.key or len(self._starts) == self._starts.maxlen:
            self._next_index = 0
            payloads = self._spend(window, packet_bytes, all_of_it=True)
            self._starts.clear()
        else:
            payloads = []
        rank = Role(key=role.key and not self._sliding)
        return numbered + self._stream.packetize(frame, rank, payloads)

    def _spend(self, window: sliding.Numbers, packet_bytes: int, *, all_of_it: bool) -> list[Slice]:
        room = packet_bytes - rtp.HEADER_BYTES - fec.INDEX_BYTES
        full = max(room // self._symbol_bytes, 1)
        packets = self._credit / (OVERHEAD_BYTES + full * self._symbol_bytes)
        # Whole packets where there are any; a short one costs as much in headers.
        packets = (
            math.ceil(packets) if all_of_it and (packets < 1 or not self._sliding) else int(packets)
        )
        symbols = int((self._credit - packets * OVERHEAD_BYTES) // self._symbol_bytes)
        symbols = min(symbols, packets * full)
        if symbols < max(packets, 1) or window.size == 0:
            return []
        self._credit -= packets * OVERHEAD_BYTES + symbols * self._symbol_bytes
        encode = sliding.encode if self._sliding else block.encode
        payloads = []
        for rows in np.array_split(encode(self._ring, window, self._next_index, symbols), packets):
            payload = self._next_index.to_bytes(fec.INDEX_BYTES) + rows.tobytes()
            payloads.append(Slice(int(window[0]) % rtp.SYMBOL_SPAN, window.size, payload))
            self._next_index = (self._next_index + len(rows)) % (1 << 8 * fec.INDEX_BYTES)
        return payloads
