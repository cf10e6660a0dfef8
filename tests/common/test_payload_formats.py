"""The payload formats that the sender writes, against their specifications and against FFmpeg."""

import base64
import re
from contextlib import suppress
from itertools import groupby, pairwise
from random import Random

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend.common.errors import Malformed
from framemend.common.udp import Address
from framemend.common.video_codecs import SENT_CODECS
from framemend.common.wire import av1, rtp, rtx, sdp
from framemend.sender.interface import CodedFrame, Role
from support import LOOKING_AHEAD, WHOLE_FRAMES, datagrams_of, frame_bytes, whole_frames

START = b"\0\0\1"


def leb128(number):
    groups = [number >> shift & 127 for shift in range(0, max(number.bit_length(), 1), 7)]
    return bytes([*(group | 128 for group in groups[:-1]), groups[-1]])


def read_leb128(data):
    length = next(at for at, byte in enumerate(data) if byte < 128) + 1
    return sum((byte & 127) << 7 * at for at, byte in enumerate(data[:length])), data[length:]


def by_rfc_6184(payloads):
    nals = []
    for payload in payloads:
        if payload[0] & 31 == 24:
            nals += sized_units(payload[1:])
            assert payload[0] & 0x60 == max(nal[0] & 0x60 for nal in sized_units(payload[1:]))
        elif payload[0] & 31 == 28:
            assert payload[1] >> 5 in (0, 2, 4)  # never both S and E, and never R
            if payload[1] & 128:
                nals.append(bytes([payload[0] & 0xE0 | payload[1] & 31]))
            nals[-1] += payload[2:]
        else:
            nals.append(payload)
    return nals


def by_rfc_7798(payloads):
    nals, is_open = [], False
    for payload in payloads:
        kind = payload[0] >> 1
        assert kind <= 49
        assert is_open == (kind == 49 and not payload[2] & 128)
        if kind == 48:
            inner = sized_units(payload[2:])
            assert len(inner) >= 2
            assert payload[:2] == bytes([96, min(nal[1] for nal in inner)])
            nals += inner
        elif kind == 49:
            assert payload[2] >> 6 != 3
            assert payload[3:]
            header = bytes([(payload[2] & 63) << 1, payload[1]])
            nals += [] if is_open else [header]
            assert nals[-1][:2] == header
            nals[-1] += payload[3:]
            is_open = not payload[2] & 64
        else:
            nals.append(payload)
    assert not is_open
    return nals


def sized_units(data):
    units = []
    while data:
        end = 2 + int.from_bytes(data[:2])
        assert 2 < end <= len(data)
        units.append(data[2:end])
        data = data[end:]
    return units


def by_the_av1_specification(payloads):
    obus, is_open = [], False
    for number, payload in enumerate(payloads):
        flags, rest = payload[0], payload[1:]
        z, y, w, n = flags >> 7, flags >> 6 & 1, flags >> 4 & 3, flags >> 3 & 1
        assert (z, flags & 7) == (is_open, 0)
        assert not (n and number)
        elements = []
        while rest:
            size, rest = (len(rest), rest) if len(elements) + 1 == w else read_leb128(rest)
            assert 0 < size <= len(rest)
            elements.append(rest[:size])
            rest = rest[size:]
        assert w in (0, len(elements))
        first = len(obus) - z
        if z:
            obus[-1] += elements.pop(0)
        obus += elements
        assert len({obu[1] for obu in obus[first:] if obu[0] & 4 and obu[1:]}) <= 1  # one layer
        is_open = y
    assert not is_open
    assert all(obu[0] >> 3 not in (2, 8) and not obu[0] & 2 for obu in obus)
    return obus


READERS = {"h264": by_rfc_6184, "h265": by_rfc_7798, "av1": by_the_av1_specification}


def as_a_stream(codec, units):
    if codec != "av1":
        return b"".join(START + unit for unit in units)
    heads = [unit[: 2 if unit[0] & 4 else 1] for unit in units]
    return b"".join(
        bytes([head[0] | 2]) + head[1:] + leb128(len(unit) - len(head)) + unit[len(head) :]
        for head, unit in zip(heads, units, strict=True)
    )


def random_unit(codec, random, limit):
    """Its body has no zero, and so no start code. Sizes near a limit's multiples are likely."""
    near = limit * random.randint(1, 3) + random.randint(-9, 3)
    size = random.choice((random.randint(1, 20), random.randint(1, 3000), max(near, 1)))
    body = random.randbytes(size).replace(b"\0", b"\1")
    if codec == "h264":
        return bytes([random.randrange(4) << 5 | random.choice((1, 5, 6, 7, 8))]) + body
    if codec == "h265":
        return bytes([random.choice((0, 1, 19, 32, 33, 39)) << 1, random.randint(1, 7)]) + body
    kind = random.choice((1, 3, 4, 5, 6)) << 3
    return random.choice((bytes([kind]), bytes([kind | 4, random.randrange(3) << 5]))) + body


