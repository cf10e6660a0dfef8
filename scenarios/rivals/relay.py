"""SRT and RIST. Each library's own two tools carry `plain`'s RTP packets, so the transport is all
that differs from our schemes.

The stream is coded beforehand, and each frame is handed over whole at its capture time. What comes
out is noted with its time, and decoded afterwards as `plain` or `copy` would. The second is what
FFmpeg does with `-ec favor_inter`, which suits still scenes.
"""

import asyncio
import math
import re
import shutil
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...common.errors import BadSetting, FramemendError
from ...common.settings.layers import given, resolve
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK, Address, Port
from ...common.wire import rtp
from ...receiver.core import Receiver
from ...router.core import Router
from ...sender.halves import sender_for
from ...sender.interface import replaying
from ...sender.stream import Stream
from ...sender.transport.packetizer import PacketizedFrame
from ..drive.offline import simulate
from .crossing import PATIENCE_S, Crossing, free_port
from .programs import printed_by
from .search import has_limit
from .take import Played, Rival, Setting, Stage, Take

_GOPS = (30, 0, 90, 12, 5, 2)
_SETTLE_S, _AFTER_S = 1.5, 0.5
_GRACE_S = 0.025  # the libraries deliver at the deadline itself, and their timers are never early
_MAX_SHIFT_S = 0.01  # twice what they show on a calm host
_MAX_PACKET_BYTES = 1456  # SRT's
_CODING_KEYS = ("sender.preset", "sender.packet_bytes", "sender.slice_bytes", "seed")


class _Tools(NamedTuple):
    package: str  # Debian's
    formula: str  # Homebrew's
    sender: str  # each is a command, whose words are then filled in
    receiver: str
    version: str
    header_bytes: int  # on each packet
    variants: Callable[[Scenario], dict[str, float]]


def _round_trip_ms(scenario: Scenario) -> int:
    return max(round(scenario.channel.delay_ms + scenario.reply.delay_ms), 5)


def _srt_fec(scenario: Scenario) -> dict[str, float]:
    """An XOR packet for each few, where there is no time for two retransmissions."""
    trips = scenario.receiver.delay_ms / _round_trip_ms(scenario)
    arq = "never" if trips < 1 else "onreq"
    sizes = (3, 5) if trips < 2 else ()
    return {f"packetfilter=fec,cols:{n},rows:1,arq:{arq}": n / (n + 1.2) for n in sizes}


def _rist_haste(scenario: Scenario) -> dict[str, float]:
    """Told of a shorter round trip, it asks more often."""
    told_ms, delay_ms = max(round(scenario.receiver.delay_ms / 6), 5), scenario.receiver.delay_ms
    options = f"rtt-min={told_ms}&rtt-max={told_ms}"
    return {options: 0.9} if 1.5 * told_ms < _round_trip_ms(scenario) < delay_ms else {}


_SRT = _Tools(
    "srt-tools",
    "srt",
    "srt-live-transmit -loglevel:error udp://{host}:{feed}"
    " srt://{host}:{router}?mode=caller&adapter={host}&latency={delay_ms}{options}",
    "srt-live-transmit -loglevel:error"
    " srt://{host}:{listen}?mode=listener&adapter={host}&latency={delay_ms}{options}"
    " udp://{host}:{collect}",
    "srt-live-transmit -version",
    16,
    _srt_fec,
)
_RIST_URL = (
    "buffer={delay_ms}&rtt-min={rtt_ms}&rtt-max={rtt_ms}&reorder-buffer={reorder_ms}"
    "&congestion-control={limited}"
)
_RIST = _Tools(
    "rist-tools",
    "librist",
    "ristsender -p 1 -S 0 -v 3 -i udp://@{host}:{feed}"
    f" -o rist://{{host}}:{{router}}?{_RIST_URL}{{options}}",
    f"ristreceiver -p 1 -S 0 -v 3 -i rist://@{{host}}:{{listen}}?{_RIST_URL}{{options}}"
    " -o udp://{host}:{collect}",
    "ristsender --help",
    20,
    _rist_haste,
)


def _missing(tools: _Tools, _scenario: Scenario) -> str | None:
    names = (command.split()[0] for command in (tools.sender, tools.receiver))
    lacking = next((name for name in names if not shutil.which(name)), None)
    if lacking and sys.platform == "darwin":
        return f"{lacking} is not installed; with Homebrew: brew install {tools.formula}"
    return (
        lacking and f"{lacking} is not installed; on Debian or Ubuntu: apt install {tools.package}"
    )


def _version(tools: _Tools, _scenario: Scenario) -> str | None:
    found = re.search(r"(SRT|libRIST) library\D*([\d.]+)", printed_by(tools.version.split()), re.I)
    return found and f"{found[1]} {found[2]}"


def _check(scenario: Scenario) -> None:
    if scenario.sender.packet_bytes > _MAX_PACKET_BYTES:
        problem = f"is too large for {scenario.scheme}; use at most {_MAX_PACKET_BYTES}"
        raise BadSetting("sender.packet_bytes", problem)


def _prepare(tools: _Tools, stage: Stage, setting: Setting) -> Callable[[], Awaitable[Take]]:
    keys = {key: value for key, value in given(stage.scenario).items() if key in _CODING_KEYS}
    keys |= {"sender.wire_kbps": setting.kbps, "sender.gop": setting.gop}
    stream = Stream(resolve(keys), stage.reel)
    return partial(_take, tools, stage, setting, stream, list(stream))


