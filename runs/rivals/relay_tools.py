"""The command-line tools of libsrt and libRIST, and how an engineer would set them up."""

import re
import shutil
import sys
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ...common.settings.links import NamedLink, links_used
from ...common.settings.lookahead import buffer_ms
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK
from . import links, weights
from .interface import Setting
from .processes import printed_by

_HEAVY_LOSS = 0.03  # from here on, a row of ten often loses two packets, which XOR cannot repair
# Columns and rows of SRT's FEC. Fewer repair more, and cost more. Each pair is one more try.
_SRT_LIGHT_FEC = ((10, 1), (5, 1))
_SRT_FEC_WITH_ARQ = ((5, 1), (3, 1))
_SRT_HEAVY_FEC = ((4, 4), (3, 3))
_SRT_FEC_PAYLOAD_BYTES = 600
_SRT_CHUNK_BYTES = 1456  # its default; it ignores payloadsize unless this is 1316 or less
_SRT_FEC_COST = 1.2  # of an XOR packet, in packets; only the first guess at the rate rests on it
_RIST_REQUESTS = 6  # round trips that it is told fit in the delay; more waste bytes on duplicates
_RIST_MIN_TOLD_MS = 5
_RIST_NEVER_ASKS = "reorder-buffer=1000"
_RIST_WORTH_TRYING = 1.5  # the true round trip over the one told; nearer, little would change
_RIST_HASTE_SHARE = 0.9  # of the rate that this leaves the encoder, as a first guess
_RIST_SHORT_BUFFER = 0.25  # of the delay; a half scored up to 1 dB less on a cellular link
# How long RIST waits for a packet out of order before it asks. The wait comes out of the delay.
_RIST_REORDER_MS = 25
_RIST_IN_ORDER_MS = 1
_RIST_LONG_REORDER = 0.5  # of the delay, on several links; the rest is for a retransmission


class LinkPorts(NamedTuple):
    """The two ends of one link, on loopback."""

    router: int
    listen: int  # the receiving tool's


class Tools(NamedTuple):
    """One library's two programs, which `relay.py` runs. Commands and URLs have {placeholders}.
    A command's {urls} has a URL for each link that it takes."""

    debian_package: str
    homebrew_formula: str
    sender: str
    receiver: str
    sender_url: str
    receiver_url: str
    url_options: str  # of those two, the ones that a user would copy
    version_command: str
    header_bytes: int  # on each packet
    options: Callable[[Scenario], str]  # these two as in `Rival`
    variants: Callable[[Scenario], dict[str, float]]

    def missing(self, _scenario: Scenario) -> str | None:
        for command in (self.sender, self.receiver):
            name = command.split()[0]
            if shutil.which(name):
                continue
            if sys.platform == "darwin":
                how = f"with Homebrew: brew install {self.homebrew_formula}"
            else:
                how = f"on Debian or Ubuntu: apt install {self.debian_package}"
            return f"{name} is not installed; {how}"
        return None

    def version(self, _scenario: Scenario) -> str | None:
        printed = printed_by(self.version_command.split())
        found = re.search(r"(SRT|libRIST) library\D*([\d.]+)", printed, re.I)
        return f"{found[1]} {found[2]}" if found else None


def commands(
    tools: Tools,
    scenario: Scenario,
    setting: Setting,
    ports: Mapping[str, LinkPorts],
    *,
    feed: int,
    collect: int,
) -> dict[str, list[str]]:
    """Return the two commands by role, the receiver's first. `ports` are by the link's name."""
    by_link = [
        _link_values(scenario, setting, link) | ports[link.name]._asdict() | {"host": LOOPBACK}
        for link in weights.taken(scenario, setting.weights)
    ]
    chunk = payload_bytes(setting.options) or _SRT_CHUNK_BYTES

    def filled(command: str, url: str) -> list[str]:
        urls = ",".join(url.format(**values) for values in by_link)
        values = {"host": LOOPBACK, "feed": feed, "collect": collect, "chunk": chunk, "urls": urls}
        return [word.format(**values) for word in command.split()]

    return {
        "receiver": filled(tools.receiver, tools.receiver_url),
        "sender": filled(tools.sender, tools.sender_url),
    }


def url_options(tools: Tools, scenario: Scenario) -> dict[str, str]:
    """Return the options for each link that the likeliest weights take, by its name."""
    setting = Setting(0, None, tools.options(scenario), weights.likeliest(scenario))
    return {
        link.name: tools.url_options.format(**_link_values(scenario, setting, link))
        for link in weights.taken(scenario, setting.weights)
    }


def _link_values(scenario: Scenario, setting: Setting, link: NamedLink) -> dict[str, object]:
    """Return the options in one link's URLs. An engineer who sets RIST up knows each link's round
    trip, by how much packets overtake each other, and whether a link is so limited that
    retransmissions should wait."""
    taken = weights.taken(scenario, setting.weights)
    channels = [each.scenario.channel for each in taken]
    reorders = any(each.reorder or (each.jitter_ms and not each.keep_order) for each in channels)
    reorder_ms = _RIST_REORDER_MS if reorders or len(taken) > 1 else _RIST_IN_ORDER_MS
    delays_ms = [links.delay_ms(each) for each in taken]
    return {
        "delay_ms": max(round(links.latency_ms(scenario, taken)), 1),
        "rtt_ms": links.link_round_trip_ms(link),
        "reorder_ms": reorder_ms + round(max(delays_ms) - min(delays_ms)),
        "limited": 1 if any(map(links.has_limit, channels)) else 0,
        "weight": f"&weight={weights.parse(setting.weights)[link.name]}" if len(taken) > 1 else "",
        "options": f"&{setting.options}" if setting.options else "",
    }


