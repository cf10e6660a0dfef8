"""`send`, `route` and `receive`: one process each, started by hand in any order."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..common import stdout, udp
from ..common.errors import BadInput, FramemendError
from ..common.route import Route
from ..common.scenario_files import inputs
from ..common.settings.layers import changed, given
from ..common.settings.links import links_of, links_used
from ..common.settings.live import is_live
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from ..common.video_codecs import SENT_CODECS
from ..common.wire import sdp
from ..common.wire.bonding import MAX_LINKS
from ..reports import words
from ..router.addresses import Addresses
from ..router.ending import Ending, EndingRule, UntilStopped
from ..runs.drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..runs.outcome import Outcome
from . import display, jobs
from .arguments import new_folder
from .route_files import RouteFiles, writing

if TYPE_CHECKING:
    from ..router.counts import RouterCounts
    from ..router.process import HostDrops
    from ..runs.jobs.console import Output
    from ..sender.stream import Stream
    from ..sender.transport.core import Sender

_OUR_SDP = b"\ns=framemend"


@dataclass(frozen=True)
class RouteEnds:
    """The addresses of `route`, as they were typed."""

    listen: str
    to: str
    source: str | None
    wait_s: float  # for the name in `to` to exist

    def parsed(self) -> Addresses:
        return Addresses(
            listen=Address.parse(self.listen),
            to=Address.parse(self.to),
            source=Address.parse(self.source) if self.source else None,
        )


@dataclass(frozen=True)
class ReceiveInput:
    """Where `receive` gets its stream."""

    listen: str | None
    sdp_file: Path | None
    capture: Path | None
    flow: int | None  # which video in the capture
    wait_s: float


@dataclass(frozen=True)
class ReceiveOutput:
    """Where `receive` puts its pictures."""

    out: Path | None
    pipe: int | None  # from `claim_output`
    lossless: bool
    no_video: bool
    overwrite: bool


def send(
    scenario: Scenario,
    to: Sequence[str],
    *,
    wait_s: float,
    sdp_file: Path | None,
    sdp_to: str | None,
    only_ours: bool,
) -> None:
    routes = [*map(Route.parse, to)]
    scenario = _with_links_for(scenario, routes)
    from ..sender.process import serve
    from ..sender.source import open_live
    from ..sender.stream import Stream

    if not (only_ours or "sender.player_headers" in given(scenario)):
        scenario = changed(scenario, {"sender.player_headers": True})
    source = open_live(scenario, low_delay=True) if is_live(scenario.source.path) else None
    stream = Stream(scenario, source)
    sender = stream.sender()
    sender.handshake.needs_answer = only_ours
    if sdp_file:
        _write_sdp(sdp_file, stream, scenario.scheme, player=sdp_to or str(routes[0].to))
    if stream.choice:
        for line in words.choice(stream.scenario.model_dump(), stream.choice):
            print(f"auto: {line}")
    print(f"sending to {' and '.join(map(str, routes))} as soon as a receiver is there", flush=True)
    total = stream.source.expected_frames
    with stop_on_interrupt() as stop, display.progress() as progress:
        udp.run(
            serve(
                sender,
                stream.coder(threaded=True),
                to=[route._replace(to=udp.resolve(route.to, wait_s, stop)) for route in routes],
                wait_s=wait_s,
                stop=stop,
                on_frame=lambda sent: progress(scenario.scheme, sent.frame + 1, total),
                on_down=lambda why: print(f"{why}; that link counts as down until it opens"),
            )
        )
    if sender.counts.frames:
        _print_sent(sender, stream, scenario.scheme)
    if source and sender.counts.frames:
        captured = source.counts.with_sender_drops(sender.counts.frames_dropped)
        print(words.captured(asdict(captured)).capitalize(), *source.notes)
        jobs.fail_if_stopped(source.failure, None)
    elif stop.is_set():
        raise FramemendError(INTERRUPTED)


def _with_links_for(scenario: Scenario, routes: Sequence[Route]) -> Scenario:
    """Return the scenario with a link for each route. One route serves all its links, as a router
    does."""
    if len(routes) == 1:
        return scenario
    if len(routes) > MAX_LINKS:
        raise BadInput(f"--to is given {len(routes)} times; use {MAX_LINKS} links at most")
    if not scenario.links and scenario.channel.paths == 1:
        scenario = changed(scenario, {"channel.paths": len(routes)})
    if len(names := [link.name for link in links_of(scenario)]) != len(routes):
        raise BadInput(
            f"--to is given {len(routes)} times, and the scenario has {len(names)} links in use "
            f"({', '.join(names)}); give it once for each, or once for all"
        )
    if (used := len(links_used(scenario))) < len(routes):
        listening = "soonest, " if scenario.sender.resends else ""
        raise BadInput(
            f"{scenario.scheme} would use only {used} of these {len(routes)} links; use "
            f"--set scheme=auto, or set sender.scheduler to {listening}alternate or duplicate"
        )
    return scenario


def _write_sdp(path: Path, stream: "Stream", scheme: str, player: str) -> None:
    session, settings = stream.session, stream.scenario.sender
    if settings.codes_blocks or len(session.ssrcs) > 1:
        raise BadInput(f"--sdp: a stock player needs one standard stream, which {scheme} is not")
    if len(links_used(stream.scenario)) > 1:
        raise BadInput("--sdp: a stock player takes one link, and this stream has several")
    address = udp.resolve(Address.parse(player))
    ssrc = next(iter(session.ssrcs)) if settings.resends else None
    if path.is_file() and _OUR_SDP not in path.read_bytes():
        raise BadInput(f"{path} exists, and framemend did not write it; choose another name")
    sets, codec = stream.parameter_sets(), SENT_CODECS[session.codec or "h264"].payload
    text = sdp.write(address, sets, _fps(stream), ssrc, arrivals=session.paced, codec=codec)
    with writing(path), path.open("wb") as file:
        file.write(text.encode())


def _print_sent(sender: "Sender", stream: "Stream", scheme: str) -> None:
    counts = sender.counts
    kbps = counts.wire_bytes * 8 / 1000 * _fps(stream) / counts.frames
    sentences = [
        f"{counts.frames} frames sent under {scheme}: {counts.packets} packets, "
        f"{counts.wire_bytes} wire bytes, {kbps:.0f} kbit/s."
    ]
    if not sender.handshake.answered:
        sentences.append("No framemend receiver answered.")
    if counts.round_trip_ms is not None:
        sentences.append(f"The round trip was {counts.round_trip_ms:.0f} ms.")
    if stream.scenario.sender.listens and not counts.feedback_packets:
        sentences.append(words.unheard(stream.scenario.sender.auto))
    print(*sentences)
    if len(links := links_used(stream.scenario)) > 1:
        for link, size, trip_ms in zip(
            links, counts.link_bytes, counts.link_round_trips_ms, strict=True
        ):
            line = f"Link {link.name} took {size / counts.wire_bytes:.0%} of the bytes"
            if trip_ms is not None:
                line += f", with a round trip of {trip_ms:.0f} ms"
            elif counts.feedback_packets:
                line += ", and was never heard from"
            print(f"{line}.")


def _fps(stream: "Stream") -> float:
    frames, seconds = stream.session.fps
    return frames / seconds


def route(
    scenario: Scenario,
    ends: RouteEnds,
    files: RouteFiles,
    rule: EndingRule,
    *,
    precise: bool,
    json_output: "Output | None",
    takes_changes: bool,
) -> None:
    from .. import traces
    from ..router.network import Network
    from ..router.process import Relay, serve
    from ..runs.jobs.console import Console, keys_in

    # A meter's rows stay in memory, so only a router that ends with its stream keeps them.
    metered = bool(files.counts and len(links_of(scenario)) > 1) and not isinstance(
        rule, UntilStopped
    )
    router = Network(scenario, record=files.losses is not None, metered=metered)
    replies = router.way_back()
    for warning in traces.warnings(scenario):
        print(warning, file=sys.stderr)
    addresses = ends.parsed()
    files.check(inputs.read_by(scenario))

    def announce(address: Address) -> None:
        how_to_end = "; Ctrl-C ends it" if isinstance(rule, UntilStopped) else ""
        print(f"router listening on {address}, forwarding to {ends.to}{how_to_end}", flush=True)

    relays: list[Relay] = []

    def steer(relay: Relay) -> None:
        relays.append(relay)
        if console:
            console.attach(relay)

    with stop_on_interrupt() as stop, ExitStack() as stack:
        addresses = replace(addresses, to=udp.resolve(addresses.to, ends.wait_s, stop))
        capture = stack.enter_context(
            files.writing(router, stop, lambda: relays[0].host_drops()[0])
        )
        console = None
        if json_output:
            parse = keys_in if takes_changes else None
            console = Console(scenario, (router, replies), json_output, stop, parse)
        udp.run(
            serve(
                router,
                replies,
                addresses,
                Ending(stop, rule),
                on_listening=announce,
                steer=steer,
                tap=capture and capture.tap,
                precise=precise,
            )
        )
    if console:
        console.finish()
    there, back = relays[0].host_drops()
    _print_routing(router.counts, there, "")
    if replies.counts.at_risk or replies.counts.dropped or any(back):
        _print_routing(replies.counts, back, "Replies: ")
    if capture and capture.failure:
        raise FramemendError(capture.failure)


def _print_routing(counts: "RouterCounts", host: "HostDrops", title: str) -> None:
    display.print_routing(counts, title)
    if host.unread:
        print(f"This host dropped {words.counted(host.unread, 'datagram')} more, unread.")
    if host.unsent:
        print(f"This host could not send {host.unsent} of those that went out.")


def receive(scenario: Scenario, source: ReceiveInput, output: ReceiveOutput) -> None:
    from ..runs.jobs.receive import ReceiveJob, read_sdp

    described = read_sdp(source.sdp_file) if source.sdp_file else None
    address = _listening_address(source.listen, described)
    if source.flow is not None and (source.listen or not source.capture):
        raise BadInput("--flow picks a video in a capture; give it with --pcap, and no --listen")
    out = output.out
    if output.pipe and output.lossless and not out:
        raise BadInput("--lossless with --pipe needs --out")
    if not (out or output.pipe):
        out = new_folder("received")

    def announce(bound: Address) -> None:
        print(f"receiver listening on {bound}", flush=True)

    def print_reception(outcome: Outcome) -> None:
        (result,) = outcome.results.values()
        display.print_reception(result.report)

    with jobs.audience(no_video=output.no_video, print_figures=print_reception) as audience:
        reception = ReceiveJob(
            scenario,
            described,
            out,
            audience=audience,
            lossless=output.lossless,
            overwrite=output.overwrite,
            pipe=output.pipe,
            reads=[path for path in (source.capture, source.sdp_file) if path],
        )
        if source.capture:
            names_host = source.listen is not None and ":" in source.listen
            host = address.host if address and names_host else None
            port = address.port if address else None
            outcome = reception.from_capture(source.capture, port, host=host, flow=source.flow)
        elif address:
            outcome = reception.from_socket(address, source.wait_s, announce)
        elif described:
            raise BadInput(
                f"{source.sdp_file}: names no port, as a camera's does not; add --listen"
            )
        else:
            raise BadInput("say what to receive: --listen HOST:PORT, --sdp FILE or --pcap FILE")
    jobs.print_files(outcome)
    if outcome.notes:
        print(*outcome.notes)
    jobs.fail_if_stopped(outcome.failure, outcome.home if outcome.results else None)


def _listening_address(listen: str | None, described: sdp.Described | None) -> Address | None:
    if listen:
        return Address.parse(listen)
    if described and described.port:
        own = "::1" if described.ipv6 else udp.LOOPBACK
        return Address(described.group or own, described.port)
    return None


def claim_output() -> int:
    """Claim standard output for pictures alone. Whatever is printed goes to standard error."""
    if sys.stdout.isatty():
        raise BadInput("--pipe writes video; send it to a player, as in: ... --pipe | ffplay -")
    return stdout.claim()
