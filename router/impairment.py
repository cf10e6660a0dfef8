"""What may befall a packet on one path: loss, wrong bits, duplication and an uneven delay."""

from collections.abc import Iterator
from random import Random

from ..common.settings.scenario import ChannelSettings
from .loss import LOSS_MODELS
from .loss.outage import Schedule, Timed
from .packet import RoutedPacket


class Impairment:
    """Each effect has its own random generator, so switching one on moves none of the others."""

    def __init__(self, channel: ChannelSettings, seed: str, path: int) -> None:
        self._channel = channel
        self._model = lambda: LOSS_MODELS[channel.model](channel, Random(seed), path)
        model = self._model()
        self.outages: Schedule | None = None
        if isinstance(model, Timed):
            model, self.outages = model.decisions, Schedule(model.outages)
        self.is_lost = (lambda _packet: next(model)) if isinstance(model, Iterator) else model
        self._flips, self._copies, self._delays = (
            Random(f"{seed} {n}") for n in ("flips", "copies", "delays")
        )
        self._in_order = 0  # packets since one last jumped the delay
        self._bit_errors = None
        if channel.ber or channel.snr_db is not None:
            from .bit_errors import BitErrors

            self._bit_errors = BitErrors(channel, Random(f"{seed} bits"))
        self.checks = bool(channel.corrupt and channel.checksum)
        self.alters = bool(self._bit_errors or (channel.corrupt and not self.checks))
        self.is_even = not (channel.jitter_ms or channel.reorder or channel.duplicate)

    def rewind_outages(self) -> None:
        if self.outages and isinstance(model := self._model(), Timed):
            self.outages = Schedule(model.outages)

    def alter(self, packet: RoutedPacket) -> tuple[int, int]:
        """In place. Returns how many bits its payload has, and how many were flipped."""
        start, flipped = packet.header_bytes, 0
        bits = 8 * (len(packet.datagram) - start)
        if self._bit_errors:
            packet.datagram, flipped = self._bit_errors.corrupt(packet.datagram, start)
        if not self.checks and (bit := self._corrupt_bit(bits)) is not None:
            data = bytearray(packet.datagram)
            data[start + bit // 8] ^= 1 << bit % 8
            packet.datagram, flipped = bytes(data), flipped + 1
        return bits, flipped

    def fails_checksum(self, packet: RoutedPacket) -> bool:
        """By the draws with which `alter` would have flipped a bit."""
        return self._corrupt_bit(8 * (len(packet.datagram) - packet.header_bytes)) is not None

    def _corrupt_bit(self, bits: int) -> int | None:
        if bits and self._flips.random() < self._channel.corrupt:
            return self._flips.randrange(bits)
        return None

    def delays_s(self) -> list[float]:
        """One for each copy of a packet."""
        copies = 1 if self._channel.loss_first else 1 + self.is_duplicated()
        return [self._delay_ms() / 1000 for _ in range(copies)]

    def is_duplicated(self) -> bool:
        return self._copies.random() < self._channel.duplicate

    def _delay_ms(self) -> float:
        channel, random = self._channel, self._delays
        self._in_order += 1
        if self._in_order >= channel.reorder_gap and random.random() < channel.reorder:
            self._in_order = 0
            return 0
        swing = random.gauss() if channel.jitter_law == "normal" else random.uniform(-1, 1)
        return max(channel.delay_ms + swing * channel.jitter_ms, 0)
