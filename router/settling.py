"""A router for another program, which needs time to connect and settle before the clip begins."""

import math

from ..common.settings.layers import changed
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from .core import Router
from .meter import Meter
from .packet import RoutedPacket

_LOSSLESS = {"model": "none", "timeline": [], "ber": None, "snr_db": None, "corrupt": 0}


class SettlingRouter(Router):
    """Holds a second, lossless router for the time before the clip. A rival's trial run drives it.

    Until `begin`'s time, packets cross the same link without loss, and are not counted. Then
    outages, traces and the timeline start, as they do at one of our streams' first packet.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        beside: "SettlingRouter | None" = None,
        record: bool = False,
        meter: Meter | None = None,
    ) -> None:
        super().__init__(scenario, beside=beside, record=record, meter=meter, opaque=True)
        keys = {
            f"{table}.{key}": value
            for table in ("channel", "reply")
            for key, value in _LOSSLESS.items()
        }
        self._lossless: Router = Router(
            changed(scenario, keys), beside=beside._lossless if beside else None, opaque=True
        )
        self._forward_stream = beside.stream if beside else self.stream
        self._entered_at: dict[int, float] = {}  # by the id of each datagram in `_lossless`
        self._least_s = math.inf
        self.heard = 0  # datagrams, before and after

    def begin(self, at: float, frame_s: float) -> None:
        self.stream.started_at = at
        self._drops.spared_until = at + self._channel.settings.spare_frames * frame_s
        if self.meter:
            self.meter.start(at, frame_s)

    @property
    def least_delay_s(self) -> float:
        """That a packet took while settling. Our own play-out clock starts that much late too."""
        return self._channel.delay_s if self._least_s == math.inf else self._least_s

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, dscp: int = 0
    ) -> None:
        self.heard += 1
        starts_at = self._forward_stream.started_at
        if starts_at is not None and now >= starts_at:
            return super().receive(now, datagram, client, dscp)
        self._entered_at[id(datagram)] = now
        self._lossless.receive(now, datagram, client, dscp)

    def poll(self, now: float) -> list[RoutedPacket]:
        early = self._lossless.poll(now)
        for packet in early:
            entered_at = self._entered_at.pop(id(packet.datagram), -math.inf)
            self._least_s = min(self._least_s, now - entered_at)
        return early + super().poll(now)

    @property
    def deadline(self) -> float:
        return min(self._lossless.deadline, super().deadline)
