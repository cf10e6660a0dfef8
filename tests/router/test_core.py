import math
from statistics import mean, stdev

import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend import scenarios
from framemend.common.udp import Address
from framemend.common.wire import messages, rtp
from framemend.router.addresses import AddressCheck, Addresses
from framemend.router.core import Router
from support import datagrams_of, trial


def router(seed=1, **channel):
    return Router(scenarios.load(None, {"seed": seed, "channel": channel}))


def packet(number=0, priority=3, wire_bytes=1000, description=0, frame=100):
    extension = rtp.Extension(priority, frame, description, 0, 1)
    return rtp.Packet(1, number, 0, False, extension, bytes(wire_bytes - 56)).pack()


def carry(box, offers):
    """Each forwarded datagram with its time."""
    out = []
    for at, datagram in [*offers, (math.inf, None)]:
        while (now := box.deadline) <= at and now < math.inf:
            out += [(now, sent.datagram) for sent in box.poll(now)]
        if datagram is not None:
            box.receive(at, datagram)
    return out


def test_the_link_serves_by_priority_at_its_rate_and_then_delays():
    offers = [(0, packet(n, priority)) for n, priority in enumerate([3, 3, 2, 1, 2])]
    out = carry(router(rate_kbps=800, delay_ms=50), offers)
    assert [rtp.Packet.parse(data).sequence for _, data in out] == [0, 3, 2, 4, 1]
    assert [at for at, _ in out] == pytest.approx([0.06, 0.07, 0.08, 0.09, 0.10])


@pytest.mark.parametrize("top_share", [3, 1])
def test_an_overloaded_link_never_overflows_priority_1(top_share):
    box = router(rate_kbps=800, queue_packets=4)
    priorities = ([1] * top_share + [2, 3]) * 300
    out = carry(box, [(n * 0.004, packet(n, p)) for n, p in enumerate(priorities)])
    assert [rtp.Packet.parse(d).extension.priority_byte for _, d in out].count(1) == 300 * top_share
    assert set(box.counts.dropped["queue"]) == {"2", "3"}
    assert len(out) / out[-1][0] == pytest.approx(100)


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(1, 3), st.integers(60, 1500)), max_size=40),
    st.integers(1, 4),
)
def test_the_queues_agree_with_a_brute_force_model(arrivals, room):
    """At 8 kbit/s a byte takes a millisecond. No arrival falls on a whole one, so none ties."""
    now, offers = 0, []
    for number, (gap, priority, size) in enumerate(arrivals):
        now += gap * 50 + 0.01
        offers.append((now, number, priority, size))
    waiting, expected, free = [], [], 0
    for at, number, priority, size in [*offers, (math.inf, None, 0, 0)]:
        while waiting and free <= at:
            waiting.sort()
            expected.append(waiting[0][1])
            free += waiting.pop(0)[2]
        if priority == 1 or sum(entry[0] == priority for entry in waiting) < room:
            waiting.append((priority, number, size))
            free = max(free, at)

    box = router(rate_kbps=8, queue_packets=room)
    out = carry(box, [(at / 1000, packet(n, p, size)) for at, n, p, size in offers])
    assert [rtp.Packet.parse(data).sequence for _, data in out] == expected
    assert box.counts.drops("queue") == len(offers) - len(expected)


@given(st.lists(st.binary(max_size=40), max_size=20))
def test_any_datagram_is_forwarded_unchanged(datagrams):
    assert [data for _, data in carry(router(), [(0, data) for data in datagrams])] == datagrams


def test_total_loss_spares_signalling_and_the_first_frames():
    end = messages.pack(messages.End(ssrc=1, frames=1, packets=1, wire_bytes=1))
    sent = [packet(frame=0), packet(frame=1), packet(frame=2, priority=1), b"foreign", end]
    box = router(loss=1, spare_frames=2)
    assert {data for _, data in carry(box, [(0, data) for data in sent])} == {*sent[:2], end}
    assert box.counts.dropped == {"loss": {"1": 1, "3": 1}}


def survivors(box):
    out = carry(box, [(0, packet(n)) for n in range(500)])
    return {rtp.Packet.parse(data).sequence for _, data in out}


def test_the_seed_decides_the_losses():
    first, again, other = (survivors(router(seed=seed, loss=0.3)) for seed in (1, 1, 2))
    assert first == again != other


def test_the_address_check():
    here, there, friend = (Address("127.0.0.1", port) for port in (1, 2, 3))
    box = router()
    box.address_check = AddressCheck(Addresses(here, there, friend))
    for source in (friend, there, Address("127.0.0.1", 4), Address("127.0.0.2", 3)):
        box.receive(0, str(source).encode(), source)
    assert [(each.datagram, each.client) for each in box.poll(0)] == [(b"127.0.0.1:3", friend)]
    assert box.counts.drops("address") == 3


def flipped_share(box):
    sent = [packet(n) for n in range(400)]
    out = [data for _, data in carry(box, [(0, data) for data in sent])]
    assert [data[:28] for data in out] == [data[:28] for data in sent]
    flipped = sum(int.from_bytes(data[28:]).bit_count() for data in out)
    assert flipped == box.counts.flipped_bits
    return flipped / (400 * 944 * 8)


@pytest.mark.parametrize("ber", [0, 0.001, 0.1, 1])
def test_the_binary_symmetric_channel_flips_payload_bits_at_its_rate(ber):
    assert flipped_share(router(ber=ber)) == pytest.approx(ber, rel=0.06)


