"""A receiver that works ahead in its spare time, against one that never does."""

from random import Random

import pytest

from framemend.common.wire import messages
from framemend.receiver.core import Receiver
from framemend.receiver.decoding.closed_loop import ClosedLoop
from support import flat, trial


def arrivals(sent, seed, loss=0.15):
    random, fps = Random(seed), float(sent.stream.source.format.fps)
    return [
        ((frame.coded.number + index / len(frame.datagrams)) / fps, datagram)
        for frame in sent.frames
        for index, datagram in enumerate(frame.datagrams)
        if random.random() > loss or frame.coded.number == len(sent.frames) - 1
    ]


def receive(sent, arrivals, spare_time=lambda: False):
    """What is shown and when, and the receiver's counts."""
    receiver, shown = Receiver(sent.stream.scenario), []
    receiver.receive(0, messages.pack(sent.stream.session.model_copy(update={"frame": 0})))
    for now, datagram in sorted(arrivals):
        shown += [(now, s.lost_share, flat(s.picture)) for s in receiver.poll(now)]
        receiver.receive(now, datagram)
        shown += [(now, s.lost_share, flat(s.picture)) for s in receiver.poll(now)]
        while spare_time() and receiver.playback.work_ahead():
            pass
    shown += [(None, s.lost_share, flat(s.picture)) for s in receiver.finish()]
    return shown, receiver.counts


@pytest.mark.parametrize("scheme", ["plain", "mdc-amhc", "mdc-ecdh", "mdc-pixel", "qim", "auto"])
def test_working_ahead_changes_no_picture_and_no_time(scheme):
    sent = trial(scheme=scheme, sender__gop=10, sender__packet_bytes=500, source__frames=24)
    came, random = arrivals(sent, 1, 0.3), Random(2)
    expected = receive(sent, came)
    assert any(lost for _, lost, _ in expected[0])
    assert receive(sent, came, lambda: True) == expected
    assert receive(sent, came, lambda: random.random() < 0.3) == expected


def test_frames_are_mended_well_before_they_are_due(monkeypatch):
    sent, leads, show = trial(scheme="mdc-amhc", sender__packet_bytes=200), [], ClosedLoop.show
    receiver = Receiver(sent.stream.scenario)

    def timed(self, frame):
        leads.append(receiver.transport.clock.due(frame) - now)
        return show(self, frame)

    monkeypatch.setattr(ClosedLoop, "show", timed)
    receiver.receive(0, messages.pack(sent.stream.session.model_copy(update={"frame": 0})))
    for now, datagram in arrivals(sent, 1):
        receiver.receive(now, datagram)
        list(receiver.poll(now))
        while receiver.playback.work_ahead():
            pass
    assert len(leads) > 30
    assert sorted(leads)[len(leads) // 10] > 0.03


@pytest.mark.parametrize("scheme", ["copy", "mdc-amhc"])
@pytest.mark.parametrize("held_up_s", [0.04, 0.08, 0.11, 0.2])
def test_a_straggler_counts_just_as_if_nothing_had_been_done_early(scheme, held_up_s):
    sent = trial(scheme=scheme, sender__packet_bytes=200, sender__qp=18, source__frames=20)
    straggler = sent.frames[9].datagrams[0]
    came = [(at + held_up_s * (data == straggler), data) for at, data in arrivals(sent, 1, 0)]
    shown, counts = receive(sent, came, lambda: True)
    assert (shown, counts) == receive(sent, came)
    assert counts.late == any(lost for _, lost, _ in shown) == (held_up_s > 0.11)
