"""One of the demo's three processes: python -m framemend.dashboard.child ROLE

Each serves two lanes, one for each scheme, with the product's own cores on UDP sockets.
Orders come on standard input and news goes to standard output, both as msgpack. A take is one
pair of streams; a new one gets new ports, so that nothing of the old can reach it.
"""

import asyncio
import math
import os
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from ..common import udp
from ..common.errors import FramemendError
from ..common.message_pipe import MSGPACK, to_parent
from ..common.settings.layers import changed, resolve
from ..common.settings.live import is_live
from ..common.settings.scenario import Scenario
from ..common.udp import LOOPBACK, Address
from ..common.wire import rtp
from . import figures
from .clock import PausableClock
from .outbox import Outbox

if TYPE_CHECKING:
    from ..common.picture import Picture
    from ..receiver.core import Receiver
    from ..receiver.decoding.reconstructor import Shown
    from ..router.core import Router
    from ..router.network import Network
    from ..sender.source import Source
    from ..sender.transport.core import Sender
    from ..sender.transport.pacer import SentFrame
    from ..sender.transport.packetizer import PacketizedFrame

Order = dict[str, Any]
Tell = Callable[..., None]

_ANY_PORT = Address(LOOPBACK, 0)
_BACKLOG = 256  # news; with more waiting, pictures are dropped rather than hold up the stream
_COUNTS_EVERY_S = 0.1
_AHEAD_S = 0.3
_BURST_S = 0.25


class Role:
    """One process's part in the demo. `_main` hands it the orders."""

    def __init__(self, scenario: Scenario, schemes: list[str], clock: PausableClock) -> None:
        self.clock = clock

    async def take(self, order: Order, stop: threading.Event, tell: Tell) -> None:
        """Serve both lanes until `stop` is set."""
        raise NotImplementedError

    def obey(self, order: Order) -> None:
        """Carry out an order that acts in mid-stream."""


class Sending(Role):
    """The sender's part: it codes one source for both lanes."""

    def __init__(self, scenario: Scenario, schemes: list[str], clock: PausableClock) -> None:
        from ..sender.stream import Stream
        from .loop import Loop

        super().__init__(scenario, schemes, clock)
        self._loop = Loop(scenario)
        self._filmed: Order = {}  # a camera's newest picture
        for scheme in schemes:  # so that a switch has nothing left to load
            with suppress(FramemendError):
                lossy = {"scheme": scheme, "channel.model": "bernoulli", "channel.loss": 0.1}
                next(iter(Stream(changed(scenario, lossy), self._loop)))

    def obey(self, order: Order) -> None:
        self._filmed = order

    async def take(self, order: Order, stop: threading.Event, tell: Tell) -> None:
        from ..common.route import Route
        from ..sender.process import serve
        from ..sender.stream import Stream

        lanes = [resolve(lane) for lane in order["lanes"]]
        source = await self._source(lanes[0], order["start"], tell)
        streams = [await asyncio.to_thread(Stream, lane, source) for lane in lanes]
        tell(choice=streams[1].choice, scenario=streams[1].scenario.model_dump(exclude_none=True))
        how = {"wait_s": math.inf, "stop": stop, "clock": self.clock}
        serving, senders = [], [stream.sender() for stream in streams]
        for lane, (sender, port) in enumerate(zip(senders, order["ports"], strict=True)):
            sender.supply.limit_lead(_AHEAD_S)
            sender.handshake.needs_answer = True
            sender.handshake.may_start = lambda: all(each.handshake.answered for each in senders)
            how["on_frame"] = partial(_tell_sent, tell, lane, sender)
            how["on_coded"] = partial(_tell_packets, tell, lane)
            serving.append(
                serve(sender, streams[lane].coder(), to=[Route(Address(LOOPBACK, port))], **how)
            )
        await asyncio.gather(*serving)

    async def _source(self, scenario: Scenario, start: int, tell: Tell) -> "Source":
        from ..common.picture import VideoFormat
        from .camera import Feed
        from .loop import Loop
        from .pictures import unpacked

        if not is_live(scenario.source.path):
            if (loop := self._loop).settings != scenario.source:
                loop = self._loop = await asyncio.to_thread(Loop, scenario)
            loop.start = start
            return loop
        filmed = self._filmed
        width, height, fps, matrix = filmed["shape"]
        video = VideoFormat(width, height, Fraction(fps), matrix)

        def newest() -> tuple[int, "Picture"]:
            nonlocal filmed  # the next take's camera may have another size
            latest = self._filmed
            if latest["shape"] == filmed["shape"]:
                filmed = latest
            return filmed["number"], unpacked(filmed["picture"], video)

        return Feed(video, newest, lambda *taken: tell(taken=taken))