def payload_bytes(options: str) -> int | None:
    """Return the payload size that the options set, if any. SRT's FEC packets all have this size,
    so the stream is cut to match."""
    found = re.search(r"(?:^|&)payloadsize=(\d+)", options)
    return int(found[1]) if found else None


def _srt_fec(scenario: Scenario) -> dict[str, float]:
    """Return options for XOR packets, where there is no time for two retransmissions. Small packets
    fill a group sooner, so that its repair comes in time. Rows and columns together repair heavy
    loss."""
    round_trips = links.round_trips_in_delay(scenario)
    if round_trips >= 2 or scenario.rival.options:
        return {}
    arq = "never" if round_trips < 1 else "onreq"
    if links.least_loss(scenario) < _HEAVY_LOSS:
        grids = _SRT_LIGHT_FEC
    else:
        grids = _SRT_HEAVY_FEC if arq == "never" else _SRT_FEC_WITH_ARQ
    payload = min(scenario.sender.packet_bytes, _SRT_FEC_PAYLOAD_BYTES)
    variants = {}
    for columns, rows in grids:
        added = 1 / columns + (1 / rows if rows > 1 else 0)
        options = f"payloadsize={payload}&packetfilter=fec,cols:{columns},rows:{rows},arq:{arq}"
        variants[options] = 1 / (1 + _SRT_FEC_COST * added)
    return variants


def _rist_options(scenario: Scenario) -> str:
    """Return RIST's first options. Where no retransmission can be in time, a long wait for packets
    out of order stops it from asking, which saves their bytes."""
    is_futile = links.round_trips_in_delay(scenario) <= 1
    return scenario.rival.options or (_RIST_NEVER_ASKS if is_futile else "")


def _rist_variants(scenario: Scenario) -> dict[str, float]:
    if scenario.rival.options:
        return {}
    variants = _rist_haste(scenario)
    if len(links_used(scenario)) > 1 and not _rist_options(scenario):
        # Unlike queues reorder packets by more than the links' delays tell.
        wait_ms = round(buffer_ms(scenario) * _RIST_LONG_REORDER)
        variants[f"reorder-buffer={wait_ms}"] = 1.0
    if links.may_stall(scenario):
        variants[_rist_short_buffer(buffer_ms(scenario))] = 1.0
    return variants


def _rist_short_buffer(delay_ms: float) -> str:
    """Return the option for a short buffer, which gives up retransmission and leaves the rest of
    the delay for jitter. After a stall that outlasts its buffer, libRIST 0.2.7 sets its clock by a
    late packet. From then on it holds each packet for 1.1 buffers from its arrival, so any jitter
    makes frames late."""
    return f"buffer={max(round(delay_ms * _RIST_SHORT_BUFFER), 1)}"


def _rist_haste(scenario: Scenario) -> dict[str, float]:
    """Return options that tell RIST of a shorter round trip, so that it asks more often."""
    delay_ms = buffer_ms(scenario)
    told_ms = max(round(delay_ms / _RIST_REQUESTS), _RIST_MIN_TOLD_MS)
    can_help = _RIST_WORTH_TRYING * told_ms < links.round_trip_ms(scenario) < delay_ms
    if can_help:
        return {f"rtt-min={told_ms}&rtt-max={told_ms}": _RIST_HASTE_SHARE}
    return {}


# After a link has queued packets for a while, SRT's drift tracer takes that for a drifting clock,
# and lets all later packets go up to 50 ms later. No viewer would notice, but each would miss our
# fixed deadline. Here both ends have one clock, so the tracer has no other work.
_SRT_URL = "adapter={host}&drifttracer=0&latency={delay_ms}{options}"
SRT = Tools(
    debian_package="srt-tools",
    homebrew_formula="srt",
    sender="srt-live-transmit -loglevel:error -chunk:{chunk} udp://{host}:{feed} {urls}",
    receiver="srt-live-transmit -loglevel:error -chunk:{chunk} {urls} udp://{host}:{collect}",
    sender_url="srt://{host}:{router}?mode=caller&" + _SRT_URL,
    receiver_url="srt://{host}:{listen}?mode=listener&" + _SRT_URL,
    url_options="latency={delay_ms}{options}",
    version_command="srt-live-transmit -version",
    header_bytes=16,
    options=lambda scenario: scenario.rival.options or "",
    variants=_srt_fec,
)
_RIST_URL = (
    "buffer={delay_ms}&rtt-min={rtt_ms}&rtt-max={rtt_ms}&reorder-buffer={reorder_ms}"
    "&congestion-control={limited}"
)
RIST = Tools(
    debian_package="rist-tools",
    homebrew_formula="librist",
    sender="ristsender -p 1 -S 0 -v 3 -i udp://@{host}:{feed} -o {urls}",
    receiver="ristreceiver -p 1 -S 0 -v 3 -i {urls} -o udp://{host}:{collect}",
    sender_url="rist://{host}:{router}?" + _RIST_URL + "{weight}{options}",
    receiver_url="rist://@{host}:{listen}?" + _RIST_URL + "{weight}{options}",
    url_options=_RIST_URL + "{weight}{options}",
    version_command="ristsender --help",
    header_bytes=20,
    options=_rist_options,
    variants=_rist_variants,
)
BY_SCHEME = {"srt": SRT, "rist": RIST}
