"""The three cores in one process, on a clock that jumps from one deadline to the next."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from ...common.codecs import BLOCK_CODECS
from ...common.errors import BadInput, FramemendError
from ...common.patterns import pattern_text
from ...common.picture import Picture
from ...common.settings.layers import changed, resolve
from ...common.settings.scenario import Scenario, framing_of
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...router.network import Network
from ...sender.halves import sender_for
from ...sender.interface import Code, CodedFrame, replaying
from ...sender.stream import Stream
from ...sender.transport.core import Sender
from .journal import Journal
from .recorder import Recorder, Screen

_BATCH_FRAMES = 30
_OVERDUE_S = 10.0  # as long as a live receiver waits in silence
_MAX_HANDSHAKE_S = 3600.0  # a sender tries once a minute while a receiver says that it prepares
_MAX_IDLE_TURNS = 2_000_000  # over ten times what the longest delays take at 1000 frames a second


class _Bound:
    """Ends a run that gets nowhere. On a virtual clock, nobody else would notice."""

    def __init__(self, sender: Sender, receiver: Receiver) -> None:
        self._sender, self._receiver = sender, receiver
        self._progress, self._idle_turns = -1, 0

    def check(self, now: float) -> None:
        sender, receiver = self._sender, self._receiver
        if refusal := receiver.transport.refusal:
            raise BadInput(f"the receiver cannot use the stream: {refusal}")
        if sender.handshake.started_at is None and now > _MAX_HANDSHAKE_S:
            raise FramemendError("the receiver never accepted the stream")
        # Each of these has an end, unlike reports, requests and handshakes.
        progress = sender.counts.frames + sender.counts.media_packets + receiver.counts.originals
        self._idle_turns = self._idle_turns + 1 if progress == self._progress else 0
        self._progress = progress
        if self._idle_turns > _MAX_IDLE_TURNS:
            raise FramemendError(f"the run got no further after {now:.1f} s of virtual time")


def _ignore(now: float, datagram: bytes) -> None:
    pass


def simulate(
    sender: Sender,
    code: Code,
    router: Network,
    receiver: Receiver,
    *,
    on_datagram: Callable[[float, bytes], None] = _ignore,
) -> Iterator[Shown]:
    """Yield what the receiver shows, until the last packet has arrived or been dropped."""
    now, replies, transport = 0.0, router.way_back(), receiver.transport
    # Taking turns frame by frame, the two ends keep pushing each other out of the CPU's cache.
    batch = range(1 if sender.listens else _BATCH_FRAMES)
    bound = _Bound(sender, receiver)
    while now < math.inf:
        bound.check(now)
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
        # The word that the stream has ended may have been lost, or wait in a queue for hours.
        if sender.done and not transport.done:
            overdue = now > transport.clock.due(sender.counts.frames) + _OVERDUE_S
            if overdue or router.deadline == math.inf:
                transport.end_at(sender.counts.frames)


def replay(receiver: Receiver, arrivals: Iterable[tuple[float, bytes]]) -> Iterator[Shown]:
    """Yield what the receiver shows of datagrams that came at these times."""
    for now, datagram in arrivals:
        yield from receiver.poll(now)
        receiver.receive(now, datagram)
    yield from receiver.finish()


def without_loss(stream: Stream, frames: Iterable[CodedFrame]) -> Iterator[Picture]:
    """Yield what a receiver shows of these frames over a perfect link. It leaves a watermark
    unread."""
    perfect = resolve({})
    keys = stream.session.keys | {"mark.kind": "none", "mark.carries": "self"}
    limits: list[str] = ["receiver.delay_ms", "sender.lookahead_ms", "sender.peak_kbps"]
    unhurried = changed(stream.scenario, dict.fromkeys(limits))
    one_link = changed(unhurried, {"sender.scheduler": "first"})
    sender = sender_for(one_link, stream.session.model_copy(update={"keys": keys}))
    code = replaying(frames)
    return (s.picture for s in simulate(sender, code, Network(perfect), Receiver(perfect)))


def still_as_sent(stream: Stream) -> Picture:
    """Return a still as a perfect link would deliver it. A block codec's packets, of which a photo
    has many, are passed over."""
    scenario, video, coded = stream.scenario, stream.source.format, stream.coded_still
    assert coded and scenario.sender.codec
    if not scenario.sender.codes_blocks:
        return next(without_loss(stream, [coded]))
    kind = BLOCK_CODECS[scenario.sender.codec]
    codec = kind(scenario.edge, framing_of(scenario), video, stream.session.parameter_sets)
    return codec.decode(coded.slices).picture.cropped(video.width, video.height)


def drive(
    scenario: Scenario,
    sender: Sender,
    code: Code,
    spool: Path,
    stop: threading.Event,
    on_progress: Callable[[int], None],
    screen: Screen | None = None,
    *,
    keep_datagrams: bool = False,
) -> None:
    """Carry out one run on the virtual clock, and write what it sees into `spool`.

    A `screen` takes the pictures in place of their file, and the datagrams are then kept only if
    that is asked for.
    """
    router, receiver = Network(scenario, record=True, metered=True), Receiver(scenario)
    with (
        closing(Recorder(spool, receiver, screen)) as recorder,
        closing(Journal(spool, "sender")) as sent,
        closing(Journal(spool, "router")) as routed,
    ):

        def note_logs() -> None:
            sent.take("frame", sender.log)
            routed.take("link", router.take_rows())

        on_datagram = recorder.on_datagram if keep_datagrams or not screen else _ignore
        for shown in simulate(sender, code, router, receiver, on_datagram=on_datagram):
            recorder.on_shown(shown)
            note_logs()
            on_progress(shown.frame + 1)
            if stop.is_set():
                sender.cut_short()
        note_logs()
        sent.add("counts", asdict(sender.counts))
        routed.add("counts", asdict(router.counts))
        routed.add("losses", pattern_text(router.recording()))
