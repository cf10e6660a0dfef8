"""Damaged copies of good input, which reach deeper than noise does.

FUZZ_ROUNDS=50 makes each test fifty times as long.
"""

import gzip
import io
import os
import struct
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from functools import cache
from random import Random

import msgpack
import pytest

import others
from framemend import scenarios
from framemend.common.capture import pcap
from framemend.common.errors import Malformed
from framemend.common.text import open_bytes
from framemend.common.udp import Address
from framemend.common.wire import h264, messages, payload, red, rtcp, rtp, sdp, ulpfec
from framemend.common.wire.formats import FORMATS
from framemend.receiver.core import Receiver
from framemend.router import netem
from framemend.router.network import Network
from framemend.runs.drive.offline import replay, simulate
from framemend.sender.stream import Stream
from support import LOOKING_AHEAD, WHOLE_FRAMES, datagrams_of, heartbeat_of, trial, whole_frames

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
HERE = Address("127.0.0.1", 5004)
ODD_VALUES = [
    0,
    -1,
    1,
    3,
    2**31,
    2**63,
    1e300,
    float("nan"),
    "",
    "x",
    b"\x67",
    [],
    [0, 0],
    {},
    None,
]
SCHEMES = {
    "mdc-amhc": {},
    "fec": {"parity__code": "rs", "parity__share": 0.3},
    "auto": {
        "sender__wire_kbps": 300,
        "channel__loss": 0.2,
        "channel__burst": 4,
        "sender__feedback": False,
    },
    "mdc-ecdh": {},
    "qim": {},
    "edge": {},
}


def damaged(data, random):
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 2, 6))):
        at = random.randrange(min(len(data), random.choice((40, len(data)))) + 1)
        match random.randrange(6):
            case 0:
                del data[at:]
            case 1:
                data[at:at] = random.randbytes(random.randrange(1, 9))
            case 2:
                data[at : at + 3] = random.choice((b"\0\0\0", b"\xff\xff\xff", b"999"))
            case _:
                data[at : at + 1] = [sum(data[at : at + 1]) ^ 1 << random.randrange(8)]
    return bytes(data)


@cache
def sent(scheme):
    return trial(scheme=scheme, source__size="96x80", source__frames=12, **SCHEMES[scheme])


def capture():
    return pcap.header() + pcap.record(1.5, HERE, HERE, b"abc") * 3


def capture_ng():
    def block(kind, body):
        return struct.pack(f"<II{len(body)}sI", kind, len(body) + 12, body, len(body) + 12)

    packet = capture()[40:].ljust(64, b"\0")[:64]
    return (
        block(0x0A0D0D0A, struct.pack("<IIq", 0x1A2B3C4D, 1, -1))
        + block(1, capture()[20:24] + struct.pack("<IHHI", 0, 9, 1, 6))
        + block(6, struct.pack("<5I", 0, 0, 1, 64, 64) + packet)
    )


def sets():
    return sent("mdc-amhc").stream.session.parameter_sets


def feedback():
    report = rtcp.ReceiverReport(1, [rtcp.Reception(2, 0, 1, 9, 0, 5, 5)])
    return rtcp.pack(report, rtcp.Name(1), rtcp.Nack(1, 2, [3, 4]), rtcp.PictureLoss(1, 2))


def read_capture(data):
    return list(pcap.read(io.BytesIO(data)))


def protected():
    return others.sent("h264")[0][3:6]


def recover_the_first(payload):
    rest = [each.pack() for each in protected()[1:]]
    return rtp.Packet.parse(ulpfec.recover(ulpfec.parse(payload), rest, ssrc=7, sequence=0))


