"""Command lines that set SRT's and RIST's own tools, FFmpeg, or our own ends up as an answer says.

Each line leaves HOST, INPUT and OUTPUT to the user. OPTIONS stands for the user's own
`rival.options`, which may hold a secret. RIST on several links has a URL for each, whose HOST_NAME
is an address of the receiver that is routed over that link.
"""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ...common.passwords import hide_in_value
from ...common.picture import VideoFormat
from ...common.settings import link_keys
from ...common.settings.layers import DIRECTIONS, changed, given, resolve
from ...common.settings.links import NamedLink, links_of, links_used
from ...common.settings.scenario import Scenario
from ...reports import folder
from ...runs.rivals import relay_tools
from ...runs.rivals.links import latency_ms
from ...sender.auto.one_way.belief import configured
from . import ffmpeg_coding
from .each_link import keys_on
from .ffmpeg_coding import TS_PACKET_BYTES

_PORT = 9000
_FEED, _PLAY = "127.0.0.1:5000", "127.0.0.1:5002"  # where the tools take the stream, and put it out
_SRT_CHUNK_BYTES = 1456  # the most that SRT carries in a packet
_TS_PER_DATAGRAM = 7
# Else FFmpeg writes nothing for five seconds, and drops what it holds when it is stopped.
_PROBING, _RECORDING = "-analyzeduration 3000000", "-c copy -flush_packets 1"


class Line(NamedTuple):
    program: str
    end: str  # "sender" or "receiver"
    command: str


def for_the_field(scenario: Scenario, video: VideoFormat) -> Scenario:
    """Return the advised scenario without the test's clip and network, so that it needs no trace or
    pattern. Its links keep their names."""
    of_the_test = ("source", "links", "seed", *DIRECTIONS)
    keys = {
        key: value
        for key, value in given(scenario).items()
        if key.partition(".")[0] not in of_the_test or key == "channel.paths"
    }
    for link in links_of(scenario):
        if scenario.links:
            key = f"{link_keys.PREFIX}{link.name}.{link_keys.DESCRIPTION}"
            keys[key] = given(scenario).get(key, "")
        if scenario.sender.auto and not scenario.sender.feedback:
            keys |= keys_on(scenario, link, _planned_for(link, video))
    return resolve(keys)


def _planned_for(link: NamedLink, video: VideoFormat) -> dict[str, Any]:
    """Return the keys of a link by which `auto` plans its protection when it hears nothing."""
    belief = configured(link.scenario, video)
    keys = {"channel.rate_kbps": link.scenario.channel.rate_kbps, "channel.loss": belief.loss}
    if belief.burst_ms:
        keys["channel.burst_ms"] = belief.burst_ms
    elif belief.burst > 1 / (1 - belief.loss):  # or else the losses are independent
        keys["channel.burst"] = belief.burst
    return {key: value for key, value in keys.items() if value}


def our_lines(scenario: Scenario) -> list[Line]:
    """Return the lines for `send` and `receive` of a scenario `for_the_field`, with a `--to` for
    each link. The receiver's needs no file."""
    stated = given(scenario)
    send = ["framemend", "send", folder.FIELD, "--set", "source.path=INPUT"]
    send += asking_for_secrets(scenario, stated.keys() - {"source.path"})
    names = [link.name for link in links_used(scenario)]
    if len(names) < len(links_of(scenario)):
        send += ["--set", f"sender.links={' '.join(names)}"]
    for name in names:
        send += ["--to", f"HOST:{_PORT}@LOCAL_{name}"]

    receive = ["framemend", "receive", "--listen", f"0.0.0.0:{_PORT}"]
    for key, value in stated.items():
        if key.startswith("receiver."):
            receive += ["--set", f"{key}={f'{value:g}' if isinstance(value, float) else value}"]
    receive += asking_for_secrets(scenario, stated.keys() & {"mark.key"})
    return [
        Line("framemend", "sender", shlex.join(send)),
        Line("framemend", "receiver", shlex.join(receive)),
    ]


def asking_for_secrets(scenario: Scenario, keys: Iterable[str]) -> list[str]:
    """Return a `--set` for each of these given keys that is a secret, since no file holds one."""
    stated, words = given(scenario), list[str]()
    for key in sorted(keys):
        if key != "description" and hide_in_value(key, stated[key]) != stated[key]:
            words += ["--set", f"{key}=YOURS"]
    return words


