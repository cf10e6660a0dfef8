"""A router for another program, which needs time to connect and settle before the clip begins."""

from ..common.settings.layers import changed, resolve
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from .core import Router
from .meter import Meter
from .packet import RoutedPacket

_LOSSLESS = {"model": "none", "timeline": [], "ber": None, "snr_db": None, "corrupt": 0}


class SettlingRouter(Router):
    """Holds two more routers for the time before the clip. A rival's trial run drives it.

    Until `begin` is called, the program connects. Its packets meet the path's delay alone, as SRT
    and RIST set their clocks by the handshake, and one that was held up would make every frame
    late. Until `begin`'s time they cross the same link without loss. Neither kind is counted. Then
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
        self._connecting = self._lossless if beside else _delay_alone(scenario)
        self.heard = 0  # datagrams, before and after

    def begin(self, at: float, frame_s: float) -> None:
        self.stream.started_at = at
        self._drops.spared_until = at + self._channel.settings.spare_frames * frame_s
        if self.meter:
            self.meter.start(at, frame_s)

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, dscp: int = 0
    ) -> None:
        self.heard += 1
        starts_at = self._forward_stream.started_at
        if starts_at is None:
            self._connecting.receive(now, datagram, client, dscp)
        elif now < starts_at:
            self._lossless.receive(now, datagram, client, dscp)
        else:
            super().receive(now, datagram, client, dscp)

    def poll(self, now: float) -> list[RoutedPacket]:
        return self._connecting.poll(now) + self._lossless.poll(now) + super().poll(now)

    @property
    def deadline(self) -> float:
        return min(self._connecting.deadline, self._lossless.deadline, super().deadline)


def _delay_alone(scenario: Scenario) -> Router:
    delay_ms = Router(scenario).delay_at_start_s() * 1000
    return Router(resolve({"channel.delay_ms": delay_ms}), opaque=True)
