import pytest

from framemend.common.wire import messages, rtp
from support import trial


@pytest.fixture
def sender():
    sent = trial(source__frames=3, source__fps=25, sender__qp=10)
    sender = sent.stream.sender()
    for frame in [*sent.coded, None]:
        sender.add_frame(frame)
    return sender


def test_packets_are_spread_over_their_frames_interval(sender):
    sender.receive(5, messages.pack(messages.Ready()))
    times = {0: [], 1: [], 2: []}
    while not sender.done:
        now = sender.deadline
        for data in sender.poll(now):
            if not messages.is_message(data):
                times[rtp.Packet.parse(data).extension.frame].append(now)
    for frame, moments in times.items():
        assert len(set(moments)) == len(moments) > 3
        assert moments[0] == pytest.approx(5 + frame / 25)
        assert 0.02 < moments[-1] - moments[0] < 0.04


def test_it_waits_while_refused_and_starts_for_a_listener_that_never_answers(sender):
    for now in range(30):
        assert all(map(messages.is_message, sender.poll(now)))
        sender.receive(now, messages.pack(messages.Nobody()))
    assert sender.handshake.started_at is None
    for now in range(30, 34):
        sender.poll(now)
    assert (sender.handshake.started_at, sender.handshake.answered) == (32, False)


def test_it_waits_for_a_receiver_that_is_preparing_but_not_for_ever(sender):
    sender.poll(0)
    sender.receive(0, messages.pack(messages.Preparing()))
    assert not any(sender.poll(now) for now in range(30))
    assert messages.is_message(*sender.poll(100))
    assert sender.handshake.started_at is None


def test_it_knows_when_its_lead_of_coded_frames_is_running_out():
    sent = trial(source__fps=25)
    sender, behind = sent.stream.sender(), []
    for frame in sent.coded[:25]:
        sender.add_frame(frame)
    sender.receive(0, messages.pack(messages.Ready()))
    for now in (0, 0.4, 0.6):
        sender.poll(now)
        behind.append(sender.falling_behind)
    assert behind == [False, False, True]
