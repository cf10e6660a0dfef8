"""The sending half of each end: even probes, and the trains that the other end orders."""

import math
import os
from collections.abc import Callable
from typing import NamedTuple

from ..common.units import BYTES_PER_KBIT
from ..common.wire.rtp import UDP_IP_BYTES
from . import limits, wire
from .limits import PROBE_BYTES, Bucket, Terms

_LONGEST_TRAIN_S = 2.0
_NOISE = os.urandom(limits.MOST_TRAIN_PACKET_BYTES)  # which a link cannot compress


class _Train(NamedTuple):
    number: int
    packet_bytes: int
    gap_s: float
    ends_at: float


class Prober:
    """Holds what one end is due to send. Each end polls its own, which keeps within its `Terms`
    whatever is ordered."""

    def __init__(
        self,
        now: float,
        token: int,
        terms: Terms,
        bucket: Bucket,
        cargo: Callable[[int], bytes] = lambda room: b"",
    ) -> None:
        """Begin to probe. `cargo` gives up to so many bytes for a train's packet to carry."""
        self.started_at = now
        self._token = token
        self._terms = terms
        self._bucket = bucket
        self._cargo = cargo
        self._count = 0
        self._due_at = now
        self._least_gap_s = limits.probe_gap_s(terms.bytes_per_s)
        self._gap_s = max(limits.FIRST_PROBE_GAP_S, self._least_gap_s)
        self._train = _Train(0, 0, 0, ends_at=-math.inf)
        self._train_bytes_left = terms.train_bytes

    def obey(self, now: float, order: wire.Order) -> None:
        if order.train < self._train.number:  # it was overtaken
            return
        self._gap_s = min(max(order.probe_gap_us / 1e6, self._least_gap_s), limits.MOST_PROBE_GAP_S)
        if order.train == self._train.number:
            return
        rate = min(max(order.kbps, 1) * BYTES_PER_KBIT, self._terms.steady_bytes_per_s)
        largest = limits.train_packet_bytes(self._terms.bytes_per_s)
        size = min(max(order.packet_bytes, limits.LEAST_TRAIN_PACKET_BYTES), largest)
        duration_s = min(order.duration_ms / 1000, _LONGEST_TRAIN_S)
        self._train = _Train(order.train, size, size / rate, ends_at=now + duration_s)

    def slow_down(self) -> None:
        """Send as few probes as still show when an outage ends, until the next order."""
        self._gap_s = limits.MOST_PROBE_GAP_S

    @property
    def deadline(self) -> float:
        return max(self._due_at, self._bucket.allows_at(self._next_bytes(self._due_at)))

    def poll(self, now: float) -> list[wire.Probe]:
        probes = []
        while self._due_at <= now and self._bucket.take(now, size := self._next_bytes(now)):
            ticks = round((now - self.started_at) * wire.TICKS_PER_S)
            if size == PROBE_BYTES:
                probes.append(wire.Probe(self._token, self._count, ticks, train=0))
                self._due_at = max(self._due_at, now - self._gap_s / 2) + self._gap_s
            else:
                room = size - PROBE_BYTES
                filler = (self._cargo(room) + _NOISE)[:room]
                probes.append(
                    wire.Probe(self._token, self._count, ticks, self._train.number, filler)
                )
                self._due_at = max(self._due_at, now - limits.CATCH_UP_S) + self._train.gap_s
                self._train_bytes_left -= size
            self._count += 1
        return probes

    def _next_bytes(self, now: float) -> int:
        """Return the next packet's size on the wire."""
        train = self._train
        in_train = now < train.ends_at and self._train_bytes_left >= train.packet_bytes
        return train.packet_bytes if in_train else PROBE_BYTES


def wire_bytes(probe: wire.Probe) -> int:
    return PROBE_BYTES + len(probe.filler)


def packed_within(bucket: Bucket, now: float, message: wire.Message) -> list[bytes]:
    """Return the message as a datagram, or none if the rate has no room for it. Whatever is not a
    probe is repeated anyway."""
    datagram = wire.pack(message)
    return [datagram] if bucket.take(now, len(datagram) + UDP_IP_BYTES) else []
