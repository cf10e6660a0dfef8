"""The three cores in one process, on a clock that jumps from one deadline to the next."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from itertools import islice
from pathlib import Path

from ...common.layers import resolve
from ...common.picture import Picture
from ...common.settings import Scenario
from ...receiver.core import Receiver
from ...receiver.mender import Shown
from ...router.core import Router
from ...sender.coder import CodedFrame
from ...sender.core import Sender
from ...sender.stream import Stream
from .journal import Journal
from .recorder import Recorder

_BATCH_FRAMES = 30


def simulate(
    sender: Sender,
    frames: Iterator[CodedFrame],
    router: Router,
    receiver: Receiver,
    *,
    on_datagram: Callable[[float, bytes], None] = lambda now, datagram: None,
) -> Iterator[Shown]:
    """Runs until the last packet has arrived or been dropped."""
    now, replies = 0.0, Router(receiver.scenario, table="reply")
    if not sender.listens:
        frames = _in_batches(frames)
    while now < math.inf:
        while sender.wants_frame:
            sender.add_frame(next(frames, None))
        for datagram in sender.poll(now):
            router.receive(now, datagram)
        for parcel in router.poll(now):
            datagram = parcel.datagram
            if now >= receiver.deadline:
                yield from receiver.poll(now)
            on_datagram(now, datagram)
            if reply := receiver.receive(now, datagram):
                replies.receive(now, reply)
        yield from receiver.poll(now)
        while receiver.reports:
            replies.receive(now, receiver.reports.pop(0))
        if now >= replies.deadline:
            for parcel in replies.poll(now):
                sender.receive(now, parcel.datagram)
        if not sender.wants_frame:
            now = max(
                now, min(sender.deadline, router.deadline, replies.deadline, receiver.deadline)
            )


def _in_batches(frames: Iterator[CodedFrame]) -> Iterator[CodedFrame]:
    """Taking turns frame by frame, the two ends keep pushing each other out of the CPU's cache."""
    while batch := list(islice(frames, _BATCH_FRAMES)):
        yield from batch


def replay(receiver: Receiver, arrivals: Iterable[tuple[float, bytes]]) -> Iterator[Shown]:
    """What it shows of datagrams that came at these times."""
    for now, datagram in arrivals:
        yield from receiver.poll(now)
        receiver.receive(now, datagram)
    yield from receiver.finish()


def without_loss(stream: Stream, frames: Iterator[CodedFrame]) -> Iterator[Picture]:
    """What a receiver shows of these frames over a perfect link. It leaves any mark unread."""
    perfect = resolve({})
    keys = stream.session.keys | {"mark.kind": "none", "mark.carries": "self"}
    sender = Sender(stream.session.model_copy(update={"keys": keys}), perfect.receiver.delay_ms)
    return (s.picture for s in simulate(sender, frames, Router(perfect), Receiver(perfect)))


def drive(
    scenario: Scenario,
    sender: Sender,
    frames: Iterator[CodedFrame],
    spool: Path,
    stop: threading.Event,
    on_progress: Callable[[int], None],
) -> None:
    router, receiver = Router(scenario, record=True), Receiver(scenario)
    with closing(Recorder(spool, receiver)) as recorder:
        for shown in simulate(sender, frames, router, receiver, on_datagram=recorder.on_datagram):
            recorder.on_shown(shown)
            on_progress(shown.frame + 1)
            if stop.is_set():
                sender.cut_short()
    with closing(Journal(spool, "sender")) as journal:
        for frame in sender.log:
            journal.add("frame", frame._asdict())
        journal.add("counts", asdict(sender.counts))
    with closing(Journal(spool, "router")) as journal:
        journal.add("counts", asdict(router.counts))
        journal.add("losses", router.recording())
