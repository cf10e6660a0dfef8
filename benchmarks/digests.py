"""Shows that a change leaves behaviour alone: digests of pictures, datagrams and counts, offline.

python benchmarks/digests.py FILE           before the change: stores them
python benchmarks/digests.py FILE           after it: compares, and fails if any differs
python benchmarks/digests.py FILE --full    each built-in scenario whole, under every scheme

Without --full, the clip is small, and the schemes that do not listen get two scenarios alone. Both
ways add VARIANTS, which reach what the built-ins do not. --only TEXT picks cases by name.
"""

import argparse
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any
from unittest import mock

import store
from framemend import scenarios
from framemend.common.scenario_files.reading import built_in
from framemend.common.settings.schemes import SCHEMES
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.runs.loading import variant
from framemend.sender.stream import Stream

Keys = dict[str, Any]
Case = tuple[str | None, str, Keys]  # a built-in scenario, a scheme and further keys

SMALL = {"source.path": "carphone", "source.size": "128x96"}
LISTENING = ("nack", "nack-repair", "auto")
OUTAGES = {"channel.loss": 0.1, "channel.burst_ms": 50, "channel.delay_ms": 30}
SCATTERED = {"channel.loss": 0.15, "channel.delay_ms": 100}
NARROW = {"channel.rate_kbps": 300, "channel.queue_ms": 200, "channel.delay_ms": 25}
CUT = [{"at_s": 2, "loss": 1}, {"at_s": 4.5, "loss": 0.02}]
PLUG_IN = f"{Path(__file__).parents[1]}/examples/my_parts.py"
CHANNELS: dict[str, Keys] = {
    "scattered": SCATTERED,
    "scattered, near": SCATTERED | {"channel.delay_ms": 35},
    "outages both ways": OUTAGES | {"channel.both_ways": True, "channel.drop_signalling": True},
    "jitter": OUTAGES | {"channel.jitter_ms": 15, "channel.duplicate": 0.05},
    "reordered": SCATTERED | {"channel.reorder": 0.1, "channel.corrupt": 0.02},
    "two paths": OUTAGES | {"channel.paths": 2},
    "no way back": OUTAGES | {"reply.loss": 1},
    "way back cut": OUTAGES | {"reply.timeline": CUT},
    "cut": {"channel.delay_ms": 20, "channel.timeline": CUT},
    "narrow": NARROW,
    "narrow, cut": NARROW | {"channel.timeline": CUT},
    "narrow, short queue": NARROW | {"channel.queue_ms": 30, "channel.loss": 0.02},
    "narrow, jitter": NARROW | {"channel.jitter_ms": 20, "channel.keep_order": True},
    "beside TCP": NARROW | {"channel.rate_kbps": 800, "channel.tcp_flows": 1},
    "cross traffic": NARROW | {"channel.rate_kbps": 800, "channel.cross_kbps": 500},
    "longer path": NARROW
    | {"channel.rate_kbps": 2000, "channel.timeline": [{"at_s": 2, "delay_ms": 120}]},
}
SENDERS: dict[str, tuple[str, Keys]] = {
    "auto": ("auto", {}),
    "nack+gcc": ("nack", {"sender.congestion": "gcc"}),
    "nack-repair": ("nack-repair", {}),
}
VARIANTS: dict[str, tuple[str, Keys]] = {
    "one-way, outages": ("auto", OUTAGES | {"sender.feedback": False}),
    "one-way, scattered": ("auto", SCATTERED | {"sender.feedback": False}),
    "one-way, narrow": ("auto", NARROW | SCATTERED | {"sender.feedback": False}),
    "fixed rate": ("auto", OUTAGES | {"sender.congestion": "none"}),
    "auto with gcc": ("auto", NARROW | {"sender.congestion": "gcc"}),
    "auto, short delay": ("auto", OUTAGES | {"receiver.delay_ms": 50}),
    "auto, long delay": ("auto", SCATTERED | {"receiver.delay_ms": 1500}),
    "auto, patient NACKs": ("auto", OUTAGES | {"receiver.nack": "webrtc"}),
    "eager NACKs": ("nack", OUTAGES | {"receiver.nack": "eager"}),
    "own controller": ("nack", NARROW | {"sender.congestion": f"{PLUG_IN}:cautious"}),
    "gcc alone": ("plain", NARROW | {"sender.congestion": "gcc"}),
    "two descriptions": ("mdc-amhc", OUTAGES | {"sender.retransmit": True, "channel.paths": 2}),
    "peak rate": ("nack", OUTAGES | {"sender.peak_kbps": 600}),
    "peak rate, one-way": ("repair", OUTAGES | {"sender.peak_kbps": 600}),
    "fixed quantiser": ("nack", OUTAGES | {"sender.qp": 28}),
    "NACKs and FEC": ("nack-repair", SCATTERED | {"parity.code": "sliding", "parity.share": 0.2}),
    "refresh": ("plain", OUTAGES | {"sender.refresh_frames": 15}),
    "classified": ("fec", NARROW | {"channel.classify": "nal", "channel.loss_first": True}),
}


