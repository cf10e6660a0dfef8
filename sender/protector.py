"""Adds parity to a stream's packets.

Media earns parity in proportion to its bytes. The sliding code spends that as it comes, in packets
of the usual size. Reed-Solomon spends it when a block of frames closes, and earns more for
packets of higher priority.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common import parity
from ..common.codecs.base import Piece
from ..common.parity import block, sliding
from ..common.parity.ring import Ring
from ..common.settings import Scenario
from ..common.wire import rtp
from .packetizer import Packetizer
from .schedule import Role

OVERHEAD_BYTES = rtp.UDP_IP_BYTES + rtp.HEADER_BYTES + parity.INDEX_BYTES  # of a parity packet
TAIL_FRAMES = 3  # of parity after the last frame, which has no later frames to protect it
MAX_WAIT_FRAMES = 2  # for a full packet's worth; then a short one goes


class Protector:
    def __init__(self, scenario: Scenario, fps: float, packetizer: Packetizer) -> None:
        settings = self._settings = scenario.parity
        self.share = settings.share or 0.0
        self.packet_bytes = scenario.sender.usual_packet_bytes
        self._symbol_bytes = settings.symbol_bytes or 0
        self._packetizer = packetizer
        self._ring = Ring(self._symbol_bytes)
        self._sliding = settings.code == "sliding"
        frames = round(settings.window_ms * fps / 1000) if self._sliding else settings.block_frames
        self._starts: deque[int] = deque(maxlen=max(frames or 1, 1))  # of the window's frames
        self._next_symbol = 0
        self._next_index = 0
        self._credit = 0.0  # wire bytes of parity that are earned and not yet sent
        self._usual_earnings = 0.0
        self._waited = 0

    def overhead(self, role: Role) -> float:
        """Parity bytes for each byte of such a frame."""
        weights = {rtp.PRIORITY_KEY: self._settings.key_weight}
        weights[rtp.PRIORITY_MARKED] = math.sqrt(self._settings.key_weight)
        weight = 1 if self._sliding else weights.get(role.priority_byte, 1)
        return weight * self.share / (1 - self.share)

    def protect(
        self, frame: int, role: Role, media: Sequence[rtp.Packet], *, last: bool
    ) -> list[rtp.Packet]:
        """The frame's packets with their symbol numbers, then any parity that is due."""
        self._starts.append(self._next_symbol)
        numbered, earned = [], 0.0
        for packet in media:
            assert packet.label
            packet = replace(packet, label=packet.label._replace(symbol=self._next_symbol))
            datagram = packet.pack()
            symbols = parity.to_symbols(datagram, self._symbol_bytes)
            self._ring.put(self._next_symbol + np.arange(len(symbols)), symbols)
            self._next_symbol += len(symbols)
            numbered.append(packet)
            earned += rtp.wire_bytes(datagram) * self.overhead(role)
        self._credit += earned
        self._usual_earnings += 0.2 * (earned - self._usual_earnings)

        first = max(self._starts[0], self._next_symbol - parity.MAX_WINDOW_SYMBOLS)
        window = np.arange(first, self._next_symbol)
        if self._sliding:
            self._credit += last * TAIL_FRAMES * self._usual_earnings
            self._waited += 1
            pieces = self._spend(window, all_of_it=last or self._waited >= MAX_WAIT_FRAMES)
            self._waited *= not pieces
        elif last or role.key or len(self._starts) == self._starts.maxlen:
            self._next_index = 0
            pieces = self._spend(window, all_of_it=True)
            self._starts.clear()
        else:
            pieces = []
        rank = Role(key=role.key and not self._sliding)
        return numbered + self._packetizer.packetize(frame, rank, pieces)

    def _spend(self, window: sliding.Numbers, *, all_of_it: bool) -> list[Piece]:
        room = self.packet_bytes - rtp.HEADER_BYTES - parity.INDEX_BYTES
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
        pieces = []
        for rows in np.array_split(encode(self._ring, window, self._next_index, symbols), packets):
            payload = self._next_index.to_bytes(parity.INDEX_BYTES) + rows.tobytes()
            pieces.append(Piece(int(window[0]) % rtp.SYMBOL_SPAN, window.size, payload))
            self._next_index = (self._next_index + len(rows)) % (1 << 8 * parity.INDEX_BYTES)
        return pieces
