"""Routers for another program, which needs time to connect and settle before the clip begins."""

from typing import Any

from ..common.settings.layers import DIRECTIONS, changed, resolve
from ..common.settings.links import LinkPlace, links_used
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from ..common.units import BYTES_PER_KBIT
from ..common.wire import rtp
from .core import Router
from .meter import Meter
from .network import Network
from .packet import RoutedPacket

_LOSSLESS = {"model": "none", "timeline": [], "ber": None, "snr_db": None, "corrupt": 0}
_UNTRACED = dict.fromkeys(
    ("trace", "trace_columns", "trace_step_ms", "trace_offset_s", "trace_recorded")
)
_NO_COMPETITION = {"cross_kbps": 0, "tcp_flows": 0}
_MEAN_OVER_S = 30  # longer than most clips, and than a stall
_PROBES_PER_S = 200  # about as many packets as a stream of 2 Mbit/s has
_ONLY_LINK = LinkPlace()


class SettlingRouter(Router):
    """Holds two more routers for the time before the clip. A rival's trial run drives it.

    Until `begin` is called, the program connects. Its packets meet the path's delay alone, as SRT
    and RIST set their clocks by the handshake, and one that was held up would make every frame
    late. Until `begin`'s time they cross a steady link without loss. Neither kind is counted. Then
    outages, traces and the timeline start, as they do at one of our streams' first packet.

    No trace plays before the clip. Our schemes would never meet those stalls, and one that lasted
    into the clip would hold back packets that the first frames depend on. Only a program that
    `adapts` its rate is limited, to the trace's mean: a fixed rate has nothing to learn.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        beside: "SettlingRouter | None" = None,
        record: bool = False,
        meter: Meter | None = None,
        adapts: bool = False,
        place: LinkPlace = _ONLY_LINK,
        sharing: Router | None = None,
    ) -> None:
        super().__init__(
            scenario,
            beside=beside,
            record=record,
            meter=meter,
            opaque=True,
            place=place,
            sharing=sharing,
        )
        self._steady: Router = Router(
            _steady(scenario, place, adapts),
            beside=beside._steady if beside else None,
            opaque=True,
            place=place,
        )
        self._forward_stream = beside.stream if beside else self.stream
        self._connecting = self._steady
        self.delay_s = Router(scenario, place=place).delay_at_start_s()  # of the way there
        if not beside:
            self.connect_with(self.delay_s)
        self.heard = 0  # datagrams, before and after
        # This link's part of `counts`, which other links may share.
        self.packets = 0
        self.wire_bytes = 0

    def connect_with(self, delay_s: float) -> None:
        """Set the delay that packets meet until `begin` is called."""
        self._connecting = Router(resolve({"channel.delay_ms": delay_s * 1000}), opaque=True)

    def begin(self, at: float, frame_s: float) -> None:
        self.stream.started_at = at
        self._path.link.trace_time(at)  # though this link's first packet may come later, or never
        self._drops.spared_until = at + self._channel.settings.spare_frames * frame_s
        if self.meter:
            self.meter.start(at, frame_s)

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, traffic_class: int = 0
    ) -> None:
        self.heard += 1
        starts_at = self._forward_stream.started_at
        if starts_at is None:
            self._connecting.receive(now, datagram, client, traffic_class)
        elif now < starts_at:
            self._steady.receive(now, datagram, client, traffic_class)
        else:
            self.packets += 1
            self.wire_bytes += rtp.wire_bytes(datagram)
            super().receive(now, datagram, client, traffic_class)

    def poll(self, now: float) -> list[RoutedPacket]:
        return self._connecting.poll(now) + self._steady.poll(now) + super().poll(now)

    @property
    def deadline(self) -> float:
        return min(self._connecting.deadline, self._steady.deadline, super().deadline)


class SettlingNetwork(Network):
    """One direction of a scenario's links, with a `SettlingRouter` for each. Another program writes
    no link header, so a driver serves each of `served` on a port of its own."""

    def __init__(
        self, scenario: Scenario, *, beside: "SettlingNetwork | None" = None, adapts: bool = False
    ) -> None:
        self._adapts = adapts
        self._settling: list[SettlingRouter] = []
        super().__init__(scenario, beside=beside, record=not beside, metered=not beside)
        self.served = self._settling[: len(links_used(scenario))]

    def _new_router(self, scenario: Scenario, **options: Any) -> Router:
        self._settling.append(SettlingRouter(scenario, adapts=self._adapts, **options))
        return self._settling[-1]


def mean_kbps(scenario: Scenario, place: LinkPlace = _ONLY_LINK) -> float | None:
    """Return the mean rate of the way there over the seed's first half minute, or None if it has no
    limit."""
    carried = Router(scenario, place=place).capacity_at_start(_MEAN_OVER_S)
    return None if carried is None else carried / _MEAN_OVER_S / BYTES_PER_KBIT


def loses_at_start(scenario: Scenario, place: LinkPlace = _ONLY_LINK) -> bool:
    """Return whether the way there loses any probe in its first half minute, queues aside."""
    router = Router(scenario, opaque=True, place=place)
    for number in range(_MEAN_OVER_S * _PROBES_PER_S):
        router.receive(number / _PROBES_PER_S, b"probe")
        router.poll(number / _PROBES_PER_S)
        if router.counts.drops("loss"):
            return True
    return False


def _steady(scenario: Scenario, place: LinkPlace, adapts: bool) -> Scenario:
    there = Router(scenario, place=place)
    routers = there, Router(scenario, beside=there, place=place)
    keys: dict[str, Any] = {}
    for table, router in zip(DIRECTIONS, routers, strict=True):
        own = _LOSSLESS | _UNTRACED | {"delay_ms": router.delay_at_start_s() * 1000}
        if not getattr(scenario, table).rate_kbps:
            kbps = mean_kbps(scenario, place) if adapts and router is there else None
            own |= {"rate_kbps": max(kbps, 1)} if kbps else _NO_COMPETITION
        keys |= {f"{table}.{key}": value for key, value in own.items()}
    return changed(scenario, keys)