class Routing(Role):
    """The router's part: it holds each lane's links, and changes or cuts them on order."""

    _there: tuple["Network", ...] = ()  # by lane
    _back: tuple["Network", ...] = ()

    async def take(self, order: Order, stop: threading.Event, tell: Tell) -> None:
        from ..router.addresses import Addresses
        from ..router.ending import Ending
        from ..router.network import Network
        from ..router.process import serve

        networks = tuple(Network(resolve(lane), metered=True) for lane in order["lanes"])
        self._there, self._back = networks, tuple(network.way_back() for network in networks)
        self.obey(order)
        serving = asyncio.gather(
            *(
                serve(
                    networks[lane],
                    self._back[lane],
                    Addresses(listen=_ANY_PORT, to=Address(LOOPBACK, port), source=_ANY_PORT),
                    Ending(stop, drain_s=0),
                    on_listening=_announce(tell, lane),
                    clock=self.clock,
                )
                for lane, port in enumerate(order["ports"])
            )
        )
        while not (await asyncio.wait([serving], timeout=_COUNTS_EVERY_S))[0]:
            counts = [_counts(tell, lane, network) for lane, network in enumerate(networks)]
            tell(counts=counts, at=self.clock())
        await serving

    def obey(self, order: Order) -> None:
        """An order names links: `channels` has the new settings of some, `cut` all that are dead
        both ways, and `burst` those that lose what is sent in the next moment."""
        for name, router in _routers(self._there):
            if name in order.get("channels", ()):
                router.change(resolve(order["channels"][name]).channel)
            if name in order.get("burst", ()):
                router.black_out(until=self.clock() + _BURST_S)
        if "cut" in order:
            for name, router in _routers(self._there + self._back):
                router.black_out(until=math.inf if name in order["cut"] else -math.inf)


class Receiving(Role):
    """The receiver's part: it tells the server of each lane's packets and pictures."""

    def __init__(self, scenario: Scenario, schemes: list[str], clock: PausableClock) -> None:
        from ..receiver.decoding.warmup import warm_up
        from ..sender.source import open_source

        super().__init__(scenario, schemes, clock)
        video = open_source(
            changed(scenario, {"source.path": "carphone", "source.frames": 1})
        ).format
        for scheme in schemes:
            warm_up(changed(scenario, {"scheme": scheme, "sender.codec": "h264"}), video)

    async def take(self, order: Order, stop: threading.Event, tell: Tell) -> None:
        from ..receiver.core import Receiver
        from ..receiver.process import serve

        how = {"listen": _ANY_PORT, "wait_s": math.inf, "stop": stop, "clock": self.clock}
        serving = []
        for lane, values in enumerate(order["lanes"]):
            arrivals = deque[tuple[int, str]]()
            receiver = Receiver(resolve(values), on_media=partial(_note_arrival, arrivals))
            note = partial(_tell_picture, tell, lane, receiver, arrivals)
            serving.append(
                serve(receiver, on_listening=_announce(tell, lane), on_shown=note, **how)
            )
        await asyncio.gather(*serving)


def _announce(tell: Tell, lane: int) -> Callable[[Address], None]:
    return lambda address: tell(lane=lane, port=address.port)


def _routers(networks: Iterable["Network"]) -> Iterator[tuple[str, "Router"]]:
    """Yield every link's name and router."""
    for network in networks:
        for link, router in zip(network.links, network.routers, strict=True):
            yield link.name, router