async def _take(
    tools: _Tools, stage: Stage, setting: Setting, stream: Stream, frames: list[PacketizedFrame]
) -> Take:
    scenario, arrivals = stage.scenario, dict[bytes, float]()

    def collect(now: float, datagram: bytes, _source: Address) -> None:
        arrivals.setdefault(datagram, now)

    collector = Port(collect, listen=Address(LOOPBACK, 0))
    feed, listen = free_port(), free_port()
    feeder = Port(lambda *_: None, peer=Address(LOOPBACK, feed))

    async def play() -> None:
        give_up_at = time.monotonic() + PATIENCE_S
        while not arrivals:
            if time.monotonic() > give_up_at:
                raise FramemendError(f"its two ends did not connect in {PATIENCE_S:g} s")
            feeder.send(bytes(rtp.HEADER_BYTES))
            await asyncio.sleep(0.05)
        # Around the clip goes filler at its mean rate, by which a lost last packet is noticed.
        mean_bytes = sum(len(d) for frame in frames for d in frame.datagrams) // len(frames)
        count = -(-mean_bytes // scenario.sender.packet_bytes)
        filler = [bytes(mean_bytes // count)] * count
        after_s = (scenario.receiver.delay_ms + scenario.channel.delay_ms) / 1000 + _AFTER_S
        settle_s = _SETTLE_S if scenario.rival.settle_s is None else scenario.rival.settle_s
        async for frame in crossing.frames(settle_s, after_s):
            for datagram in frames[frame].datagrams if 0 <= frame < len(frames) else filler:
                feeder.send(datagram)

    with closing(collector), closing(feeder):
        async with Crossing(stage) as crossing:
            ports = {"feed": feed, "listen": listen, "collect": collector.address.port}
            words = ports | {"router": await crossing.route_to(listen)} | _told(scenario, setting)
            for role, command in (("receiver", tools.receiver), ("sender", tools.sender)):
                crossing.programs.start(role, [word.format(**words) for word in command.split()])
            await crossing.watching(play())

    times = {datagram: at - crossing.starts_at for datagram, at in arrivals.items()}
    every = dict.fromkeys((d for frame in frames for d in frame.datagrams), -math.inf)
    details = {
        "container": f"RTP, {rtp.HEADER_BYTES} bytes a packet and {tools.header_bytes} of its own",
        "container_bytes": len(every) * (rtp.HEADER_BYTES + tools.header_bytes),
        "preset": scenario.sender.preset,
        "undelivered_packets": len(every.keys() - times.keys()),
    }
    traffic = crossing.traffic()
    known = setting, traffic, crossing.programs.commands, crossing.cpu_s
    spoilt = _shifted(stage, frames, times, traffic.one_way_s)
    decoded = partial(_decoded, stream, frames)
    take, *others = (
        Take(
            *known,
            partial(decoded, times, conceal),
            partial(decoded, every, conceal),
            _GRACE_S,
            details | {"conceal": conceal},
            spoilt=spoilt,
        )
        for conceal in ("ffmpeg", "copy")[: 2 if details["undelivered_packets"] else 1]
    )
    return replace(take, alternatives=others)


def _shifted(
    stage: Stage, frames: list[PacketizedFrame], times: dict[bytes, float], one_way_s: float
) -> str | None:
    """Each library sets its clock as it connects. If the host holds that up, every packet is let
    go later by as much, and a whole clip can miss its deadlines with nothing lost."""
    delays_s = (
        times[datagram] - number * stage.reel.frame_s
        for number, frame in enumerate(frames)
        for datagram in frame.datagrams
        if datagram in times
    )
    shift_s = min(delays_s, default=0) - one_way_s - stage.scenario.receiver.delay_ms / 1000
    if shift_s < _MAX_SHIFT_S or stage.scenario.channel.trace:  # a trace would do it again
        return None
    return (
        f"It let every packet go at least {shift_s * 1000:.0f} ms after its latency, so its "
        "figures at our deadline may be too low. A busy host or jitter can cause that."
    )


def _told(scenario: Scenario, setting: Setting) -> dict[str, object]:
    """An engineer who sets RIST up knows the path's round trip, whether it reorders, and whether
    its rate is so limited that retransmissions should be held back."""
    channel, options = scenario.channel, scenario.rival.options or setting.options
    reorders = channel.reorder or (channel.jitter_ms and not channel.keep_order)
    return {
        "host": LOOPBACK,
        "delay_ms": max(round(scenario.receiver.delay_ms), 1),
        "rtt_ms": _round_trip_ms(scenario),
        "reorder_ms": 25 if reorders else 1,
        "limited": int(has_limit(channel)),
        "options": f"&{options}" if options else "",
    }


class _Sieve(Router):
    """A perfect link, but for these datagrams."""

    def __init__(self, lost: set[bytes]) -> None:
        super().__init__(resolve({}))
        self._lost = lost

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, dscp: int = 0
    ) -> None:
        if datagram not in self._lost:
            super().receive(now, datagram, client, dscp)


def _decoded(
    stream: Stream, frames: list[PacketizedFrame], times: dict[bytes, float], conceal: str
) -> Iterator[Played]:
    """A frame is ready when the last of its delivered packets is."""
    lost = {datagram for frame in frames for datagram in frame.datagrams} - times.keys()
    sender, code = sender_for(stream.scenario, stream.session), replaying(f.coded for f in frames)
    shown = simulate(
        sender,
        code,
        _Sieve(lost),
        Receiver(resolve({"scheme": "plain", "receiver.conceal": conceal})),
    )
    for frame, each in zip(frames, shown, strict=False):
        if came := [times[datagram] for datagram in frame.datagrams if datagram in times]:
            yield Played(each.frame, max(came), each.picture, each.lost_share)


def _rival(tools: _Tools) -> Rival:
    parts = partial(_missing, tools), partial(_version, tools), partial(_prepare, tools)
    return Rival(*parts, lambda _: _GOPS, at_once=len(_GOPS), variants=tools.variants, check=_check)


SRT, RIST = _rival(_SRT), _rival(_RIST)
