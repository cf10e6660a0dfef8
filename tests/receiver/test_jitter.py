import math

from hypothesis import given
from hypothesis import strategies as st

from framemend.common.wire import payload, rtp
from framemend.receiver.transport.clock import PlayoutClock
from framemend.receiver.transport.jitter import JitterBuffer

NALS = st.lists(
    st.binary(min_size=1, max_size=90).map(lambda b: b"\x41" + b), min_size=1, max_size=6
)
FIRST = st.integers(65500, 65535)


def packets_of(nals, first):
    """Each with the index of its NAL unit."""
    parts = [(n, part) for n, nal in enumerate(nals) for part in payload.fragment(nal, 20)]
    return [
        (n, rtp.Packet(1, (first + at) % 2**16, 0, False, None, part))
        for at, (n, part) in enumerate(parts)
    ]


@given(NALS, FIRST, st.randoms())
def test_units_come_whole_from_any_order_across_the_wrap_but_for_a_lost_one(nals, first, random):
    packets = packets_of(nals, first)
    broken, _ = packets.pop(random.randrange(len(packets)))
    buffer, mixed = JitterBuffer(PlayoutClock(1)), random.sample(packets * 2, 2 * len(packets))
    out = [nal for _, p in mixed if buffer.is_new(p) for nal in buffer.complete(0, p)]
    assert sorted(out) == sorted(nals[:broken] + nals[broken + 1 :])


@given(NALS, FIRST, st.randoms())
def test_without_a_place_they_come_in_the_order_sent(nals, first, random):
    packets, buffer = [p for _, p in packets_of(nals, first)], JitterBuffer(PlayoutClock(1))
    out = []
    for packet in random.sample(packets, len(packets)):
        buffer.hold(0, packet)
        out += buffer.in_order(0.5, 1)
    out += buffer.in_order(math.inf, 1)
    assert [(each.packet, each.lost_before) for each in out] == [(p, 0) for p in packets]


def test_a_gap_is_waited_for_as_long_as_the_delay():
    (_, a), (_, b), (_, c) = packets_of([b"\x41a", b"\x41b", b"\x41c"], 65535)
    buffer = JitterBuffer(PlayoutClock(0.15))
    buffer.hold(0, a)
    assert len(list(buffer.in_order(1, 1))) == 1
    buffer.hold(1, c)
    assert not list(buffer.in_order(1.149, 1))
    assert [unit.lost_before for unit in buffer.in_order(1.151, 1)] == [1]
    assert buffer.hold(1.2, b) is False
