"""The three cores in one process, on a clock that jumps from one deadline to the next."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from ...common.patterns import pattern_text
from ...common.picture import Picture
from ...common.settings.layers import changed, resolve
from ...common.settings.scenario import Scenario
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...router.core import Router
from ...router.meter import Meter
from ...sender.halves import sender_for
from ...sender.interface import Code, CodedFrame, replaying
from ...sender.stream import Stream
from ...sender.transport.core import Sender
from .journal import Journal
from .recorder import Recorder

_BATCH_FRAMES = 30


def simulate(
    sender: Sender,
    code: Code,
    router: Router,
    receiver: Receiver,
    *,
    on_datagram: Callable[[float, bytes], None] = lambda now, datagram: None,
) -> Iterator[Shown]:
    """Runs until the last packet has arrived or been dropped."""
    now, replies, transport = 0.0, Router(receiver.scenario, beside=router), receiver.transport
    # Taking turns frame by frame, the two ends keep pushing each other out of the CPU's cache.
    batch = range(1 if sender.listens else _BATCH_FRAMES)
    while now < math.inf:
        while sender.wants_frame:
            for _ in batch:
                sender.add_frame(code(sender.request()))
        for datagram in sender.poll(now):
            router.receive(now, datagram)
        for packet in router.poll(now):
            if now >= transport.deadline:
                yield from receiver.poll(now)
            on_datagram(now, packet.datagram)
            receiver.receive(now, packet.datagram)
        yield from receiver.poll(now)
        while transport.outbox:
            replies.receive(now, transport.outbox.pop(0)[0])
        if now >= replies.deadline:
            for packet in replies.poll(now):
                sender.receive(now, packet.datagram)
        if not sender.wants_frame:
            now = max(
                now, min(sender.deadline, router.deadline, replies.deadline, transport.deadline)
            )
        # The word that the stream has ended may have been lost.
        if sender.done and router.deadline == math.inf and not transport.done:
            transport.end_at(sender.counts.frames)


def replay(receiver: Receiver, arrivals: Iterable[tuple[float, bytes]]) -> Iterator[Shown]:
    """What it shows of datagrams that came at these times."""
    for now, datagram in arrivals:
        yield from receiver.poll(now)
        receiver.receive(now, datagram)
    yield from receiver.finish()


def without_loss(stream: Stream, frames: Iterable[CodedFrame]) -> Iterator[Picture]:
    """What a receiver shows of these frames over a perfect link. It leaves a watermark unread."""
    perfect = resolve({})
    keys = stream.session.keys | {"mark.kind": "none", "mark.carries": "self"}
    unhurried = changed(stream.scenario, {"receiver.delay_ms": None, "sender.peak_kbps": None})
    sender = sender_for(unhurried, stream.session.model_copy(update={"keys": keys}))
    code = replaying(frames)
    return (s.picture for s in simulate(sender, code, Router(perfect), Receiver(perfect)))


def drive(
    scenario: Scenario,
    sender: Sender,
    code: Code,
    spool: Path,
    stop: threading.Event,
    on_progress: Callable[[int], None],
) -> None:
    router, receiver = Router(scenario, record=True, meter=Meter()), Receiver(scenario)
    with (
        closing(Recorder(spool, receiver)) as recorder,
        closing(Journal(spool, "sender")) as sent,
        closing(Journal(spool, "router")) as routed,
    ):

        def note_logs() -> None:
            sent.take("frame", sender.log)
            routed.take("link", router.meter.rows if router.meter else [])

        for shown in simulate(sender, code, router, receiver, on_datagram=recorder.on_datagram):
            recorder.on_shown(shown)
            note_logs()
            on_progress(shown.frame + 1)
            if stop.is_set():
                sender.cut_short()
        note_logs()
        sent.add("counts", asdict(sender.counts))
        routed.add("counts", asdict(router.counts))
        routed.add("losses", pattern_text(router.recording()))