@pytest.mark.parametrize("codec", SENT_CODECS)
def test_any_units_come_back_from_payloads_within_any_limit(codec):
    known, random = SENT_CODECS[codec].payload, Random(1)
    for _ in range(300):
        limit = random.choice((random.randint(8, 140), random.randint(8, 1500), 20_000))
        units = [random_unit(codec, random, limit) for _ in range(random.randint(1, 7))]
        assert known.split(as_a_stream(codec, units)) == units
        payloads = known.payloads(units, limit)
        assert max(map(len, payloads)) <= limit
        assert READERS[codec](payloads) == units
        assembled = known.for_decoder(known.assemble(payloads).units)
        assert known.split(b"".join(assembled)) == units


@pytest.mark.parametrize(
    ("codec", "kept", "left_out"),
    [
        ("h264", b"\x65\x88", [b"\x1c\x88", b"\x18\x88"]),
        ("h265", b"\x26\x01\x88", [b"\x7c\x01\x88", b"\x02\x09\x88"]),  # Dolby's, and layer 1
        ("av1", b"\x30\x88", [b"\x10", b"\x40\x88", b"\x78\x88"]),
    ],
)
def test_units_that_rtp_cannot_carry_are_left_out(codec, kept, left_out):
    assert SENT_CODECS[codec].payload.split(as_a_stream(codec, [*left_out, kept])) == [kept]


@pytest.mark.parametrize("name", LOOKING_AHEAD)
def test_garbage_raises_only_malformed(name):
    sent, random = whole_frames(name), Random(1)
    codec, sets = sent.stream.session.codec, sent.stream.parameter_sets()
    known, refused = SENT_CODECS[codec].payload, 0
    good = [each.payload[:40] for frame in sent.coded[:4] for each in frame.slices]

    def garbage():
        unit = random.choice(good)
        return unit[: random.randint(0, len(unit))] + random.randbytes(random.randint(1, 6))

    for _ in range(1500):
        payloads = [random.choice((garbage(), garbage(), None)) for _ in range(3)]
        with suppress(Malformed):
            known.check(garbage())
        with suppress(Malformed):
            known.header(known.assemble(payloads).units)
        try:
            units = known.split(random.choice((b"", START)) + garbage())
            known.is_referenced(units, random.choice((sets, known.parameter_sets(units))))
            known.payloads(units, 20)
            known.header(units)
            if stated := known.parameter_sets(units):
                known.sdp_lines(stated)
        except Malformed:
            refused += 1
    assert 0 < refused < 1500


@given(st.integers(0, 2**56 - 1), st.binary(max_size=3))
def test_an_av1_size_is_leb128(size, after):
    field = av1.size_field(size)
    assert field == leb128(size)
    assert av1.read_size(b"x" + field + after, 1) == (size, 1 + len(field))


@given(
    st.integers(1, rtp.MAX_FRAME_PACKETS).flatmap(
        lambda packets: st.tuples(st.integers(0, packets - 1), st.just(packets))
    ),
    st.integers(0, 2000),
    st.booleans(),
)
def test_a_place_comes_back_from_the_wire(among, since, repeats):
    extension = rtp.Extension(3, 7, 0, *rtp.Place(*among, since, repeats).pack())
    parsed = rtp.Packet.parse(rtp.Packet(1, 2, 3, False, extension, b"data").pack())
    assert rtp.Place.of(parsed.extension) == (*among, min(since, 511), repeats)


@pytest.mark.parametrize(("number", "packets"), [(0, 0), (5, 5), (6, 5)])
def test_a_place_outside_its_frame_is_malformed(number, packets):
    with pytest.raises(Malformed):
        rtp.Place.of(rtp.Extension(3, 7, 0, *rtp.Place(number, packets, 1).pack()))


@given(st.booleans(), st.booleans(), st.none() | st.integers(0, 2**20 - 1), st.binary(min_size=1))
def test_a_retransmission_gives_its_original_bit_for_bit(key, referenced, symbol, data):
    priority = CodedFrame(7, Role(key), None, referenced=referenced).priority_byte
    extension = rtp.Extension(priority, 7, 0, 0, 1, key, symbol=symbol, referenced=referenced)
    original = rtp.Packet(1, 65_535, 3, True, extension, data)
    copy = rtp.Packet.parse(rtx.wrap(original, 9).pack())
    assert copy.extension.priority_byte == (1 if key else 2)
    assert rtx.unwrap(copy).pack() == original.pack()


