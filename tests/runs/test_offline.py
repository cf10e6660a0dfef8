"""Every run on the virtual clock ends, whatever its parts do."""

import pytest

from framemend import scenarios
from framemend.receiver.core import Receiver
from framemend.receiver.decoding.playback import Playback
from framemend.receiver.interface import Answer
from framemend.router.network import Network
from framemend.runs.drive import offline
from framemend.sender.stream import Stream
from support import small

pytestmark = pytest.mark.timeout(60)


def simulate(scenario, router=Network):
    stream = Stream(scenario)
    ends = router(stream.scenario), Receiver(stream.scenario)
    return list(offline.simulate(stream.sender(), stream.coder(), *ends))


@pytest.mark.parametrize(("reason", "words"), [("no such fill", "no such fill"), (None, "never")])
def test_a_receiver_that_refuses_the_stream_ends_the_run(monkeypatch, reason, words):
    monkeypatch.setattr(Playback, "_open", lambda *_: Answer(False, reason))
    monkeypatch.setattr(offline, "_MAX_HANDSHAKE_S", 30)
    with pytest.raises(scenarios.FramemendError, match=words):
        simulate(small(source__frames=2))


def test_a_part_that_holds_the_clock_still_ends_the_run(monkeypatch):
    class Stuck(Network):
        deadline = 0.05

    monkeypatch.setattr(offline, "_MAX_IDLE_TURNS", 1000)
    with pytest.raises(scenarios.FramemendError, match="no further"):
        simulate(small(source__frames=5), Stuck)


def test_no_frames_are_shown_while_the_streams_end_waits_in_an_endless_queue():
    link = {"channel__rate_kbps": 1, "channel__priorities": False, "channel__queue_packets": 10**6}
    shown = simulate(small(sender__qp=10, **link))
    assert len(shown) < 40 + 11 * 30  # its bytes take a quarter of an hour
