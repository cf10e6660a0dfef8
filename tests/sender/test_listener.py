"""`auto`'s rules, each on made-up reports. There is no codec, receiver or clock here."""

from random import Random

import pytest

from framemend.common.wire import rtcp, rtp
from framemend.sender.auto.listener import Listener
from framemend.sender.auto.measure import LossPattern, PathMeasure
from framemend.sender.transport.policy import Report, Steering
from framemend.sender.transport.reports import RoundTrip
from framemend.sender.transport.retransmit import Sent

SSRC, FPS, PACKET_BYTES = 7, 25, 1200
GAP_S = 0.005  # between packets
ONE_WAY = Steering(gop=12)


class Wire:
    """Sends a packet every `GAP_S`, and every copy that the listener asks for, with no quota."""

    def __init__(self, round_trip_s, delay_s=0.15, pixels=640 * 480):
        self.listener = Listener(ONE_WAY, FPS, delay_s, PACKET_BYTES, pixels)
        self.round_trip = RoundTrip()
        self.round_trip.add(round_trip_s)
        self.packets = []
        self.lost = 0

    def send(self, count, kind=rtp.MEDIA, key=False):
        """Returns the new packets."""
        for _ in range(count):
            number = len(self.packets)
            extension = rtp.Extension(rtp.PRIORITY_OTHER, number // 8, 0, 0, 1, key=key, kind=kind)
            packet = rtp.Packet(SSRC, number, 0, False, extension, b"")
            sent = Sent(packet, PACKET_BYTES, first_at=number * GAP_S, last_at=number * GAP_S)
            self.packets.append(sent)
            self.listener.on_sent(sent)
        return self.packets[-count:]

    def arrival_of(self, number):
        """When a report that left as this packet arrived is back at the sender."""
        return number * GAP_S + self.round_trip.seconds

    def report(self, now, highest, nacked=(), delivered_until=None):
        block = rtcp.Reception(SSRC, 0, self.lost, highest, 0, 0, 0)
        asked = [self.packets[number] for number in nacked]
        response = self.listener.respond(
            Report(now, self.round_trip, asked, block, delivered_until)
        )
        for sent in response.resend:
            sent.last_at = now
            sent.copies += 1
        return response

    def resent(self, *report, **more):
        return [sent.packet.sequence for sent in self.report(*report, **more).resend]

    def live_through(self, *, runs, lost, then_arrive):
        """So that it learns the path: each run is of losses, and then of packets that arrive."""
        for _ in range(runs):
            first = len(self.packets)
            self.send(lost + then_arrive)
            self.lost += lost
            newest = len(self.packets) - 1
            self.report(self.arrival_of(newest), newest, range(first, first + lost))
        return len(self.packets) - 1


def test_a_nacked_packet_goes_again_but_not_while_its_copy_is_on_its_way():
    wire = Wire(round_trip_s=0.2)
    wire.send(3)
    first = wire.arrival_of(2)
    assert wire.resent(first, highest=2, nacked=[1]) == [1]
    assert wire.resent(first + 0.19, highest=2, nacked=[1]) == []
    assert wire.resent(first + 0.21, highest=2, nacked=[1]) == [1]


def test_an_overdue_packet_goes_again_with_no_nack():
    wire = Wire(round_trip_s=0.1)
    wire.send(3)
    assert wire.resent(wire.arrival_of(1), highest=1) == []
    assert wire.resent(wire.arrival_of(2) + 0.01, highest=1) == [2]


def test_while_the_link_queues_only_a_nack_counts():
    wire = Wire(round_trip_s=0.1)
    wire.send(5)
    assert wire.resent(0.5, highest=2, nacked=[1], delivered_until=2 * GAP_S) == [1]


def test_a_packet_that_came_late_makes_it_more_patient():
    def resent_after(late_s):
        wire = Wire(round_trip_s=0.1)
        wire.send(2)
        wire.report(wire.arrival_of(1) + late_s, highest=0, delivered_until=0)
        wire.report(wire.arrival_of(1) + late_s, highest=1)
        wire.send(10)
        return wire.resent(wire.arrival_of(11) + 0.01, highest=10)

    assert resent_after(late_s=0) == [11]
    assert resent_after(late_s=0.03) == []


def test_into_an_outage_it_sends_probes_and_holds_new_packets():
    wire = Wire(round_trip_s=0.02)
    newest = wire.live_through(runs=10, lost=20, then_arrive=100)
    wire.send(4)
    now = wire.arrival_of(newest + 4) + 0.01
    response = wire.report(now, highest=newest)
    assert (list(response.resend), response.probe) == ([], True)
    assert now < response.hold_until < now + 0.05


def test_where_no_copy_is_in_time_it_resends_to_the_likely_end_of_an_outage():
    def resent(lost):
        wire = Wire(round_trip_s=0.2)
        newest = wire.live_through(runs=20, lost=lost, then_arrive=200)
        wire.send(30)
        numbers = wire.resent(wire.arrival_of(newest + 1) + 0.004, highest=newest)
        return [number - newest for number in numbers]

    assert resent(lost=1) == [1]
    in_outages = resent(lost=11)  # of 50 ms, which is 10 packets
    assert in_outages[:10] == list(range(1, 11)) and len(in_outages) < 15


@pytest.mark.parametrize(("lost", "copies"), [(1, 2), (11, 1)], ids=["scattered", "outages"])
def test_the_last_copy_that_can_be_in_time_goes_twice_under_scattered_loss(lost, copies):
    wire = Wire(round_trip_s=0.06)
    first = wire.live_through(runs=20, lost=lost, then_arrive=50) + 1
    wire.send(2)
    now = wire.arrival_of(first + 1)
    assert wire.resent(now, highest=first + 1, nacked=[first]) == [first]
    assert wire.resent(now + 0.07, highest=first + 1, nacked=[first]) == [first] * copies


@pytest.mark.parametrize(
    ("round_trip_s", "lost", "then_arrive", "least", "most"),
    [
        (0.2, 1, 4, 0.3, 0.45),  # well over the loss of 0.2
        (0.03, 1, 4, 0, 0),  # copies are in time
        (0.2, 1, 1000, 0, 0),  # losses are rare
        (0.2, 20, 180, 0, 0),  # outages take most of the time that FEC has
        (0.6, 4, 16, 0.35, 0.7),  # short ones do not, and a copy takes long
    ],
)
def test_fec_is_for_losses_that_it_can_span_and_copies_miss(
    round_trip_s, lost, then_arrive, least, most
):
    wire = Wire(round_trip_s)
    newest = wire.live_through(runs=60, lost=lost, then_arrive=then_arrive)
    steering = wire.listener.steer(round(newest * GAP_S * FPS))
    assert least <= steering.fec.share <= most


@pytest.mark.parametrize("loss", [0.05, 0.3, 0.4])
@pytest.mark.parametrize("gap_s", [0.002, 0.033])
def test_independent_loss_is_seldom_taken_for_outages_at_any_rate(loss, gap_s):
    chance, path, trip, patterns, lost = Random(1), PathMeasure(), RoundTrip(), [], 0
    for number in range(4000):
        extension = rtp.Extension(rtp.PRIORITY_OTHER, number, 0, 0, 1, key=False, kind=rtp.MEDIA)
        now = number * gap_s
        sent = Sent(rtp.Packet(SSRC, number, 0, False, extension, b""), PACKET_BYTES, now, now)
        path.on_sent(sent)
        nacked = [sent] if chance.random() < loss else []
        lost += len(nacked)
        path.hear(Report(now, trip, nacked, rtcp.Reception(SSRC, 0, lost, number, 0, 0, 0)))
        patterns.append(path.pattern)
    assert patterns[200:].count(LossPattern.OUTAGES) < 0.15 * len(patterns)


def test_what_fec_on_its_way_will_rebuild_is_not_sent_again():
    def resent(fec_packets):
        wire = Wire(round_trip_s=0.2)
        newest = wire.live_through(runs=200, lost=1, then_arrive=4)
        wire.listener.steer(round(newest * GAP_S * FPS))
        wire.send(2)
        wire.send(fec_packets, kind=rtp.FEC)
        return wire.resent(wire.arrival_of(newest + 2), highest=newest + 2, nacked=[newest + 1])

    assert len(resent(fec_packets=1)) == 1  # which may be lost itself
    assert resent(fec_packets=3) == []


@pytest.mark.parametrize(
    ("round_trip_s", "nacked", "queues", "copies"),
    [
        (0.2, [1, 3, 4, 6, 8, 9, 11, 13, 15, 16], False, 3),
        (0.2, [1, 4, 8, 11, 15], False, 2),
        (0.2, [1], False, 1),  # the loss is light
        (0.2, range(1, 11), False, 1),  # an outage would take them all
        (0.2, [1, 4, 8, 11, 15], True, 1),  # the link has no room for them
        (0.02, [1, 4, 8, 11, 15], False, 1),  # there is time to try again
    ],
)
def test_what_left_before_the_first_report_goes_more_often_the_more_of_it_was_lost(
    round_trip_s, nacked, queues, copies
):
    wire = Wire(round_trip_s, delay_s=0.2)
    wire.send(18)
    wire.lost = len(nacked)
    until = 17 * GAP_S if queues else None
    resent = wire.resent(wire.arrival_of(17), highest=17, nacked=nacked, delivered_until=until)
    assert sorted(resent) == sorted([*nacked] * copies)


def test_what_left_after_the_first_report_goes_once():
    wire = Wire(round_trip_s=0.2)
    first = wire.live_through(runs=20, lost=1, then_arrive=2) + 1
    wire.send(2)
    assert wire.resent(wire.arrival_of(first + 1), highest=first + 1, nacked=[first]) == [first]


@pytest.mark.parametrize("first", [0, 65_530, 65_536])
@pytest.mark.parametrize(("now", "loss"), [(0.2, 12 / 40), (5.0, 0.1)], ids=["prompt", "late"])
def test_the_first_block_counts_unless_the_receiver_may_have_joined_late(first, now, loss):
    path = PathMeasure()
    for number in range(first, first + 20):
        extension = rtp.Extension(rtp.PRIORITY_OTHER, 0, 0, 0, 1, key=True, kind=rtp.MEDIA)
        path.on_sent(Sent(rtp.Packet(SSRC, number, 0, False, extension, b""), PACKET_BYTES, 0, 0))
    block = rtcp.Reception(SSRC, 0, 10, first % rtp.SEQUENCE_SPAN + 19, 0, 0, 0)
    path.hear(Report(now, RoundTrip(), [], block))
    assert path.loss == pytest.approx(loss)  # the prior is 2 of 20


@pytest.mark.parametrize(("round_trip_s", "has_fec"), [(0.2, True), (0.02, False)])
def test_fec_does_not_wait_for_a_sender_report_to_get_through(round_trip_s, has_fec):
    wire = Wire(round_trip_s)
    wire.send(18)
    now, wire.round_trip, wire.lost = wire.arrival_of(17), RoundTrip(), 5
    wire.report(now, highest=17, nacked=[1, 4, 8, 11, 15])
    assert bool(wire.listener.steer(round(now * FPS)).fec.share) == has_fec


@pytest.mark.parametrize(
    ("delay_s", "lost", "then_arrive", "is_small"),
    [(0.06, 1, 2, True), (0.06, 1, 9, False), (0.06, 4, 8, False), (0.15, 1, 2, False)],
    ids=["few packets", "light loss", "outages", "many packets"],
)
def test_heavy_scattered_loss_of_few_packets_gets_small_ones(delay_s, lost, then_arrive, is_small):
    wire = Wire(round_trip_s=0.4, delay_s=delay_s)
    newest = wire.live_through(runs=100, lost=lost, then_arrive=then_arrive)
    fec = wire.listener.steer(round(newest * GAP_S * FPS)).fec
    assert fec.share and (fec.packet_bytes < PACKET_BYTES) == is_small


def test_fec_leaves_the_picture_most_of_what_arrives():
    wire = Wire(round_trip_s=0.4, delay_s=0.06, pixels=176 * 144)
    newest = wire.live_through(runs=100, lost=1, then_arrive=2)
    share = wire.listener.steer(round(newest * GAP_S * FPS)).fec.share
    assert 0.5 < (1 - share) / (2 / 3) < 0.8


def test_with_no_reports_it_falls_back_to_one_way_from_a_key_frame():
    wire = Wire(round_trip_s=0.1)
    steerings = [wire.listener.steer(frame) for frame in range(FPS)]
    assert [frame for frame, each in enumerate(steerings) if each.key] == [11]  # after 0.4 s
    assert steerings[-1] == ONE_WAY._replace(unheard=True)
    wire.send(1)
    wire.report(1.0, highest=0)
    assert not wire.listener.steer(FPS).unheard


@pytest.mark.parametrize(("late_s", "has_fec"), [(0, False), (0.1, True)])
def test_jitter_that_leaves_no_time_for_a_copy_brings_fec(late_s, has_fec):
    wire = Wire(round_trip_s=0.03)
    newest = wire.live_through(runs=60, lost=1, then_arrive=4)
    wire.send(1)
    now = wire.arrival_of(newest + 1) + late_s
    wire.report(now, newest, delivered_until=0)
    wire.report(now, newest + 1)
    wire.report(now, newest + 1)
    assert bool(wire.listener.steer(round(now * FPS)).fec.share) == has_fec
