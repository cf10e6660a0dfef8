"""What may befall a packet on one path: loss, wrong bits, duplication and an uneven delay."""

from collections.abc import Callable, Iterator
from random import Random

from ..common.settings.channel import ChannelSettings
from .loss import LOSS_MODELS
from .loss.outage import Schedule, Timed
from .packet import RoutedPacket


class Impairment:
    """Holds one path's loss model and other random effects, under one set of settings.
    `DropDecider` asks it as a packet comes in, and `Router` and `DelayLine` once that has left the
    link.

    Each effect has its own random generator, so switching one on moves none of the others.
    """

    def __init__(self, channel: ChannelSettings, seed: str, path: int) -> None:
        self._channel = channel
        self._new_model = lambda: LOSS_MODELS[channel.model](channel, Random(seed), path)
        model = self._new_model()
        self.outages: Schedule | None = None
        if isinstance(model, Timed):
            self.outages = Schedule(model.outages)
            model = model.decisions
        self.is_lost = _in_turn(model) if isinstance(model, Iterator) else model
        self.loses_all = channel.loss == 1
        self._flips = Random(f"{seed} flips")
        self._copies = Random(f"{seed} copies")
        self._delays = Random(f"{seed} delays")
        self._in_order = 0  # packets since one last jumped the delay
        self._bit_errors = None
        if channel.ber or channel.snr_db is not None:
            from .bit_errors import BitErrors

            self._bit_errors = BitErrors(channel, Random(f"{seed} bits"))
        # Whether `fails_checksum`, `alter` and `delays_s` have anything to do.
        self.checks = bool(channel.corrupt and channel.checksum)
        self.alters = bool(self._bit_errors or (channel.corrupt and not self.checks))
        self.is_even = not (channel.jitter_ms or channel.reorder or channel.duplicate)

    def rewind_outages(self) -> None:
        if self.outages and isinstance(model := self._new_model(), Timed):
            self.outages = Schedule(model.outages)

    def alter(self, packet: RoutedPacket) -> tuple[int, int]:
        """Corrupt the packet in place. Return how many bits its payload has, and how many were
        flipped."""
        start = packet.header_bytes
        flipped = 0
        bits = 8 * (len(packet.datagram) - start)
        if self._bit_errors:
            packet.datagram, flipped = self._bit_errors.corrupt(packet.datagram, start)
        if not self.checks and (bit := self._corrupt_bit(bits)) is not None:
            data = bytearray(packet.datagram)
            data[start + bit // 8] ^= 1 << bit % 8
            packet.datagram = bytes(data)
            flipped += 1
        return bits, flipped

    def fails_checksum(self, packet: RoutedPacket) -> bool:
        """Return whether the packet's checksum fails, by the draws with which `alter` would have
        flipped a bit."""
        return self._corrupt_bit(8 * (len(packet.datagram) - packet.header_bytes)) is not None

    def _corrupt_bit(self, bits: int) -> int | None:
        if bits and self._flips.random() < self._channel.corrupt:
            return self._flips.randrange(bits)
        return None

    def delays_s(self) -> list[float]:
        """Return a delay for each copy of a packet. With `loss_first`, it was copied before the
        link."""
        delays_s = [self.delay_s() or 0.0]
        if not self._channel.loss_first and self.is_duplicated():
            delays_s.append(self.delay_s() or 0.0)
        return delays_s

    def is_duplicated(self) -> bool:
        return self._copies.random() < self._channel.duplicate

    def delay_s(self) -> float | None:
        """Draw one packet's delay. None means that it is reordered, and skips the delay."""
        channel, random = self._channel, self._delays
        self._in_order += 1
        if self._in_order >= channel.reorder_gap and random.random() < channel.reorder:
            self._in_order = 0
            return None
        swing = random.gauss() if channel.jitter_law == "normal" else random.uniform(-1, 1)
        return max(channel.delay_ms + swing * channel.jitter_ms, 0) / 1000


def _in_turn(decisions: Iterator[bool]) -> Callable[[RoutedPacket], bool]:
    return lambda _packet: next(decisions)
