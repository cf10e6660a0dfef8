import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend.common.wire import rtcp, rtp, rtx

WORD = st.integers(0, 2**32 - 1)
BLOCK = st.builds(
    rtcp.Reception, WORD, st.integers(0, 255), st.integers(-(2**23), 2**23 - 1), *[WORD] * 4
)
OFFSETS = st.lists(st.none() | st.integers(0, rtcp.OVER_RANGE), max_size=5)
RUN = st.builds(rtcp.Run, WORD, st.integers(0, 65535), OFFSETS)
PART = st.one_of(
    st.builds(rtcp.SenderReport, WORD, st.integers(0, 2**64 - 1), WORD, WORD, WORD),
    st.builds(rtcp.ReceiverReport, WORD, st.lists(BLOCK, max_size=3)),
    st.builds(rtcp.PictureLoss, WORD, WORD),
    st.builds(rtcp.Probe, WORD, st.integers(0, 65535)),
    st.builds(rtcp.WatermarkReport, WORD, WORD, st.sampled_from([0.0, 0.25, 1.0])),
    st.builds(rtcp.Arrivals, WORD, st.lists(RUN, max_size=3), WORD),
    st.builds(rtcp.Name, WORD),
    st.builds(rtcp.Bye, WORD),
)


@given(st.lists(PART, min_size=1, max_size=4))
def test_parts_come_back_from_a_datagram_that_is_not_taken_for_rtp(parts):
    datagram = rtcp.pack(*parts)
    assert [(type(each), each) for each in rtcp.parse(datagram)] == [(type(p), p) for p in parts]
    assert rtcp.is_rtcp(datagram)


@given(st.integers(65400, 65535), st.sets(st.integers(0, 300), min_size=1, max_size=60))
def test_a_nack_names_its_packets_across_the_wrap(first, steps):
    lost = [first + step for step in sorted(steps)]
    assert rtcp.parse(rtcp.pack(rtcp.Nack(1, 2, lost)))[0].sequences == [n % 2**16 for n in lost]


def test_a_nack_is_laid_out_as_in_rfc_4585():
    # Version 2, format 1, type 205, length 3; two SSRCs; packet 0x1234 and the 1st and 16th after.
    expected = bytes.fromhex("81cd0003 00000001 00000002 1234 8001")
    assert rtcp.pack(rtcp.Nack(1, 2, [0x1234, 0x1235, 0x1244])) == expected


@pytest.mark.parametrize("path", [0, 1])
@pytest.mark.parametrize(("priority", "key", "marked"), [(1, 1, 1), (2, 0, 1), (3, 0, 0)])
def test_a_retransmission_outranks_ordinary_frames_and_gives_back_the_very_packet(
    priority, key, marked, path
):
    extension = rtp.Extension(priority, 7, path, 3, 9, bool(key), bool(marked), symbol=5)
    packet = rtp.Packet(10, 65535, 99, True, extension, b"\x41abc")
    again = rtx.wrap(packet, 1).pack()
    assert rtp.routing(again) == (min(priority, 2), 7)
    assert rtx.unwrap(rtp.Packet.parse(again)).pack() == packet.pack()
    # In a stored capture, a copy that took the other path says so in its last two flags.
    stored = again[:27] + bytes([again[27] ^ 3]) + again[28:]
    assert rtx.unwrap(rtp.Packet.parse(stored)).pack() == packet.pack()


def test_arrival_times_are_laid_out_as_in_rfc_8888():
    runs = [rtcp.Run(7, 65535, [0, None, 9000]), rtcp.Run(8, 2, [1024, 5])]
    words = (
        "8bcd 0009 00000001  00000007 ffff 0003 8000 0000 9ffe 0000  00000008 0002 0002 8400 8005"
    )
    data = bytes.fromhex(words + "00010000")
    assert rtcp.pack(rtcp.Arrivals(1, runs, 65536)) == data
    runs[0] = rtcp.Run(7, 65535, [0, None, rtcp.OVER_RANGE])
    assert rtcp.parse(data) == [rtcp.Arrivals(1, runs, 65536)]
    assert rtcp.parse(data.replace(b"\x84\x00", b"\xe4\x00")) == rtcp.parse(data)  # ECN bits