@pytest.mark.parametrize(
    ("parse", "good"),
    [
        (rtp.Packet.parse, lambda: datagrams_of(sent("fec").frames)[-1]),
        (rtcp.parse, feedback),
        (payload.units, lambda: payload.aggregate(sets())),
        (h264.parse_sps, lambda: sets()[0]),
        (messages.parse, lambda: messages.pack(sent("fec").stream.session)),
        (recover_the_first, lambda: others.parity_of(protected())),
        (recover_the_first, lambda: others.parity_of(protected(), long_mask=True)),
        (red.blocks, lambda: b"\xe0\0\0\3\xfa\0\0\2\x60abcdefg"),
        (read_capture, capture),
        (read_capture, capture_ng),
        (
            lambda data: sdp.parse(data.decode("latin-1")),
            lambda: sdp.write(HERE, sets(), 30).encode(),
        ),
    ],
)
def test_a_parser_answers_or_says_malformed(parse, good):
    random, data, refused = Random(1), good(), 0
    assert parse(data)
    for _ in range(2000 * ROUNDS):
        try:
            parse(damaged(data, random))
        except Malformed:
            refused += 1
    assert 0 < refused < 2000 * ROUNDS


def forwards(values):
    router = Network(scenarios.load(None, values))
    for now in range(5):
        router.receive(now, b"hello")
    router.poll(100)
    router.abandon()
    counts = router.counts
    return counts.forwarded - counts.duplicated + sum(map(counts.drops, counts.dropped)) == 5


def test_netem_text_makes_a_router_or_is_refused():
    words = (
        "delay loss gemodel state random rate limit gap seed reorder duplicate corrupt normal "
        "distribution 0 1 25% 100% 101% 40ms 1e999 -5 nan 2mbit 0bit 1.5 ٣ 99999999999999999999s ."
    )
    random, made = Random(1), 0
    for _ in range(2000 * ROUNDS):
        text = " ".join(random.choices(words.split(), k=random.randint(1, 4)))
        with suppress(scenarios.BadInput):
            assert forwards(netem.parse(text))
            made += 1
    assert made


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("trace", "1\n5\n5\n# note\n20\n"),
        ("trace", 'time_s,rate_kbps,"delay ms",loss\n0,800,2.5,0\n1.5,1Mbps,4,0\n'),
        ("trace", "# seconds mbps\n0\t1.5\n2\t0\n3\t2e0\n"),
        ("trace", '{"uplink":{"trace_pattern":[{"duration":20,"capacity":800,"rtt":4}]}}'),
        ("pattern", "0010\n[path 2]\n1,0\n"),
    ],
)
def test_a_trace_or_pattern_makes_a_router_or_is_refused(tmp_path, key, text):
    random, made = Random(1), 0
    for _ in range(200 * ROUNDS):
        good = text.encode(random.choice(("utf-8", "utf-16")))
        (tmp_path / "file").write_bytes(damaged(good, random))
        with suppress(scenarios.BadInput):
            assert forwards({f"channel.{key}": str(tmp_path / "file")})
            made += 1
    assert made


def through(greeting, frames):
    """The count of pictures that come of these datagrams, by way of a router."""
    router = Network(scenarios.load(None, {"channel.classify": "nal", "channel.ber": 1e-6}))
    receiver, shown = Receiver(scenarios.load(None, {})), 0
    for number, datagrams in enumerate([[greeting], *frames]):
        now = number / 30
        for datagram in datagrams:
            router.receive(now, datagram)
        shown += len(list(receiver.poll(now)))
        for packet in router.poll(now):
            receiver.receive(now, packet.datagram)
    return shown + len(list(receiver.finish()))


def heartbeat(stream):
    return messages.pack(stream.session.model_copy(update={"frame": 0}))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_damaged_stream_still_gives_pictures(scheme):
    good, random = sent(scheme), Random(1)
    for _ in range(4 * ROUNDS):
        frames = [
            [damaged(data, random) if random.random() < 0.4 else data for data in frame.datagrams]
            for frame in good.frames
        ]
        assert 6 <= through(heartbeat(good.stream), frames) < 330  # ten seconds ahead is the limit


