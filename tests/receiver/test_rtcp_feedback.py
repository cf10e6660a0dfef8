import math

import pytest

from framemend import scenarios
from framemend.common.udp import Address
from framemend.common.wire import rtcp, rtp
from framemend.receiver.interface import Progress
from framemend.receiver.transport.clock import PlayoutClock
from framemend.receiver.transport.counts import PacketForm, ReceiverCounts
from framemend.receiver.transport.eagerness import Eager, LikeWebrtc
from framemend.receiver.transport.key_frames import Concealing, Freezing
from framemend.receiver.transport.nack import NackGenerator, Usefulness
from framemend.receiver.transport.peer import Peer
from framemend.receiver.transport.rtcp_feedback import RtcpFeedback, Terms
from framemend.receiver.transport.sequences import Sources

SSRC = 7


def clock():
    return PlayoutClock(delay_s=0.15, interval_s=1 / 30, start=0.0)


def packet(sequence):
    return rtp.Packet(SSRC, sequence, 0, False, None, b"\x41")


def damaged(frame):
    return Progress(frame, False, None, fresh=False)


def one_missing(eagerness, usefulness=Usefulness.UNTIL_INTACT):
    sources = Sources(may_restart=False)
    sources.expect(0.0, {SSRC: 5})
    sources.by_ssrc[SSRC].add_gap(0.0, 5, since=0.0, frame=0)
    return NackGenerator(sources, clock(), eagerness, usefulness)


def test_webrtc_asks_once_a_round_trip_and_ten_times_at_most():
    nacks = one_missing(LikeWebrtc())
    nacks.round_trip_s = 0.05
    asked_ms = [ms for ms in range(0, 2000, 20) if nacks.ask(ms / 1000, 1).nacks]
    assert asked_ms == list(range(0, 600, 60))
    assert not nacks.any_missing


def test_eager_asks_at_every_tick_until_the_packet_is_too_old():
    nacks = one_missing(Eager())
    asked_ms = [ms for ms in range(0, 2000, 10) if nacks.ask(ms / 1000, 1).nacks]
    assert asked_ms == list(range(0, 1270, 10))  # 1 s, two round trips and two frames


@pytest.mark.parametrize(
    ("usefulness", "still_wanted"),
    [(Usefulness.UNTIL_SHOWN, False), (Usefulness.UNTIL_INTACT, True)],
)
def test_only_late_repair_wants_a_packet_after_its_frame_is_shown(usefulness, still_wanted):
    nacks = one_missing(LikeWebrtc(), usefulness)
    nacks.on_shown(damaged(0))
    assert nacks.any_missing == still_wanted


@pytest.mark.parametrize(
    ("rule", "first_frame"),
    [
        (Freezing(), 24),
        (Concealing(clock(), late_repair=True, paced=False), 6),
        (Concealing(clock(), late_repair=False, paced=False), 0),
    ],
)
def test_damage_calls_for_a_key_frame_after_3_s_frozen_or_0_7_s_unrepaired(rule, first_frame):
    beyond = (frame for frame in range(40) if rule.is_beyond_repair(frame / 8, damaged(frame)))
    assert next(beyond) == first_frame


def test_a_gap_is_asked_for_at_once_behind_a_report_and_nothing_follows_bye():
    outbox = []
    feedback = RtcpFeedback(
        Peer(outbox, ReceiverCounts()),
        clock(),
        Sources(may_restart=False),
        scenarios.load(None, {"scheme": "nack"}).receiver,
        Terms(retransmits=True, usefulness=Usefulness.UNTIL_INTACT),
    )
    for sequence in (10, 13):
        feedback.on_media(0.0, packet(sequence), 0, PacketForm.ORIGINAL)
    assert feedback.deadline == 0.0
    feedback.poll(0.0, stream_done=False)
    parts = rtcp.parse(outbox.pop()[0])
    assert isinstance(parts[0], rtcp.ReceiverReport)
    assert list(parts[-1].sequences) == [11, 12]

    feedback.poll(0.01, stream_done=True)
    assert isinstance(rtcp.parse(outbox.pop()[0])[-1], rtcp.Bye)
    feedback.on_media(0.02, packet(20), 0, PacketForm.ORIGINAL)
    feedback.poll(0.02, stream_done=True)
    assert (outbox, feedback.deadline) == ([], math.inf)


def test_another_address_is_heard_only_after_the_sender_has_been_silent():
    peer = Peer([], ReceiverCounts())
    peer.heard(1.0, Address("127.0.0.1", 5004))
    assert not peer.may_move(1.29, None)
    assert peer.may_move(1.31, None)
