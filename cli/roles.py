"""`send`, `route` and `receive`: one process each, started by hand in any order."""

import json
import os
import sys
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from ..common import udp
from ..common.errors import BadInput, FramemendError
from ..common.patterns import pattern_text
from ..common.settings.layers import changed, given
from ..common.settings.live import is_live
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from ..common.wire import sdp
from ..scenarios.drive import captures
from ..scenarios.drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..scenarios.reports import words
from . import display
from .arguments import new_folder
from .jobs import fail_if_stopped


def send(
    scenario: Scenario,
    to: str,
    wait_s: float,
    sdp_file: Path | None,
    sdp_to: str | None,
    only_ours: bool,
) -> None:
    destination = Address.parse(to)
    from ..sender.process import serve
    from ..sender.source.live import Live
    from ..sender.stream import Stream

    if not (only_ours or "sender.player_headers" in given(scenario)):
        scenario = changed(scenario, {"sender.player_headers": True})
    source = Live(scenario.source, low_delay=True) if is_live(scenario.source.path) else None
    stream = Stream(scenario, source)
    sender, session = stream.sender(), stream.session
    sender.handshake.needs_answer, fps = only_ours, session.fps[0] / session.fps[1]
    if sdp_file:
        if stream.scenario.sender.codec != "h264" or len(session.ssrcs) > 1:
            raise BadInput(
                f"--sdp: a stock player needs one H.264 stream, which {scenario.scheme} is not"
            )
        player = udp.resolve(Address.parse(sdp_to or to))
        ssrc = next(iter(session.ssrcs)) if stream.scenario.sender.resends else None
        is_sdp = sdp_file.is_file() and sdp_file.read_bytes().startswith(b"v=0")
        with _create(sdp_file, overwrite=is_sdp) as file:
            text = sdp.write(player, session.parameter_sets, fps, ssrc, arrivals=session.paced)
            file.write(text.encode())
    if stream.choice:
        for line in words.choice(stream.scenario.model_dump(), stream.choice):
            print(f"auto: {line}")
    print(f"sending to {destination} as soon as a receiver is there", flush=True)
    total = stream.source.expected_frames
    with stop_on_interrupt() as stop, display.progress() as progress:
        udp.run(
            serve(
                sender,
                stream.coder(threaded=True),
                to=udp.resolve(destination, wait_s, stop),
                wait_s=wait_s,
                stop=stop,
                on_frame=lambda sent: progress(scenario.scheme, sent.frame + 1, total),
            )
        )
    if frames := (counts := sender.counts).frames:
        unheard, trip_ms = (
            stream.scenario.sender.speaks_rtcp and not counts.feedback_packets,
            counts.round_trip_ms,
        )
        kbps = counts.wire_bytes * 8 / 1000 * fps / frames
        print(
            f"{frames} frames sent under {scenario.scheme}: {counts.packets} packets, "
            f"{counts.wire_bytes} wire bytes, {kbps:.0f} kbit/s."
            + ("" if sender.handshake.answered else " No framemend receiver answered.")
            + ("" if trip_ms is None else f" The round trip was {trip_ms:.0f} ms.")
            + (f" {words.unheard(stream.scenario.sender.auto)}" if unheard else "")
        )
    if source and frames:
        source.counts.dropped += counts.frames_dropped
        print(words.captured(asdict(source.counts)).capitalize(), *source.notes)
        fail_if_stopped(source.failure, None)
    elif stop.is_set():
        raise FramemendError(INTERRUPTED)


