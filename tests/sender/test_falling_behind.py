"""A live sender whose coding is too slow."""

import numpy as np
import pytest

from framemend.receiver.core import Receiver
from framemend.sender.source import open_source
from framemend.sender.stream import Stream
from support import small


@pytest.mark.parametrize("scheme", ["plain", "mdc-amhc", "auto"])
def test_a_sender_that_falls_behind_drops_frames_and_the_rest_stay_exact(scheme):
    """Coding takes a frame and a half, on a virtual clock."""
    scenario = small(scheme=scheme, source__path="-", sender__wire_kbps=300)
    stream = Stream(scenario, open_source(small()))
    sender, code, receiver = stream.sender(), stream.coder(), Receiver(scenario)
    coding, ready_at, coded, shown = False, 0.0, [], []
    for now in np.arange(0, 2.5, 0.002):
        if coding and now >= ready_at:
            coding = False
            sender.add_frame(coded[-1])
        if sender.wants_frame and not coding:
            coded.append(code(sender.request()))
            coding, ready_at = True, now + 0.05 * bool(coded[-1] and coded[-1].slices)
        for datagram in sender.poll(now):
            receiver.receive(now, datagram)
        shown += receiver.poll(now)
        while receiver.transport.outbox:
            sender.receive(now, receiver.transport.outbox.pop(0)[0])
    assert 10 <= sender.counts.frames_dropped <= 16
    assert receiver.counts.late == 0
    sent = [each for each in shown[:40] if coded[each.frame].slices]
    assert len(sent) == 40 - sender.counts.frames_dropped and all(each.intact for each in sent)
