"""SRT and RIST. Each library's own two tools carry `plain`'s RTP packets, so the transport is all
that differs from our schemes.

The stream is coded beforehand, and each frame is handed over whole at its capture time. What comes
out is noted with its time, and decoded afterwards as `plain` or `copy` would. The second is what
FFmpeg does with `-ec favor_inter`, which suits still scenes.
"""

import asyncio
import math
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice, pairwise
from statistics import median

from ...common.errors import BadSetting, FramemendError
from ...common.settings.layers import given, resolve
from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...common.timing import capture_to_display_s
from ...common.udp import LOOPBACK, Address, Port
from ...common.wire import rtp
from ...receiver.core import Receiver
from ...router.network import Network
from ...sender.halves import sender_for
from ...sender.interface import replaying
from ...sender.stream import Stream
from ...sender.transport.packetizer import PacketizedFrame
from ..drive.offline import simulate
from . import links, relay_tools, weights
from .interface import Played, Prepared, Rival, Setting, Testbed, TrialRun
from .relay_tools import LinkPorts, Tools
from .trial_router import PATIENCE_S, TrialRouter, free_port

_GOPS = (30, 0, 90, 12, 5, 2)  # short ones heal sooner, and long ones cost fewer bytes
_SETTLE_S = 1.5  # for it to measure the round trip; each trial run is that much longer
_AFTER_S = 0.5  # of filler beyond the last frame's deadline, for packets that are let go late
_PROBE_EVERY_S = 0.05  # until a datagram comes through; how soon the connection is noticed
_MAX_SHIFT_S = 0.01  # twice what they show on a calm host
_TIMED_FRAMES = 20  # that are decoded to time the decoder
_MAX_PACKET_BYTES = 1456  # SRT's
_CODING_KEYS = (
    *("sender.preset", "sender.references", "sender.qp_pattern"),
    *("sender.packet_bytes", "sender.slice_bytes", "seed"),
)

_Times = dict[bytes, float]  # when each datagram came out of the receiving tool


