"""The timeline of one lost packet in docs/architecture.md."""

import pytest

from framemend import scenarios
from framemend.common.wire import messages, rtcp, rtp
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.stream import Stream
from support import flat, frame_bytes, stock_decode

KEYS = {
    "scheme": "auto",
    "source.path": "carphone",
    "source.fps": 25,
    "source.frames": 60,
    "sender.wire_kbps": 800,
    "channel.delay_ms": 100,
    "receiver.delay_ms": 150,
}
FRAME, CAPTURED_S = 50, 2.0


def frame_of(datagram):
    if messages.is_message(datagram) or rtcp.is_rtcp(datagram):
        return None
    return rtp.Packet.parse(datagram).extension.frame


def test_one_copy_after_a_round_trip_makes_the_third_frame_exact():
    stream = Stream(scenarios.load(None, KEYS))
    sender, router = stream.sender(), Network(stream.scenario)
    forward, hear = router.receive, sender.receive
    sent, sent_ms, nacks_ms = [], [], []

    def ms(now):
        return (now - sender.handshake.started_at - CAPTURED_S) * 1000

    def lose_the_second(now, datagram):
        sent.append(datagram)
        if frame_of(datagram) == FRAME:
            sent_ms.append(ms(now))
            if len(sent_ms) == 2:
                return
        forward(now, datagram)

    def note_nacks(now, datagram):
        if rtcp.is_rtcp(datagram) and any(isinstance(p, rtcp.Nack) for p in rtcp.parse(datagram)):
            nacks_ms.append(ms(now))
        hear(now, datagram)

    router.receive, sender.receive = lose_the_second, note_nacks
    shown = list(simulate(sender, stream.coder(), router, Receiver(stream.scenario)))

    *originals_ms, copy_ms = sent_ms
    assert max(originals_ms) < 20
    assert copy_ms == pytest.approx(originals_ms[2] + 200) == nacks_ms[0]
    assert nacks_ms[1] == pytest.approx(nacks_ms[0] + 10) and len(nacks_ms) >= 20
    assert [each.frame for each in shown if each.lost_share] == [FRAME]
    pairs = zip(shown, stock_decode(sent), strict=True)
    assert [s.frame for s, f in pairs if flat(s.picture) != frame_bytes(f)] == [FRAME, FRAME + 1]