def cases(*, full: bool) -> Iterator[tuple[str, Case]]:
    for name in built_in():
        for scheme in SCHEMES:
            if full:
                yield f"whole {name}: {scheme}", (name, scheme, {})
            elif scheme in LISTENING:
                yield f"{name}: {scheme}", (name, scheme, SMALL | {"source.seconds": 12})
            elif name in ("wired", "marked"):
                yield f"{name}: {scheme}", (name, scheme, SMALL | {"source.frames": 20})
    yield "fading: qim", ("fading", "qim", {})
    for scheme in ("plain", "bilinear", "qim", "edge", "fec", "nack", "auto"):
        yield f"still: {scheme}", (None, scheme, OUTAGES | {"source.path": "camera"})
    clip = SMALL | {"source.seconds": 8}
    for label, (scheme, keys) in VARIANTS.items():
        budget = {} if "sender.qp" in keys else {"sender.wire_kbps": 500}
        yield label, (None, scheme, clip | budget | keys)
    for label, (scheme, keys) in SENDERS.items():
        for channel, more in CHANNELS.items():
            values = clip | {"sender.wire_kbps": 500} | keys | more
            yield f"{channel}: {label}", (None, scheme, values)


def digests(case: Case) -> dict[str, str]:
    """A scheme that does not suit the scenario gives its refusal."""
    name, scheme, keys = case
    try:
        with mock.patch.object(os, "urandom", bytes):  # for the session's nonce
            return _run(Stream(variant(scenarios.load(name, keys), scheme)[1]))
    except scenarios.BadInput as refusal:
        return {"refused": str(refusal)}


def _run(stream: Stream) -> dict[str, str]:
    sums = {name: hashlib.sha256() for name in ("sent", "arrived", "replies", "pictures", "counts")}
    sender, receiver = stream.sender(), Receiver(stream.scenario)
    router = Network(stream.scenario, metered=True)
    poll, receive = sender.poll, sender.receive

    def note(name: str, now: float, datagram: bytes) -> bytes:
        sums[name].update(repr(now).encode() + datagram)
        return datagram

    sender.poll = lambda now: [note("sent", now, datagram) for datagram in poll(now)]
    sender.receive = lambda now, datagram: receive(now, note("replies", now, datagram))
    for shown in simulate(
        sender, stream.coder(), router, receiver, on_datagram=lambda *it: note("arrived", *it)
    ):
        for plane in shown.picture.planes:
            sums["pictures"].update(plane.tobytes())
        sums["counts"].update(repr((shown.frame, shown.lost_share, shown.intact)).encode())
    for counts in (sender.counts, router.counts, receiver.counts, *sender.log):
        sums["counts"].update(json.dumps(asdict(counts), sort_keys=True).encode())
    rows = [(row.carried, row.waits_ms) for row in router.take_rows()]
    sums["counts"].update(repr(rows).encode())
    return {name: each.hexdigest()[:16] for name, each in sums.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--only", default="", metavar="TEXT")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    chosen = {name: case for name, case in cases(full=arguments.full) if arguments.only in name}
    before, same, stored, different = store.read(arguments.file), 0, 0, 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name, now in zip(chosen, pool.map(digests, chosen.values()), strict=True):
            if name not in before:
                store.append(arguments.file, {name: now})
                stored += 1
            elif now == before[name]:
                same += 1
            else:
                parts = [
                    part for part in now | before[name] if now.get(part) != before[name].get(part)
                ]
                print(f"{name}: differs in {', '.join(parts)}", flush=True)
                different += 1
    print(f"{stored} stored, {same} the same, {different} different")
    sys.exit(bool(different))


if __name__ == "__main__":
    main()
