"""The router's parts, each on its own."""

import pytest

from framemend import scenarios
from framemend.common.errors import FramemendError
from framemend.common.udp import Address
from framemend.common.wire import messages
from framemend.router.addresses import AddressCheck, Addresses
from framemend.router.classify import classify
from framemend.router.core import Router
from framemend.router.counts import MemoryCap
from framemend.router.ending import AfterOneStream, AfterOneStreamOrDeadSender, UntilStopped
from framemend.router.stream import StreamTracker, Traffic
from support import trial

HERE, THERE, FIRST, SECOND = (Address("127.0.0.1", port) for port in range(1, 5))
END = messages.pack(messages.End(ssrc=1, frames=1, packets=1, wire_bytes=1))


def packet(datagram, client=FIRST):
    return classify(datagram, client, "none", 0)


def session(frame=None):
    return messages.pack(trial().stream.session.model_copy(update={"frame": frame}))


def following(*datagrams):
    stream = StreamTracker(on_restart=lambda: None)
    for datagram in datagrams:
        stream.follow(0, packet(datagram))
    return stream


def test_the_first_to_send_one_of_our_messages_becomes_the_only_sender():
    check = AddressCheck(Addresses(HERE, THERE, first_only=True))
    sent = [(b"x", SECOND), (session(), FIRST), (session(), SECOND), (b"x", FIRST)]
    assert [check.admits(packet(*each)) for each in sent] == [False, True, False, True]


def test_a_full_memory_refuses_packets_until_one_leaves():
    memory, large = MemoryCap(cap_bytes=15_000), packet(bytes(10_000))
    assert [memory.reserve(large) for _ in range(3)] == [True, True, False]
    memory.release(large)
    assert memory.reserve(large)


def test_the_streams_clock_starts_after_its_handshake_whatever_came_before():
    restarts = []
    stream = StreamTracker(on_restart=lambda: restarts.append(True))
    assert stream.follow(1, packet(b"x", SECOND)) is Traffic.MEDIA
    assert stream.follow(2, packet(session())) is Traffic.HANDSHAKE
    assert stream.follow(3, packet(session(frame=0))) is Traffic.SIGNALLING
    assert stream.follow(4, packet(b"x", SECOND)) is Traffic.STRAY
    assert (stream.started_at, restarts) == (3, [True])


@pytest.mark.parametrize(("reply", "delay_s"), [({}, 0.3), ({"delay_ms": 20}, 0.02)])
def test_replies_follow_the_forward_delay_unless_they_have_their_own(reply, delay_s):
    channel = {"delay_ms": 100, "timeline": [{"at_s": 1, "delay_ms": 300}]}
    scenario = scenarios.load(None, {"channel": channel, "reply": reply})
    there = Router(scenario)
    back = Router(scenario, beside=there)
    there.receive(0, b"x")
    there.receive(2, b"x")
    back.receive(2, b"x")
    assert back.deadline == pytest.approx(2 + delay_s)


def test_a_router_ends_after_a_stream_only_by_a_rule_that_says_so():
    ended = following(session(frame=0), END)
    assert not UntilStopped().is_over(ended, 1000)
    assert not AfterOneStream(120).is_over(ended, 0.1)
    assert AfterOneStream(120).is_over(ended, 1)


def test_a_dead_sender_is_noticed_sooner_only_in_mid_stream():
    under_way = following(session(frame=0))
    assert not AfterOneStream(120).is_over(under_way, 20)
    assert not AfterOneStreamOrDeadSender(120).is_over(following(session()), 20)
    assert not AfterOneStreamOrDeadSender(120).is_over(under_way, 10)
    with pytest.raises(FramemendError, match="heard nothing for 15"):
        AfterOneStreamOrDeadSender(120).is_over(under_way, 20)
    with pytest.raises(FramemendError, match="heard nothing for 120 s"):
        AfterOneStream(120).is_over(under_way, 121)
