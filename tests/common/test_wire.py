import av
import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend.common.errors import Malformed
from framemend.common.wire import h264, messages, payload, rtp

extensions = st.builds(
    rtp.Extension,
    st.integers(0, 255),
    st.integers(0, 2**24 - 1),
    st.integers(0, 3),
    st.integers(0, 2**20 - 1),
    st.integers(0, 2**20 - 1),
    st.booleans(),
    st.booleans(),
    st.integers(0, 7),
    st.none() | st.integers(0, 2**20 - 1),
    st.booleans(),
)
packets = st.builds(
    rtp.Packet,
    st.integers(0, 2**32 - 1),
    st.integers(0, 2**16 - 1),
    st.integers(0, 2**32 - 1),
    st.booleans(),
    st.none() | extensions,
    st.binary(max_size=50),
)


def test_a_packet_has_the_layout_that_the_docs_give():
    extension = rtp.Extension(2, frame=0x010203, path=1, first_block=5, blocks=17, marked=True)
    packet = rtp.Packet(0xAABBCCDD, 0x1234, 0x01020304, True, extension, b"\x65")
    expected = "90e0 1234 01020304 aabbccdd  bede 0003  10 02  28 010203 00005 00011 41  65"
    assert packet.pack() == bytes.fromhex(expected.replace(" ", ""))


@given(packets)
def test_packets_survive_the_wire(packet):
    assert rtp.Packet.parse(packet.pack()) == packet


def test_csrcs_padding_and_a_foreign_extension_are_skipped():
    data = bytes.fromhex("b160000100000002 00000003 00000004 bede0001 10ff0000 6501 000003")
    packet = rtp.Packet.parse(data)
    assert (packet.extension, packet.payload) == (None, b"\x65\x01")


@given(st.integers(-(2**40), 2**40), st.integers(-(2**15), 2**15 - 1))
def test_unwrapping_finds_the_nearest_number(near, step):
    assert rtp.unwrap((near + step) % 2**16, near, 2**16) == near + step


@pytest.mark.parametrize(
    ("size", "pixels", "params", "obstacle"),
    [
        ((170, 138), "yuv420p", "bframes=0:colormatrix=bt709:sar=7/5:overscan=show", None),
        ((64, 48), "yuv420p", "bframes=3", None),
        ((90, 60), "yuv420p", "bframes=0:interlaced=1:colormatrix=smpte170m", "interlaced"),
        ((66, 50), "yuv422p10le", "bframes=0:fullrange=on", "8-bit 4:2:0"),
        ((33, 17), "yuv444p", "bframes=0:cqm=jvt:colormatrix=bt2020nc", "8-bit 4:2:0"),
    ],
)
def test_a_sequence_parameter_set_says_what_ffmpeg_decodes(size, pixels, params, obstacle):
    encoder = av.CodecContext.create("libx264", "w")
    (encoder.width, encoder.height), encoder.pix_fmt = size, pixels
    encoder.options = {"x264-params": params}
    packets = [*encoder.encode(av.VideoFrame(*size, pixels)), *encoder.encode(None)]
    decoder = av.CodecContext.create("h264", "r")
    (frame,) = [*decoder.decode(packets[0]), *decoder.decode(None)]
    sps = h264.parse_sps(h264.split_annex_b(bytes(packets[0]))[0])
    assert (sps.size, sps.matrix) == ((frame.width, frame.height), frame.colorspace)
    assert obstacle in sps.obstacle if obstacle else sps.obstacle is None


@given(st.lists(st.binary(max_size=20).map(lambda body: b"\x67" + body), min_size=1, max_size=5))
def test_aggregates_come_apart(nals):
    assert payload.units(payload.aggregate(nals)) == nals


def test_exp_golomb_numbers_read_as_in_table_9_2():
    bits = h264.BitReader(
        b"\x01" + int("1 010 011 00100 0001000 00000".replace(" ", ""), 2).to_bytes(3)
    )
    assert [bits.ue() for _ in range(5)] == [0, 1, 2, 3, 7]


def test_messages_do_not_look_like_rtp_and_tolerate_new_fields():
    end = messages.End(ssrc=1, frames=2, packets=3, wire_bytes=4)
    data = messages.pack(end)
    assert data[0] >> 6 != 2
    grown = data[:3] + bytes([data[3] + 1]) + data[4:] + b"\xa3new\x01"
    assert messages.parse(grown) == end
    with pytest.raises(Malformed, match="version 9"):
        messages.parse(data[:1] + b"\x09" + data[2:])


@pytest.mark.parametrize(
    ("kind", "number", "fields"),
    [
        (
            messages.Session,
            0,
            {"width": 16, "height": 16, "fps": (25, 1), "matrix": 2, "ssrcs": (7,)}
            | {"parameter_sets": (), "expected_frames": 1, "keys": {}},
        ),
        (messages.Ready, 1, {}),
        (messages.Nobody, 2, {}),
        (messages.End, 3, {"ssrc": 7, "frames": 1, "packets": 2, "wire_bytes": 300}),
        (messages.Preparing, 5, {}),
    ],
)
def test_message_kinds_keep_the_numbers_that_captures_hold(kind, number, fields):
    head = bytes([0xFA, 1, number])
    assert messages.pack(kind(**fields))[:3] == head
    assert messages.parse(head + msgpack.packb(fields)) == kind(**fields)


def test_the_reserved_message_kind_is_taken_for_no_other():
    with pytest.raises(Malformed, match="kind 4"):
        messages.parse(bytes([0xFA, 1, 4]) + msgpack.packb({"frame": 3}))