def route(
    scenario: Scenario,
    listen: str,
    to: str,
    source: str | None,
    *,
    once: bool,
    by_heartbeat: bool,
    precise: bool,
    wait_s: float,
    record: Path | None,
    capture: Path | None,
    counts: Path | None,
    overwrite: bool,
) -> None:
    from ..router import traces
    from ..router.core import Router
    from ..router.process import serve

    router = Router(scenario, record=bool(record))
    replies = Router(scenario, beside=router)
    for warning in traces.warnings(scenario):
        print(warning, file=sys.stderr)
    addresses = Address.parse(listen), Address.parse(to), Address.parse(source) if source else None
    for path in filter(None, (record, capture, counts)):
        if path.exists() and not overwrite:
            raise BadInput(f"{path} exists; choose another name, or pass --overwrite")

    def announce(address: Address) -> None:
        ending = "" if once else "; Ctrl-C ends it"
        print(f"router listening on {address}, forwarding to {to}{ending}", flush=True)

    with stop_on_interrupt() as stop, ExitStack() as stack:
        destination = udp.resolve(addresses[1], wait_s, stop)
        kept = [
            path and stack.enter_context(_create(path, overwrite))
            for path in (record, capture, counts)
        ]
        losses_file, capture_file, counts_file = kept

        def tap(sender: Address, receiver: Address, datagram: bytes) -> None:
            if capture_file:
                capture_file.write(captures.record(time.time(), sender, receiver, datagram))

        if capture_file:
            capture_file.write(captures.header())
        how = {"stop": stop, "on_listening": announce, "once_within_s": wait_s if once else None}
        how |= {
            "listen": addresses[0],
            "to": destination,
            "source": addresses[2],
            "precise": precise,
            "by_heartbeat": by_heartbeat,
        }
        try:
            udp.run(serve(router, replies, tap=tap if capture_file else None, **how))
        finally:
            if losses_file:
                losses_file.write(pattern_text(router.recording()).encode())
            if counts_file:
                counts_file.write(json.dumps(asdict(router.counts), indent=2).encode())
    display.print_routing(router.counts, "")
    if replies.counts.at_risk:
        display.print_routing(replies.counts, "Replies: ")


def receive(
    scenario: Scenario,
    listen: str | None,
    *,
    capture: Path | None,
    sdp_file: Path | None,
    out: Path | None,
    wait_s: float,
    flow: int | None = None,
    **how: Any,
) -> None:
    from ..scenarios.jobs.receive import Reception, read_sdp
    from ..scenarios.reports.folder import PAGE

    described = read_sdp(sdp_file) if sdp_file else None
    address = Address.parse(listen) if listen else None
    if described and described.port and not listen:
        own = "::1" if described.ipv6 else udp.LOOPBACK
        address = Address(described.group or own, described.port)
    if flow is not None and (listen or not capture):
        raise BadInput("--flow picks a video in a capture; give it with --pcap, and no --listen")
    if how["pipe"] and how["lossless"] and not out:
        raise BadInput("--lossless with --pipe needs --out")
    out = out or (None if how["pipe"] else new_folder("received"))
    with display.progress() as progress:
        reception = Reception(scenario, described, out, progress=progress, **how)
        if capture:
            host = address.host if address and listen and ":" in listen else None
            port = address.port if address else None
            outcome = reception.from_capture(capture, port, host=host, flow=flow)
        elif address:
            outcome = reception.from_socket(
                address, wait_s, lambda bound: print(f"receiver listening on {bound}", flush=True)
            )
        elif described:
            raise BadInput(f"{sdp_file}: names no port, as a camera's does not; add --listen")
        else:
            raise BadInput("say what to receive: --listen HOST:PORT, --sdp FILE or --pcap FILE")
    for result in outcome.results.values():
        display.print_reception(result.report)
        assert out
        print(f"watch:  {out / outcome.to_look_at}\nreport: {out / PAGE}")
    if outcome.notes:
        print(*outcome.notes)
    fail_if_stopped(outcome.failure, out if outcome.results else None)


def claim_output() -> int:
    """Standard output, for pictures alone. Whatever is printed goes to standard error."""
    if sys.stdout.isatty():
        raise BadInput("--pipe writes video; send it to a player, as in: ... --pipe | ffplay -")
    output = os.dup(1)
    os.dup2(2, 1)
    return output


def _create(path: Path, overwrite: bool) -> IO[bytes]:
    try:
        return path.open("wb" if overwrite else "xb")
    except FileExistsError:
        raise BadInput(f"{path} exists; choose another name") from None
    except OSError as error:
        raise FramemendError(f"cannot write {path}: {error.strerror}") from None
