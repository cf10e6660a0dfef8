"""SRT and RIST. Each library's own two tools carry `plain`'s RTP packets, so the transport is all
that differs from our schemes.

The stream is coded beforehand, and each frame is handed over whole in its slot. What comes out is
noted with its time, and decoded afterwards as `plain` or `copy` would. The second is what FFmpeg
does with `-ec favor_inter`, which suits still scenes.
"""

import asyncio
import math
import struct
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ...common.errors import BadSetting, FramemendError
from ...common.settings.links import links_used
from ...common.settings.lookahead import is_whole_frames
from ...common.settings.scenario import Scenario
from ...common.timing import capture_to_display_s
from ...common.udp import LOOPBACK, Address, Port
from ...common.video_codecs import SENT_CODECS
from ...common.wire import rtp
from . import links, relay_tools, weights
from .carried import Carried, Slots, Times, stream_for
from .interface import Prepared, Rival, Setting, Testbed, TrialRun
from .relay_tools import LinkPorts, Tools
from .trial_router import PATIENCE_S, TrialRouter, free_port

_GOPS = (30, 0, 90, 12, 5, 2)  # short ones heal sooner, and long ones cost fewer bytes
_GOPS_OF_WHOLE_FRAMES = _GOPS[:4]  # shorter ones leave no room for a run of B-frames
_SETTLE_S = 1.5  # for it to measure the round trip; each trial run is that much longer
_AFTER_S = 0.5  # of filler beyond the last frame's deadline, for packets that are let go late
_PROBE_EVERY_S = 0.05  # until a datagram comes through; how soon the connection is noticed
_MAX_SHIFT_S = 0.01  # twice what they show on a calm host
_MAX_PACKET_BYTES = 1456  # SRT's

_Feed = Callable[[int], Sequence[bytes]]  # the datagrams of any slot, around the clip too


class Delivery(NamedTuple):
    """What became of a stream that `carry` sent."""

    router: TrialRouter
    times: Times
    why_invalid: str | None  # as in `TrialRun`


def _check(scenario: Scenario) -> None:
    if scenario.sender.packet_bytes > _MAX_PACKET_BYTES:
        problem = f"is too large for {scenario.scheme}; use at most {_MAX_PACKET_BYTES}"
        raise BadSetting("sender.packet_bytes", problem)
    weights.check(scenario)


def _gops(scenario: Scenario) -> Sequence[int | None]:
    if scenario.sender.passes_through:
        return [None]
    return _GOPS_OF_WHOLE_FRAMES if is_whole_frames(scenario) else _GOPS


def _prepare(tools: Tools, testbed: Testbed, setting: Setting) -> Prepared:
    return partial(_trial_run, tools, testbed, setting, stream_for(testbed, setting))


async def _trial_run(tools: Tools, testbed: Testbed, setting: Setting, stream: Carried) -> TrialRun:
    delivery = await carry(tools, testbed, setting, stream.slots, stream.packet_bytes)
    router, times, why_invalid = delivery
    undelivered = len(stream.all_in_time.keys() - times.keys())
    details: dict[str, Any] = {
        "container": f"RTP, {rtp.HEADER_BYTES} bytes a packet and {tools.header_bytes} of its own",
        "undelivered_packets": undelivered,
    }
    details["container_bytes"] = len(stream.all_in_time) * (rtp.HEADER_BYTES + tools.header_bytes)
    if testbed.scenario.sender.codec in (None, "h264"):  # x264 coded it
        details["preset"] = testbed.scenario.sender.preset
    else:
        details["codec"] = stream.codec
    traffic = router.traffic()

    def concealed_by(conceal: str) -> TrialRun:
        return TrialRun(
            setting,
            traffic,
            router.processes.commands,
            router.cpu_s,
            played=partial(stream.decoded, times, conceal),
            coded=partial(stream.decoded, stream.all_in_time, conceal),
            details=details | {"conceal": conceal},
            why_invalid=why_invalid,
        )

    conceals = undelivered and SENT_CODECS[stream.codec].stock_conceals
    alternatives = [concealed_by("copy")] if conceals else []
    return replace(concealed_by("ffmpeg"), alternatives=alternatives)


async def carry(
    tools: Tools, testbed: Testbed, setting: Setting, slots: Slots, packet_bytes: int
) -> Delivery:
    """Send a stream through the two tools, a slot in each frame's time. No two of its datagrams may
    be alike. The testbed's scenario must be settled."""
    arrivals: dict[bytes, float] = {}
    fed = _with_filler(slots, packet_bytes)

    def collect(now: float, datagram: bytes, _source: Address) -> None:
        arrivals.setdefault(datagram, now)

    collector = Port(collect, listen=Address(LOOPBACK, 0))
    feed_port = free_port()
    feeder = Port(lambda *_: None, peer=Address(LOOPBACK, feed_port))

    async def play() -> None:
        await _until_connected(feeder, arrivals)
        await _feed(testbed, router, feeder, fed)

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
    times = {datagram: at - router.starts_at for datagram, at in arrivals.items()}
    first = -testbed.clip.frames_in(testbed.settle_s(_SETTLE_S))
    by_slot = {number: fed(number) for number in range(first, len(slots))}
    return Delivery(router, times, _shifted(testbed, by_slot, times, setting.weights))


def _with_filler(slots: Slots, packet_bytes: int) -> _Feed:
    """Put filler around the clip, at its mean rate, by which a lost last packet is noticed. Filler
    carries its slot's number, so that it can be timed."""
    mean_bytes = sum(len(datagram) for slot in slots for datagram in slot) // len(slots)
    packets = math.ceil(mean_bytes / packet_bytes)

    def fed(number: int) -> Sequence[bytes]:
        if 0 <= number < len(slots):
            return slots[number]
        return [struct.pack("!xxxxi", number).ljust(mean_bytes // packets)] * packets

    return fed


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


async def _until_connected(feeder: Port, arrivals: Times) -> None:
    give_up_at = time.monotonic() + PATIENCE_S
    while not arrivals:
        if time.monotonic() > give_up_at:
            raise FramemendError(f"its two ends did not connect in {PATIENCE_S:g} s")
        feeder.send(bytes(rtp.HEADER_BYTES))
        await asyncio.sleep(_PROBE_EVERY_S)


async def _feed(testbed: Testbed, router: TrialRouter, feeder: Port, fed: _Feed) -> None:
    after_s = capture_to_display_s(testbed.scenario) + _AFTER_S
    async for frame in router.frames(testbed.settle_s(_SETTLE_S), after_s):
        for datagram in fed(frame):
            feeder.send(datagram)


def _shifted(
    testbed: Testbed, fed: Mapping[int, Sequence[bytes]], times: Times, weighted: str = ""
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


def _rival(tools: Tools) -> Rival:
    return Rival(
        missing=tools.missing,
        version=tools.version,
        prepare=partial(_prepare, tools),
        gops=_gops,
        at_once=len(_GOPS),
        options=tools.options,
        variants=tools.variants,
        weights=weights.to_try,
        check=_check,
    )


SRT = _rival(relay_tools.SRT)
RIST = _rival(relay_tools.RIST)