@pytest.mark.parametrize(("snr_db", "branches"), [(1, 16), (7, 16), (10, 1), (3, 2)])
def test_rayleigh_fading_agrees_with_the_closed_form_for_maximal_ratio_combining(snr_db, branches):
    each = 10 ** (snr_db / 10) / branches
    p = (1 - math.sqrt(each / (1 + each))) / 2
    expected = p**branches * sum(
        math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches)
    )
    assert flipped_share(router(snr_db=snr_db, branches=branches)) == pytest.approx(
        expected, rel=0.05
    )


def test_a_timeline_changes_the_channel_in_mid_run():
    box = router(timeline='[{at_s = 1, loss = "100%"}, {at_s = 2, loss = 0, delay_ms = 500}]')
    out = carry(box, [(10 + n / 2, bytes([n])) for n in range(6)])
    assert out == [(10, b"\0"), (10.5, b"\1"), (12.5, b"\4"), (13, b"\5")]


@pytest.mark.parametrize(
    ("timeline", "cause"),
    [
        ([{"loss": 0.1}], "change 1: at_s must be a time"),
        ([{"at_s": 2}, {"at_s": 1}], "change 2: at_s must be a time in seconds, 2 or later"),
        ([{"at_s": 1, "los": 1}], "change 1: channel.los is not a scenario key"),
        ([{"at_s": 1, "paths": 2}], "cannot change in mid-run"),
        ("soon", "use a list of changes"),
    ],
)
def test_a_wrong_timeline_is_refused(timeline, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        router(timeline=timeline)


def numbered(count, gap_s=0.001):
    return [(n * gap_s, n.to_bytes(4)) for n in range(count)]


@pytest.mark.parametrize(("law", "sd_ms"), [("uniform", 5 / 3**0.5), ("normal", 5)])
def test_jitter_has_its_law(law, sd_ms):
    out = carry(router(delay_ms=40, jitter_ms=5, jitter_law=law), numbered(5000))
    delays = [1000 * at - int.from_bytes(data) for at, data in out]
    assert (mean(delays), stdev(delays)) == pytest.approx((40, sd_ms), rel=0.04)


def test_reordering_lets_every_fifth_packet_skip_the_delay_as_in_netems_manual():
    out = carry(router(delay_ms=10, reorder=1, reorder_gap=5), numbered(20))
    prompt = [int.from_bytes(data) for at, data in out if 1000 * at - int.from_bytes(data) < 1]
    assert prompt == [4, 9, 14, 19]


def test_duplication_and_corruption_have_their_rates():
    assert len(carry(router(duplicate=0.1), numbered(5000))) == pytest.approx(5500, abs=80)
    out = carry(router(corrupt=0.1), numbered(5000))
    flips = [(int.from_bytes(data) ^ n).bit_count() for n, (_, data) in enumerate(out)]
    assert (max(flips), sum(flips)) == (1, pytest.approx(500, abs=80))


def test_foreign_h264_is_ranked_by_its_nal_units():
    payloads = [b"\x65x", b"\x7c\x05x", b"\x18\0\1\x67", b"\x41x", b"\x5c\x81x", b"\x01x"]
    box = router(classify="nal", loss=1)
    carry(box, [(0, rtp.Packet(1, 1, 1, False, None, each).pack()) for each in payloads])
    assert box.counts.dropped == {"loss": {"1": 3, "2": 2, "3": 1}}


def test_a_trace_gives_each_line_1500_bytes_wastes_idle_ones_and_loops(tmp_path):
    (tmp_path / "trace").write_text("0\n10\n10\n50\n")
    sizes_at = [(0, 1000), (0, 1000), (0, 3000), (0.051, 1500), (0.051, 100), (0.051, 1500)]
    out = carry(
        router(trace=tmp_path / "trace"), [(7 + at, packet(0, 3, size)) for at, size in sizes_at]
    )
    assert [round(1000 * (at - 7)) for at, _ in out] == [0, 10, 50, 60, 60, 100]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1\n\n2.5", "line 3 is '2.5'"), ("5\n4", "line 2 goes back"), ("0", "no time")],
)
def test_a_bad_trace_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "trace").write_text(text)
    with pytest.raises(scenarios.BadInput, match=cause):
        router(trace=tmp_path / "trace")


def test_a_strangers_copies_of_our_datagrams_move_none_of_our_losses():
    sent, ours, stranger = trial(sender__packet_bytes=200), *(Address("::1", n) for n in (1, 2))
    greeting = messages.pack(sent.stream.session)
    end = messages.pack(messages.End(ssrc=1, frames=1, packets=1, wire_bytes=1))

    def forwarded(strays):
        box = router(loss=0.3, burst=3)
        for number, datagram in enumerate([greeting, *datagrams_of(sent.frames)]):
            box.receive(number / 100, datagram, ours)
            for stray in strays(datagram):
                box.receive(number / 100, stray, stranger)
        assert not box.stream.ended
        return [packet.datagram for packet in box.poll(99) if packet.client == ours]

    assert forwarded(lambda data: [greeting, data, b"x", end]) == forwarded(lambda data: [])


def test_a_timelines_loss_takes_over_from_a_model_that_has_none():
    box = router(p13=0, timeline=[{"at_s": 1, "loss": 1}])
    assert [at for at, _ in carry(box, [(0, b"x"), (2, b"x")])] == [0]