def frames_on_the_wire(sent):
    """Each frame's timestamp and payloads, by RFC 3550 alone."""
    frames = []
    for timestamp, group in groupby(datagrams_of(sent.frames), key=lambda data: data[4:8]):
        datagrams = list(group)
        assert [data[1] for data in datagrams] == [96] * (len(datagrams) - 1) + [128 + 96]
        assert max(map(len, datagrams)) <= 300
        payloads = [data[16 + 4 * int.from_bytes(data[14:16]) :] for data in datagrams]
        frames.append((int.from_bytes(timestamp), payloads))
    return frames


def decoded(codec, frames):
    """FFmpeg's pictures by their timestamps, in the order in which it gives them."""
    decoder, pictures = av.CodecContext.create(SENT_CODECS[codec].decoder, "r"), []
    for timestamp, payloads in frames:
        packet = av.Packet(as_a_stream(codec, READERS[codec](payloads)))
        packet.pts = timestamp
        pictures += decoder.decode(packet)
    return {each.pts: frame_bytes(each) for each in [*pictures, *decoder.decode(None)]}


@pytest.mark.parametrize("name", WHOLE_FRAMES)
def test_timestamps_give_the_order_of_display(name):
    sent = whole_frames(name)
    frames = frames_on_the_wire(sent)
    shown = decoded(sent.stream.session.codec, frames)
    assert [(b - a) % 2**32 for a, b in pairwise(shown)] == [3003] * 39
    assert ([at for at, _ in frames] != list(shown)) == (name in ("b-frames", "h265"))


@pytest.mark.parametrize("name", ["av1", "av1 at once"])
def test_only_an_av1_key_frame_starts_a_sequence(name):
    frames = [payloads for _, payloads in frames_on_the_wire(whole_frames(name))]
    starts = [number for number, payloads in enumerate(frames) if payloads[0][0] & 8]
    assert starts == [0, 20]
    for number in starts:
        header, frame = by_the_av1_specification(frames[number])[:2]
        assert (header[0] >> 3, frame[0] >> 3, frame[1] >> 4) == (1, 6, 1)  # a shown key frame


@pytest.mark.parametrize("name", WHOLE_FRAMES)
def test_no_picture_depends_on_a_frame_that_is_called_unreferenced(name):
    sent = whole_frames(name)
    codec, frames = sent.stream.session.codec, frames_on_the_wire(sent)
    kept = [frame for frame, coded in zip(frames, sent.coded, strict=True) if coded.referenced]
    every, rest = decoded(codec, frames), decoded(codec, kept)
    assert rest == {timestamp: every[timestamp] for timestamp, _ in kept}
    if name == "h265 at once":  # each frame is predicted from the one before it
        assert len(kept) == 40
    else:
        assert len(kept) <= 30


def described(name, **values):
    stream = whole_frames(name, **values).stream
    payload = SENT_CODECS[stream.session.codec].payload
    text = sdp.write(Address("127.0.0.1", 5004), stream.parameter_sets(), 30, codec=payload)
    parameters = re.findall(r"([\w-]+)=([^;\r]+)", text.partition("a=fmtp:96 ")[2].split("\n")[0])
    return re.findall(r"a=rtpmap:96 (\S+)", text), dict(parameters)


def test_the_sdp_of_h265_states_what_ffmpeg_finds_in_the_stream():
    names, parameters = described("h265")
    in_band = by_rfc_7798(frames_on_the_wire(whole_frames("h265"))[0][1])
    stated = [base64.b64decode(parameters.pop(f"sprop-{kind}")) for kind in ("vps", "sps", "pps")]
    assert (names, stated) == (["H265/90000"], in_band[:3])
    decoder = av.CodecContext.create("hevc", "r")
    decoder.decode(av.Packet(as_a_stream("h265", in_band)))
    assert decoder.profile == "Main"
    assert parameters == {"profile-id": "1", "tier-flag": "0", "level-id": str(decoder.level)}


def test_the_sdp_of_av1_states_what_ffmpeg_finds_in_the_stream():
    size = {"source__size": "640x360", "source__frames": 1}
    first = frames_on_the_wire(whole_frames("av1", **size))[0][1]
    decoder = av.CodecContext.create("libdav1d", "r")
    decoder.decode(av.Packet(as_a_stream("av1", by_the_av1_specification(first))))
    decoder.decode(None)
    assert (decoder.profile, decoder.level > 0) == ("Main", True)
    expected = {"profile": "0", "level-idx": str(decoder.level), "tier": "0"}
    assert described("av1", **size) == (["AV1/90000"], expected)
