"""Bringing lost packets back from FEC."""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from ...common import fec
from ...common.errors import Malformed
from ...common.fec import block, sliding
from ...common.fec.ring import Ring
from ...common.settings.scenario import ParitySettings
from ...common.wire import rtp

_MAX_HELD = 100_000  # packets; it bounds the memory, and any more are not used for FEC


class FecDecoder:
    """Rebuilds lost packets. `Intake` has it `hold` each packet until `release` names its frame.
    What a picture gains from FEC then depends on frame numbers alone, and not on whether a packet
    just made a deadline."""

    def __init__(self, settings: ParitySettings) -> None:
        if settings.symbol_bytes is None:
            raise Malformed("FEC without a symbol size")
        self._symbol_bytes = settings.symbol_bytes
        self._ring = Ring(self._symbol_bytes)
        code = sliding if settings.code == "sliding" else block
        self._decoder = code.Decoder(self._ring)
        self._held: list[tuple[int, int, rtp.Packet, bytes]] = []  # a heap, by frame and arrival
        self._arrivals = count()
        self._repairing = False  # some FEC has come
        self._newest = 0  # near which symbol numbers are unwrapped
        self._unclaimed: set[int] = set()  # symbols brought back, not yet part of a whole packet

    def hold(self, frame: int, packet: rtp.Packet, datagram: bytes) -> None:
        assert packet.extension
        if packet.extension.kind == rtp.FEC:
            symbols, rest = divmod(len(packet.payload) - fec.INDEX_BYTES, self._symbol_bytes)
            if rest or symbols < 1 or not 0 < packet.extension.blocks <= fec.MAX_WINDOW_SYMBOLS:
                raise Malformed("FEC of the wrong size")
        elif packet.extension.symbol is None:
            return
        if len(self._held) < _MAX_HELD:
            heapq.heappush(self._held, (frame, next(self._arrivals), packet, datagram))

    def release(self, up_to_frame: int) -> Iterator[rtp.Packet]:
        """Use the packets of frames up to this one, and hand over those that they bring back."""
        while self._held and self._held[0][0] <= up_to_frame:
            _, _, packet, datagram = heapq.heappop(self._held)
            extension = packet.extension
            assert extension
            if extension.kind == rtp.FEC:
                recovered = self._add_repair(extension, packet.payload)
            else:
                recovered = self._add_source(extension, datagram)
            if recovered is not None and recovered.size:
                self._unclaimed.update(recovered.tolist())
                yield from self._whole_packets()

    def _add_repair(self, extension: rtp.Extension, payload: bytes) -> NDArray[np.integer]:
        """Add an FEC packet, and return the numbers of the symbols that it brings back. An FEC
        packet's extension gives the symbols that it covers in place of blocks."""
        self._repairing = True
        index = int.from_bytes(payload[: fec.INDEX_BYTES])
        rows = np.frombuffer(payload, np.uint8, offset=fec.INDEX_BYTES)
        first = self._unwrap(extension.first_block, extension.blocks)
        window = np.arange(first, first + extension.blocks)
        return self._decoder.add_repair(window, index, rows.reshape(-1, self._symbol_bytes))

    def _add_source(self, extension: rtp.Extension, datagram: bytes) -> NDArray[np.integer] | None:
        """Add any other packet, and return the symbols that it brings back; None before any FEC."""
        symbols = fec.symbol_count(len(datagram), self._symbol_bytes)
        first = self._unwrap(extension.symbol or 0, symbols)
        self._ring.add(first, datagram)
        if not self._repairing:
            return None
        return self._decoder.add_symbols(np.arange(first, first + symbols))

    def _unwrap(self, first: int, symbols: int) -> int:
        first = rtp.unwrap(first, self._newest, rtp.SYMBOL_SPAN)
        self._newest = max(self._newest, first + symbols)
        return first

    def _whole_packets(self) -> Iterator[rtp.Packet]:
        """Yield the packets that the recovered symbols complete. A packet's extension names its
        first symbol, which tells where packets start."""
        for first in sorted(self._unclaimed):
            if first < self._newest - 2 * fec.MAX_WINDOW_SYMBOLS:
                self._unclaimed.discard(first)
            if first not in self._unclaimed:
                continue
            length = fec.stated_length(self._ring.get(np.array([first]))[0])
            numbers = first + np.arange(fec.symbol_count(length, self._symbol_bytes))
            if not self._ring.has(numbers).all():
                continue
            try:
                packet = rtp.Packet.parse(fec.from_symbols(self._ring.get(numbers)))
            except Malformed:
                continue
            if packet.extension and packet.extension.symbol == first % rtp.SYMBOL_SPAN:
                self._unclaimed.difference_update(numbers.tolist())
                yield packet