@dataclass
class _Coded:
    """The clip, coded for one trial run."""

    stream: Stream
    frames: list[PacketizedFrame]
    decoding_s: float = 0.0  # what a frame takes at the median, which counts towards its delay

    def datagrams(self) -> list[bytes]:
        return [datagram for frame in self.frames for datagram in frame.datagrams]

    @cached_property
    def _mean_frame_bytes(self) -> int:
        return sum(map(len, self.datagrams())) // len(self.frames)

    def fed(self, number: int) -> Sequence[bytes]:
        """Return the datagrams of any frame. Around the clip goes filler at its mean rate, by
        which a lost last packet is noticed. Filler carries its number, so that it can be timed."""
        if 0 <= number < len(self.frames):
            return self.frames[number].datagrams
        packets = math.ceil(self._mean_frame_bytes / self.stream.scenario.sender.packet_bytes)
        return [struct.pack("!xxxxi", number).ljust(self._mean_frame_bytes // packets)] * packets


def _check(scenario: Scenario) -> None:
    if scenario.sender.packet_bytes > _MAX_PACKET_BYTES:
        problem = f"is too large for {scenario.scheme}; use at most {_MAX_PACKET_BYTES}"
        raise BadSetting("sender.packet_bytes", problem)
    weights.check(scenario)


def _prepare(tools: Tools, testbed: Testbed, setting: Setting) -> Prepared:
    keys = {key: value for key, value in given(testbed.scenario).items() if key in _CODING_KEYS}
    keys |= {"sender.wire_kbps": setting.kbps, "sender.gop": setting.gop}
    if payload := relay_tools.payload_bytes(setting.options):
        keys["sender.packet_bytes"] = min(payload, testbed.scenario.sender.packet_bytes)
    stream = Stream(resolve(keys), testbed.clip)
    coded = _Coded(stream, list(stream))
    coded.decoding_s = _decoding_s(coded)
    return partial(_trial_run, tools, testbed, setting, coded)


def _decoding_s(coded: _Coded) -> float:
    played = _decoded(coded, dict.fromkeys(coded.datagrams(), 0.0), "ffmpeg")
    clock = [time.thread_time() for _ in islice(played, _TIMED_FRAMES)]
    return median([after - before for before, after in pairwise(clock)] or [0.0])


async def _trial_run(tools: Tools, testbed: Testbed, setting: Setting, coded: _Coded) -> TrialRun:
    router, times = await _carry(tools, testbed, setting, coded)
    all_in_time = dict.fromkeys(coded.datagrams(), -math.inf)
    undelivered = len(all_in_time.keys() - times.keys())
    details = {
        "container": f"RTP, {rtp.HEADER_BYTES} bytes a packet and {tools.header_bytes} of its own",
        "container_bytes": len(all_in_time) * (rtp.HEADER_BYTES + tools.header_bytes),
        "preset": testbed.scenario.sender.preset,
        "undelivered_packets": undelivered,
    }
    traffic = router.traffic()
    first = -testbed.clip.frames_in(testbed.settle_s(_SETTLE_S))
    fed = {number: coded.fed(number) for number in range(first, len(coded.frames))}
    why_invalid = _shifted(testbed, fed, times, setting.weights)

    def concealed_by(conceal: str) -> TrialRun:
        return TrialRun(
            setting,
            traffic,
            router.processes.commands,
            router.cpu_s,
            played=partial(_decoded, coded, times, conceal),
            coded=partial(_decoded, coded, all_in_time, conceal),
            details=details | {"conceal": conceal},
            why_invalid=why_invalid,
        )

    alternatives = [concealed_by("copy")] if undelivered else []
    return replace(concealed_by("ffmpeg"), alternatives=alternatives)


async def _carry(
    tools: Tools, testbed: Testbed, setting: Setting, coded: _Coded
) -> tuple[TrialRouter, _Times]:
    """Send the stream through the two tools. The times are from the capture of frame 0."""
    arrivals: _Times = {}

    def collect(now: float, datagram: bytes, _source: Address) -> None:
        arrivals.setdefault(datagram, now)

    collector = Port(collect, listen=Address(LOOPBACK, 0))
    feed_port = free_port()
    feeder = Port(lambda *_: None, peer=Address(LOOPBACK, feed_port))

    async def play() -> None:
        await _until_connected(feeder, arrivals)
        await _feed(testbed, router, feeder, coded)

    with closing(collector), closing(feeder):
        async with TrialRouter(testbed) as router:
            ports = await _route(router, testbed.scenario, setting)
            commands = relay_tools.commands(
                tools,
                testbed.scenario,
                setting,
                ports,
                feed=feed_port,
                collect=collector.address.port,
            )
            for role, command in commands.items():
                router.processes.start(role, command)
            await router.watching(play())
    return router, {datagram: at - router.starts_at for datagram, at in arrivals.items()}


async def _route(router: TrialRouter, scenario: Scenario, setting: Setting) -> dict[str, LinkPorts]:
    """Open every link, and return its ports by its name. One that the weights leave out is served
    too, so that the report shows what it could have carried."""
    names = [link.name for link in links_used(scenario)]
    taken = weights.taken(scenario, setting.weights)
    router.connect_by_quickest([names.index(link.name) for link in taken])
    ports = {}
    for number, name in enumerate(names):
        listen = free_port()
        ports[name] = LinkPorts(await router.route_to(listen, number), listen)
    return ports


async def _until_connected(feeder: Port, arrivals: _Times) -> None:
    give_up_at = time.monotonic() + PATIENCE_S
    while not arrivals:
        if time.monotonic() > give_up_at:
            raise FramemendError(f"its two ends did not connect in {PATIENCE_S:g} s")
        feeder.send(bytes(rtp.HEADER_BYTES))
        await asyncio.sleep(_PROBE_EVERY_S)


async def _feed(testbed: Testbed, router: TrialRouter, feeder: Port, coded: _Coded) -> None:
    after_s = capture_to_display_s(testbed.scenario) + _AFTER_S
    async for frame in router.frames(testbed.settle_s(_SETTLE_S), after_s):
        for datagram in coded.fed(frame):
            feeder.send(datagram)


def _shifted(
    testbed: Testbed, fed: Mapping[int, Sequence[bytes]], times: _Times, weighted: str = ""
) -> str | None:
    """Return a warning if the library's clock was set late, and otherwise None.

    Each library sets its clock as it connects. If the host holds that up, every packet is let go
    later by as much, and a whole clip can miss its deadlines with nothing lost. The filler before
    the clip crosses a steady link, so a stall of the trace is not mistaken for this.
    """
    delays_s = (
        times[datagram] - number * testbed.clip.frame_s
        for number, datagrams in fed.items()
        for datagram in datagrams
        if datagram in times
    )
    taken = weights.taken(testbed.scenario, weighted)
    due_ms = min(map(links.delay_ms, taken)) + links.latency_ms(testbed.scenario, taken)
    shift_s = min(delays_s, default=0) - due_ms / 1000
    if shift_s < _MAX_SHIFT_S:
        return None
    return (
        f"It let every packet go at least {shift_s * 1000:.0f} ms after its latency, so its "
        "figures at our deadline may be too low. A busy host causes that."
    )


class _Sieve(Network):
    """A perfect link that loses only the given datagrams."""

    def __init__(self, lost: set[bytes]) -> None:
        super().__init__(resolve({}))
        self._lost = lost

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, traffic_class: int = 0
    ) -> None:
        if datagram not in self._lost:
            super().receive(now, datagram, client, traffic_class)


def _decoded(coded: _Coded, times: _Times, conceal: str) -> Iterator[Played]:
    """Decode what was delivered. A frame is ready once the last of its delivered packets has come,
    and it is decoded."""
    lost = set(coded.datagrams()) - times.keys()
    sender = sender_for(coded.stream.scenario, coded.stream.session)
    code = replaying(frame.coded for frame in coded.frames)
    receiver = Receiver(resolve({"scheme": "plain", "receiver.conceal": conceal}))
    shown = simulate(sender, code, _Sieve(lost), receiver)
    for frame, each in zip(coded.frames, shown, strict=False):
        if came := [times[datagram] for datagram in frame.datagrams if datagram in times]:
            yield Played(each.frame, max(came) + coded.decoding_s, each.picture, each.lost_share)


def _rival(tools: Tools) -> Rival:
    return Rival(
        missing=tools.missing,
        version=tools.version,
        prepare=partial(_prepare, tools),
        gops=lambda _: _GOPS,
        at_once=len(_GOPS),
        options=tools.options,
        variants=tools.variants,
        weights=weights.to_try,
        check=_check,
    )


SRT = _rival(relay_tools.SRT)
RIST = _rival(relay_tools.RIST)