def test_a_damaged_foreign_stream_gives_a_bounded_count_of_pictures():
    good, random, counts = trial(source__size="96x80", sender__gop=10), Random(1), []
    plain = [
        [replace(rtp.Packet.parse(data), extension=None).pack() for data in frame.datagrams]
        for frame in good.frames
    ]
    for _ in range(10 * ROUNDS):
        frames = [[damaged(d, random) if random.random() < 0.2 else d for d in f] for f in plain]
        counts.append(through(b"", frames))
    assert 30 < max(counts) < 3000


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_session_with_a_false_field_is_followed_or_refused(scheme):
    good, random = sent(scheme), Random(1)
    greeting, frames = heartbeat(good.stream), [frame.datagrams for frame in good.frames[:2]]
    assert through(greeting, frames) == 2
    counts = set()
    for _ in range(40 * ROUNDS):
        fields = msgpack.unpackb(greeting[3:])
        table = random.choice((fields, fields["keys"]))
        table[random.choice(list(table))] = random.choice(ODD_VALUES)
        counts.add(through(greeting[:3] + msgpack.packb(fields), frames))
    assert 0 in counts
    assert max(counts) <= 4


@pytest.mark.parametrize("scheme", ["auto", "nack"])
def test_damaged_feedback_and_retransmissions_stop_neither_end(scheme):
    keys = {"channel.loss": 0.2, "channel.delay_ms": 20, "source.size": "96x80"}
    keys |= {"scheme": scheme, "source.path": "carphone", "source.frames": 60}
    stream, random = Stream(scenarios.load(None, keys)), Random(1)

    def with_damaged_copies(end):
        receive = end.receive

        def take(now, data):
            receive(now, data)
            if rtcp.is_rtcp(data) or data[1] & 127 == 97:
                receive(now, damaged(data, random))

        end.receive = take
        return end

    for _ in range(5 * ROUNDS):
        sender, receiver = map(with_damaged_copies, (stream.sender(), Receiver(stream.scenario)))
        shown = list(simulate(sender, stream.coder(), Network(stream.scenario), receiver))
        assert 60 == sender.counts.frames <= len(shown) < 400


@pytest.mark.parametrize("name", ["h264", "h265", "vp8", "vp9", "av1"])
def test_a_payload_format_answers_or_says_malformed(name):
    known, random, found = FORMATS[name], Random(1), set()
    key_frame = [packet.payload for packet in others.sent(name)[0] if packet.frame == 0]
    for _ in range(300 * ROUNDS):
        at = random.choice((0, 0, random.randrange(len(key_frame))))
        head = damaged(key_frame[at][:40], random) or b"x"
        payloads = [
            *key_frame[:at],
            head + key_frame[at][40:] * random.randrange(2),
            *key_frame[at + 1 :],
        ]
        with suppress(Malformed):
            known.check(payloads[at])
        units = known.assemble(payloads).units
        with suppress(Malformed):
            found.add((known.header(units) or ())[:2])
    assert {(176, 144), ()} <= found


@pytest.mark.parametrize("name", ["h264", "b-frames", "h265", "vp8", "vp9", "av1"])
def test_another_programs_damaged_stream_gives_a_bounded_count_of_pictures(name):
    random, counts = Random(1), []
    for _ in range(3 * ROUNDS):
        arrivals = others.timed(others.sent(name)[0])
        spoilt = [
            (at, damaged(data, random) if random.random() < 0.05 else data) for at, data in arrivals
        ]
        counts.append(sum(1 for _ in replay(Receiver(scenarios.load(), from_file=True), spoilt)))
    assert 25 < max(counts) < 1000


@pytest.mark.parametrize("wrap", [list, others.in_red])
def test_damaged_ulpfec_gives_a_bounded_count_of_pictures(wrap):
    random, counts, repairs = Random(1), [], 0
    arrivals = others.timed(wrap(others.with_ulpfec(others.sent("h264")[0])))
    for _ in range(3 * ROUNDS):
        came = [
            (at, damaged(data, random) if random.random() < 0.1 else data)
            for at, data in arrivals
            if random.random() > 0.1
        ]
        receiver = Receiver(scenarios.load(), from_file=True)
        counts.append(sum(1 for _ in replay(receiver, came)))
        repairs += receiver.counts.by_fec
    assert 25 < max(counts) < 1000
    assert repairs


