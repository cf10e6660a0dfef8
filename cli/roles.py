"""`send`, `route` and `receive`: one process each, started by hand in any order."""

from pathlib import Path

from ..common import udp
from ..common.udp import Address
from ..scenarios.drive.interrupt import stop_on_interrupt
from ..scenarios.results import words
from . import display
from .arguments import new_folder, scenario_from
from .jobs import fail_if_stopped


def send(name: str | None, sets: list[str] | None, to: str, wait_s: float) -> None:
    scenario, destination = scenario_from(name, sets), udp.resolve(Address.parse(to))
    from ..sender.process import serve
    from ..sender.stream import Stream

    stream = Stream(scenario)
    sender = stream.sender()
    if stream.choice:
        for line in words.choice(stream.scenario.model_dump(), stream.choice):
            print(f"auto: {line}")
    print(f"sending to {destination} as soon as a receiver is there", flush=True)
    total = stream.source.expected_frames
    with stop_on_interrupt() as stop, display.progress() as progress:
        udp.run(
            serve(
                sender,
                iter(stream),
                to=destination,
                wait_s=wait_s,
                stop=stop,
                on_frame=lambda sent: progress(scenario.scheme, sent.frame + 1, total),
            )
        )
    if frames := sender.counts.frames:
        counts = sender.counts
        kbps = float(
            counts.wire_bytes * 8 / 1000 * stream.session.fps[0] / stream.session.fps[1] / frames
        )
        print(
            f"{frames} frames sent under {scenario.scheme}: {counts.packets} packets, "
            f"{counts.wire_bytes} wire bytes, {kbps:.0f} kbit/s."
            + ("" if sender.answered else " No framemend receiver answered.")
        )
    fail_if_stopped("interrupted" if stop.is_set() else None, None)


def route(
    name: str | None, sets: list[str] | None, listen: str, to: str, source: str | None
) -> None:
    from ..router.core import Router
    from ..router.process import serve

    router = Router(scenario_from(name, sets))
    with stop_on_interrupt() as stop:
        udp.run(
            serve(
                router,
                listen=Address.parse(listen),
                to=Address.parse(to),
                source=Address.parse(source) if source else None,
                stop=stop,
                on_listening=lambda address: print(
                    f"router listening on {address}, forwarding to {to}; Ctrl-C ends it", flush=True
                ),
            )
        )
    display.print_routing(router.counts)


def receive(
    name: str | None,
    sets: list[str] | None,
    listen: str,
    out: Path | None,
    lossless: bool,
    overwrite: bool,
    wait_s: float,
) -> None:
    scenario, address = scenario_from(name, sets), Address.parse(listen)
    from ..scenarios.drive import by_hand
    from ..scenarios.results.folder import PAGE

    out = out or new_folder("received")
    with display.progress() as progress:
        outcome = by_hand.receive(
            scenario,
            listen=address,
            wait_s=wait_s,
            out=out,
            lossless=lossless,
            overwrite=overwrite,
            on_listening=lambda bound: print(f"receiver listening on {bound}", flush=True),
            progress=progress,
        )
    for result in outcome.results.values():
        display.print_reception(result.report)
        print(f"watch:  {out / outcome.to_look_at}\nreport: {out / PAGE}")
    fail_if_stopped(outcome.failure, out if outcome.results else None)