def url_options(scenario: Scenario, *, typed: bool) -> str:
    """Return the options of the library's own tools, with a comma between those of several links.
    Those that the user `typed` are hidden."""
    if not typed:
        return ",".join(_queries(scenario).values())
    hidden = {"rival.options": hide_in_value("rival.options", scenario.rival.options)}
    tools = relay_tools.BY_SCHEME[scenario.scheme]
    return ",".join(relay_tools.url_options(tools, changed(scenario, hidden)).values())


def _queries(scenario: Scenario) -> dict[str, str]:
    """Return each link's options, by its name."""
    queries = {}
    tools = relay_tools.BY_SCHEME[scenario.scheme]
    for link, query in relay_tools.url_options(tools, scenario).items():
        # RIST's short buffer repeats a name. libRIST takes the last, and a reader sees the first.
        options = {name: value for name, _, value in (p.partition("=") for p in query.split("&"))}
        queries[link] = "&".join(f"{name}={value}" for name, value in options.items())
    return queries


def lines(scenario: Scenario, fps: float, *, typed: bool) -> list[Line]:
    """Return a line for each program and end. FFmpeg speaks the protocol itself where it has all
    the options, and otherwise goes through the library's tools."""
    payload = relay_tools.payload_bytes(scenario.rival.options or "")
    stated = changed(scenario, {"rival.options": "OPTIONS"}) if typed else scenario
    queries = {link: text.replace("OPTIONS=", "OPTIONS") for link, text in _queries(stated).items()}
    ts_packets = min(max((payload or _SRT_CHUNK_BYTES) // TS_PACKET_BYTES, 1), _TS_PER_DATAGRAM)
    datagram_bytes = ts_packets * TS_PACKET_BYTES
    target, source = f"udp://{_FEED}?pkt_size={datagram_bytes}", f"udp://{_PLAY}"

    if scenario.scheme == "srt":
        (query,) = queries.values()
        tools = _srt_tools(query, payload or _SRT_CHUNK_BYTES)
        if not scenario.rival.options:  # FFmpeg has no packetfilter, and other names for the rest
            latency_us = 1000 * max(round(latency_ms(scenario)), 1)
            target = f"srt://HOST:{_PORT}?latency={latency_us}"
            source = f"srt://0.0.0.0:{_PORT}?mode=listener&latency={latency_us}"
    else:
        urls = _rist_urls(queries)
        tools = _rist_tools(*urls)
        if len(queries) == 1:  # FFmpeg takes one URL
            target, source = urls

    coding = ffmpeg_coding.options(scenario, fps, datagram_bytes)
    return [
        *tools,
        Line("ffmpeg", "sender", f"ffmpeg -re -i INPUT {coding} '{target}'"),
        Line("ffmpeg", "receiver", f"ffmpeg {_PROBING} -i '{source}' {_RECORDING} OUTPUT"),
    ]


def _srt_tools(query: str, chunk_bytes: int) -> list[Line]:
    """Without -chunk, the tool ignores payloadsize, and pads every FEC packet to its largest."""
    name = "srt-live-transmit"
    start = f"{name} -chunk:{chunk_bytes}"
    listener = f"srt://0.0.0.0:{_PORT}?mode=listener&{query}"
    return [
        Line(name, "sender", f"{start} udp://{_FEED} 'srt://HOST:{_PORT}?{query}'"),
        Line(name, "receiver", f"{start} '{listener}' udp://{_PLAY}"),
    ]


def _rist_urls(queries: Mapping[str, str]) -> tuple[str, str]:
    """Return the sender's URLs and the receiver's. RIST's ports are even."""
    sending, listening = [], []
    for number, (link, query) in enumerate(queries.items()):
        host, port = f"HOST_{link}" if len(queries) > 1 else "HOST", _PORT + 2 * number
        sending.append(f"rist://{host}:{port}?{query}")
        listening.append(f"rist://@0.0.0.0:{port}?{query}")
    return ",".join(sending), ",".join(listening)


def _rist_tools(sending: str, listening: str) -> list[Line]:
    sender = f"ristsender -p 1 -i udp://@{_FEED} -o '{sending}'"
    receiver = f"ristreceiver -p 1 -i '{listening}' -o udp://{_PLAY}"
    return [Line("ristsender", "sender", sender), Line("ristreceiver", "receiver", receiver)]
