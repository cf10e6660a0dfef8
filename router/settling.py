"""A router for another program, which needs time to connect and settle before the clip begins."""

import math

from ..common.settings.layers import changed
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from .core import Router
from .meter import Meter
from .packet import RoutedPacket

_FLAWLESS = {"model": "none", "timeline": [], "ber": None, "snr_db": None, "corrupt": 0}


class SettlingRouter(Router):
    """Until `begin`'s time, packets cross the same link without loss, and are not counted. Then
    outages, traces and the timeline start, as they do at one of our streams' first packet."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        beside: "SettlingRouter | None" = None,
        record: bool = False,
        meter: Meter | None = None,
    ) -> None:
        super().__init__(scenario, beside=beside, record=record, meter=meter)
        keys = {
            f"{t}.{key}": value for t in ("channel", "reply") for key, value in _FLAWLESS.items()
        }
        self._calm = Router(changed(scenario, keys), beside=beside and beside._calm)
        self._lead = beside or self
        self._calm.opaque = self.opaque = True
        self._entered: dict[int, float] = {}  # by the id of each datagram in `_calm`
        self._least_s = math.inf
        self.heard = 0  # datagrams, before and after

    def begin(self, at: float, frame_s: float) -> None:
        self._started_at = at
        self.spared_until = at + self._channel.spare_frames * frame_s
        if self.meter:
            self.meter.start(at, frame_s)

    @property
    def least_delay_s(self) -> float:
        """That a packet took while settling. Our own play-out clock starts that much late too."""
        return self._delay_s if self._least_s == math.inf else self._least_s

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, dscp: int = 0
    ) -> None:
        self.heard += 1
        starts_at = self._lead._started_at
        if starts_at is not None and now >= starts_at:
            return super().receive(now, datagram, client, dscp)
        self._entered[id(datagram)] = now
        self._calm.receive(now, datagram, client, dscp)

    def poll(self, now: float) -> list[RoutedPacket]:
        early = self._calm.poll(now)
        for packet in early:
            entered_at = self._entered.pop(id(packet.datagram), -math.inf)
            self._least_s = min(self._least_s, now - entered_at)
        return early + super().poll(now)

    @property
    def deadline(self) -> float:
        return min(self._calm.deadline, super().deadline)