def _counts(tell: Tell, lane: int, network: "Network") -> dict[str, Any]:
    """Tell a lane's meter rows since the last call, and return its counts over all links."""
    if rows := network.take_rows():
        meter = network.routers[rows[0].link].meter
        assert meter
        tell(lane=lane, rows=[*map(vars, rows)], row_s=meter.interval_s)
    depths = Counter[str]()
    for router in network.routers:
        depths.update(router.queue_depths())
    queue_ms = max((ms for row in rows for ms in row.waits_ms), default=0)
    return asdict(network.counts) | {"depths": dict(depths), "queue_ms": queue_ms}


def _tell_sent(tell: Tell, lane: int, sender: "Sender", frame: "SentFrame") -> None:
    counts = sender.counts
    tell(
        lane=lane,
        started_at=counts.started_at,
        target_kbps=frame.target_kbps,
        round_trips_ms=counts.link_round_trips_ms if sender.links > 1 else [counts.round_trip_ms],
    )


def _tell_packets(tell: Tell, lane: int, frame: "PacketizedFrame") -> None:
    media = (each for each in frame.packets if each.extension and each.extension.kind != rtp.FEC)
    tell(lane=lane, coded=frame.coded.number, packets=[*map(figures.packet_id, media)])


def _note_arrival(
    arrivals: deque[tuple[int, str]], packet: rtp.Packet, how: str, late: bool
) -> None:
    arrivals.append((figures.packet_id(packet), figures.letter(how, late)))


def _tell_picture(
    tell: Tell,
    lane: int,
    receiver: "Receiver",
    arrivals: deque[tuple[int, str]],
    shown: "Shown",
    slow: bool,
) -> None:
    from .pictures import jpeg, packed

    tell(lane=lane, arrivals=[arrivals.popleft() for _ in range(len(arrivals))])
    transport, counts = receiver.transport, receiver.counts
    transport.late_frames.clear()
    mark = (
        receiver.playback.watermark.render(shown.reading)
        if receiver.playback.watermark and shown.reading
        else None
    )
    tell(
        lane=lane,
        frame=shown.frame,
        due=transport.clock.due(shown.frame),
        planes=packed(shown.picture),
        lost=shown.lost.tobytes(),
        intact=shown.intact,
        repairs=[counts.by_fec, counts.by_retransmission, counts.repaired_late],
        complete=[at - n * transport.clock.interval_s for n, at in transport.take_completions()],
        slow=slow,
        watermark=jpeg(mark) if mark else None,
    )


def _tell(outbox: Outbox, **news: Any) -> None:
    can_be_dropped = news.keys() & {"planes", "counts", "rows", "started_at"}
    if outbox.waiting_messages < _BACKLOG or not can_be_dropped:
        outbox.put(news)


async def _main(kind: type[Role]) -> None:
    orders = to_parent(MSGPACK)
    tell = partial(_tell, Outbox(orders))
    clock = PausableClock()
    stop = threading.Event()
    first = next(orders, None)
    if not first:
        sys.exit()
    role = kind(resolve(first["scenario"]), first["schemes"], clock)
    tell(ready=True)

    async def take(order: Order, stop: threading.Event) -> None:
        try:
            await role.take(order, stop, partial(tell, take=order["take"]))
        except Exception as error:
            tell(take=order["take"], failure=str(error) or repr(error))

    takes = set()
    while order := await asyncio.to_thread(next, orders, None):
        if "clock" in order:
            clock.behind_s, clock.limit = order["clock"]
            if clock() > clock.limit:
                tell(stopped_at=clock())
        elif "take" in order:
            stop.set()
            stop = threading.Event()
            takes.add(task := asyncio.create_task(take(order, stop)))
            task.add_done_callback(takes.discard)
        else:
            role.obey(order)
    os._exit(0)  # the demo is over or was killed, and nothing here is worth keeping


if __name__ == "__main__":
    udp.run(_main({"send": Sending, "route": Routing, "receive": Receiving}[sys.argv[1]]))