@pytest.mark.parametrize("how", [{}, {"ipv6": True}])
def test_damaged_fragments_and_gzip_are_read_or_refused(tmp_path, how):
    frames = [
        (0, ip) for ip in others.ip_packets(datagrams_of(sent("fec").frames)[0], 1, mtu=300, **how)
    ]
    random, good, sizes = Random(1), others.pcap(frames), set()
    for _ in range(300 * ROUNDS):
        (tmp_path / "a").write_bytes(damaged(random.choice((good, gzip.compress(good))), random))
        with suppress(Malformed, OSError), open_bytes(tmp_path / "a") as file:
            sizes.add(len(list(pcap.read(file))))
    assert {0, 1} <= sizes


def tiny(name, **values):
    return whole_frames(name, source__size="96x80", **values)


def shuffled_nearby(frames, random):
    """Some datagrams are lost, some come twice, and some come up to five frames early or late."""
    moved = [[] for _ in frames]
    for number, datagrams in enumerate(frames):
        for data in datagrams:
            for _ in range(random.choice((0, 1, 1, 1, 1, 1, 1, 2))):
                at = number + random.choice((0, 0, random.randint(-5, 5)))
                moved[min(max(at, 0), len(frames) - 1)].append(data)
    return [random.sample(datagrams, len(datagrams)) for datagrams in moved]


@pytest.mark.parametrize("scheme", ["plain", "repair"])
@pytest.mark.parametrize("name", WHOLE_FRAMES)
def test_a_damaged_stream_of_whole_frames_still_gives_pictures(name, scheme):
    good, random = tiny(name, scheme=scheme, parity__share=0.3), Random(1)
    for _ in range(3 * ROUNDS):
        share = random.choice((0.03, 0.4))
        frames = [
            [damaged(data, random) if random.random() < share else data for data in datagrams]
            for datagrams in shuffled_nearby([frame.datagrams for frame in good.frames], random)
        ]
        assert 30 <= through(heartbeat_of(good), frames) < 360  # ten seconds ahead is the limit


@pytest.mark.parametrize("name", LOOKING_AHEAD)
def test_whole_frames_with_bit_errors_give_a_picture_for_each(name):
    good, hurt = tiny(name), 0
    clean = [picture.y for picture in good.without_loss()]
    for seed in range(3 * ROUNDS):
        shown = list(good.send({"seed": seed, "channel.ber": 2e-4, "channel.spare_frames": 1}))
        assert [each.frame for each in shown] == list(range(40))
        hurt += any((each.picture.y != clean[each.frame]).any() for each in shown)
    assert hurt


@pytest.mark.parametrize("name", LOOKING_AHEAD)
def test_whole_frames_with_an_odd_session_field_are_followed_or_refused(name):
    good, counts = tiny(name), set()
    greeting, frames = heartbeat_of(good), [frame.datagrams for frame in good.frames[:6]]
    codecs = ["h264", "h265", "av1", "vp8", "passthrough", "raw"]
    odd = {"codec": codecs, "held": [60], "reorder": [60], "buffer_ms": [60_000.0, float("inf")]}
    odd |= {"first_timestamp": [2**32, 2**63 - 1], "fps": [[1000, 1], [1, 100]], "still": [True]}
    odd |= {"layout": ["rgb"], "width": [1, 4096], "ssrcs": [[*good.stream.session.ssrcs] * 2]}
    for field, values in odd.items():
        for value in [*values, *ODD_VALUES]:
            fields = msgpack.unpackb(greeting[3:]) | {field: value}
            counts.add(through(greeting[:3] + msgpack.packb(fields), frames))
    assert {0, 6} <= counts
    assert max(counts) < 300  # at 1000 a second, 200 fall due while these come


def test_frames_that_claim_the_most_packets_take_little_memory():
    good = tiny("b-frames")
    place = rtp.Place(rtp.MAX_FRAME_PACKETS - 1, rtp.MAX_FRAME_PACKETS, 1).pack()
    claim = dict(zip(("first_block", "blocks"), place, strict=True))
    packets = (rtp.Packet.parse(frame.datagrams[0]) for frame in good.frames[:10])
    frames = [
        [replace(each, extension=each.extension._replace(**claim)).pack()] for each in packets
    ]
    through(heartbeat_of(good), frames[:1])  # it loads the decoder
    tracemalloc.start()
    try:
        assert through(heartbeat_of(good), frames) >= 10
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()
