"""Capture files as people have them."""

import gzip
import lzma
import struct
from random import Random

import pytest

from framemend import scenarios
from framemend.receiver.transport import jitter
from framemend.runs.drive import y4m
from framemend.runs.jobs.receive import ReceiveJob
from framemend.runs.outcome import Audience
from others import (
    Packet,
    in_turn,
    ip_packets,
    parity_of,
    payloads_of,
    pcap,
    retransmitted,
    sent,
    timed,
    with_ulpfec,
)
from support import command, decibels, frame_bytes, read_video

COOKED_VLAN = bytes(14) + b"\x81\x00\x00\x05\x08\x00"


def records(arrivals=None, head=b"", **how):
    arrivals = arrivals or timed(sent("h264", packet_bytes=1400)[0])
    return [
        (at, head + ip)
        for n, (at, data) in enumerate(arrivals)
        for ip in ip_packets(data, n, **how)
    ]


def pcapng(frames, dropped=0):
    """Its first interface is USB."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    data = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    data += block(1, struct.pack("<HHI", 220, 0, 0)) + block(1, struct.pack("<HHI", 101, 0, 0))
    for interface, (at, frame) in [(0, (0, b"usb")), *((1, each) for each in frames)]:
        data += block(
            6, struct.pack("<5I", interface, 0, round(at * 1e6), *[len(frame)] * 2) + frame
        )
    return data + block(5, struct.pack("<3IHHQI", 1, 0, 0, 5, 8, dropped, 0))


def joined():
    """As segmentation offload leaves them: a run of packets of one size, and one shorter."""
    runs = []
    for at, data in timed(sent("h264", packet_bytes=200)[0]):
        if (
            runs
            and runs[-1][1][0][4:8] == data[4:8]
            and len(runs[-1][1][-1]) == len(runs[-1][1][0]) >= len(data)
        ):
            runs[-1][1].append(data)
        else:
            runs.append((at, [data]))
    assert max(len(run) for _, run in runs) > 2
    return records([(at, b"".join(run)) for at, run in runs])


def audio():
    packets = [Packet(n // 20, bytes(1000), False, n, 160 * n, kind=0) for n in range(1200)]
    return sorted(records(timed(packets), port=6000) + records())


def received(tmp_path, data, port=None, **pick):
    (tmp_path / "capture").write_bytes(data)
    job = ReceiveJob(scenarios.load(), None, tmp_path / "out", True, True, Audience())
    (result,) = job.from_capture(tmp_path / "capture", port, **pick).results.values()
    return result.report, [*map(frame_bytes, read_video(tmp_path / "out/received.y4m"))]


FILES = {
    "gzipped": lambda: gzip.compress(pcap(records())),
    "pcapng in xz": lambda: lzma.compress(pcapng(records())),
    "IPv4 fragments": lambda: pcap(records(mtu=300)),
    "IPv6 fragments, last first": lambda: pcap(
        sorted(records(mtu=300, ipv6=True), key=lambda r: (r[0], -int.from_bytes(r[1][42:44])))
    ),
    "Linux cooked, with a VLAN tag": lambda: pcap(records(head=COOKED_VLAN), link=113),
    "Ethernet": lambda: pcap(records(head=bytes(12) + b"\x08\x00"), link=1),
    "a USB interface too": lambda: pcapng(records()),
    "joined by offload": lambda: pcap(joined()),
    "audio on the busiest port": lambda: pcap(audio()),
}


@pytest.mark.parametrize("kind", FILES)
def test_it_is_read_whole(tmp_path, kind):
    report, pictures = received(tmp_path, FILES[kind]())
    assert pictures == sent("h264")[1]
    assert (report["damaged_frames"], report["packets"]["sent"]) == (
        0,
        report["packets"]["delivered"],
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda: pcap(records(), snap=1300), "snap length"),
        (lambda: pcap([r for r in records(mtu=1300) if r[1][7] == 0]), "or filter"),
        (lambda: pcapng(records(), dropped=3), "itself dropped 3"),
    ],
)
def test_what_a_capture_left_out_is_named_and_is_no_network_loss(tmp_path, data, words):
    report, _ = received(tmp_path, data())
    assert words in " ".join(report["warnings"])
    assert (report["frames"], report["packets"]["sent"]) == (60, report["packets"]["delivered"])


def test_a_gzipped_capture_that_is_cut_short_ends_early(tmp_path):
    whole = gzip.compress(pcap(records(timed(in_turn(*[sent("h264")[0]] * 4)))), compresslevel=0)
    _, pictures = received(tmp_path, whole[: len(whole) * 7 // 8])
    assert pictures[:60] == sent("h264")[1]
    assert len(pictures) < 240


def cut_transport_stream():
    """As FFmpeg fills its datagrams, with no regard for the packets of 188 bytes."""
    data = b"".join(payloads_of("libx264", "mpegts"))
    return [(at / 1e5, data[at : at + 1472]) for at in range(100, len(data), 1472)]


def payloads(make, kind=96):
    packets = [p._replace(payload=make(p), kind=kind) for p in sent("h264")[0]]
    return lambda: pcap(records(timed(packets)))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (payloads(lambda p: Random(p.sequence).randbytes(len(p.payload) + 10)), "SRTP"),
        (payloads(lambda p: (b"G" + bytes(187)) * 7, 33), "MPEG-TS"),
        (payloads(lambda p: bytes(160), 8), "audio"),
        (lambda: pcap(records([(0, (b"G" + bytes(187)) * 7)])), "MPEG-TS"),
        (lambda: pcap(records(cut_transport_stream())), "MPEG-TS"),
        (lambda: gzip.compress(pcap(records()))[:10] + b"\xff" * 99, "compression is damaged"),
        (lambda: pcap(records(), snap=200), "snap length"),
        (lambda: pcap([(0, b"usb")], link=220), "link type 220"),
    ],
)
def test_what_is_beyond_us_is_named_for_what_it_is(tmp_path, data, words):
    with pytest.raises(scenarios.BadInput, match=words):
        received(tmp_path, data())


def test_duplicates_are_named_and_do_not_count_as_more_packets(tmp_path):
    once = records()
    (tmp_path / "a.pcap").write_bytes(pcap(sorted(once * 2, key=lambda each: each[0])))
    said = command("receive", "--pcap", tmp_path / "a.pcap", "--out", tmp_path / "out").stdout
    assert "{0} of {0} packets came, and {0} duplicates.".format(len(once)) in said


def in_time_order(*flows):
    return pcap(sorted((each for flow in flows for each in flow), key=lambda each: each[0]))


@pytest.mark.parametrize(
    ("first", "second", "ssrc", "named"),
    [
        ({"hosts": (1, 2)}, {"hosts": (2, 3)}, 7, "0.0.0.2:4000 to 0.0.0.3:5004"),  # a relay
        ({"hosts": (1, 2), "ipv6": True}, {"hosts": (2, 1), "ipv6": True}, 8, "to [::1]:5004"),
        ({}, {"source_port": 4002}, 7, "0.0.0.0:4002 to 0.0.0.0:5004"),
        ({}, {}, 8, "0.0.0.0:4000 to 0.0.0.0:5004"),  # simulcast
    ],
)
def test_flows_to_one_port_are_named_with_their_loss_and_can_be_picked(
    tmp_path, first, second, ssrc, named
):
    packets, pictures = sent("h264")
    kept = [p._replace(ssrc=ssrc) for n, p in enumerate(packets) if n not in (40, 50, 60)]
    data = in_time_order(records(timed(packets), **first), records(timed(kept), **second))
    report, shown = received(tmp_path, data)
    (warning,) = report["warnings"]
    assert f"SSRC 0x7, 0 of {len(packets)} packets lost; flow 2" in warning
    assert f"{named}, SSRC {ssrc:#x}, 3 of {len(packets)} packets lost" in warning
    assert (shown, report["packets"]["delivered"]) == (pictures, len(packets))
    counts = received(tmp_path, data, flow=2)[0]["packets"]
    assert (counts["sent"], counts["delivered"]) == (len(packets), len(kept))
    with pytest.raises(scenarios.BadInput, match=r"has no flow 3; it holds flow 1, .*flow 2"):
        received(tmp_path, data, flow=3)


def test_a_flow_is_picked_by_its_destination(tmp_path):
    arrivals = timed(sent("h264")[0])
    lossy = arrivals[:40] + arrivals[41:]
    data = in_time_order(
        *(records(a, hosts=(1, to), ipv6=True) for a, to in ((arrivals, 2), (lossy, 3)))
    )
    assert received(tmp_path, data, 5004, host="0::3")[0]["packets"]["delivered"] == len(lossy)


@pytest.mark.parametrize("ssrc", [7, 8])
def test_a_sender_that_moves_to_another_port_is_one_flow(tmp_path, ssrc):
    packets, pictures = sent("h264")
    early = timed([p for p in packets if p.frame < 30])
    late = timed([p._replace(ssrc=ssrc) for p in packets if p.frame >= 30])
    report, shown = received(tmp_path, pcap(records(early) + records(late, source_port=4002)))
    assert shown == pictures
    assert "flow" not in " ".join(report["warnings"])


@pytest.mark.parametrize("ssrc", [7, 9])
def test_rtx_on_a_port_of_its_own_is_used(tmp_path, ssrc):
    packets, pictures = sent("h264")
    lost = packets[30:-10:9]
    arrivals = timed(retransmitted(packets, lost, ssrc))
    media, rtx = ([each for each in arrivals if each[1][1] & 0x7F == kind] for kind in (96, 97))
    report, shown = received(tmp_path, in_time_order(records(media), records(rtx, port=5006)))
    assert (shown, report["packets"]["repaired_by_retransmission"]) == (pictures, len(lost))


@pytest.mark.parametrize("ssrc", [7, 9])
def test_ulpfec_on_a_port_of_its_own_is_used(tmp_path, ssrc):
    packets, pictures = sent("h264")
    groups = [packets[at : at + 4] for at in range(0, len(packets), 4)]
    fec = [
        group[-1]._replace(payload=parity_of(group), sequence=9000 + n, ssrc=ssrc, kind=122)
        for n, group in enumerate(groups)
    ]
    lost = packets[30:-10:9]
    media = records(timed([p for p in packets if p not in lost]))
    report, shown = received(tmp_path, in_time_order(media, records(timed(fec), port=5006)))
    assert (shown, report["packets"]["repaired_by_fec"]) == (pictures, len(lost))


def test_lost_ulpfec_counts_as_lost_and_damages_nothing(tmp_path):
    packets = with_ulpfec(sent("h264")[0])
    lost = [p for p in packets if p.kind == 122][5:50:5]
    report, shown = received(tmp_path, pcap(records(timed([p for p in packets if p not in lost]))))
    assert (shown, report["damaged_frames"], report["warnings"]) == (sent("h264")[1], 0, [])
    assert report["packets"]["sent"] == len(packets)


def test_a_gap_of_any_length_is_a_freeze_and_the_file_ends_the_stream(tmp_path):
    packets, pictures = sent("h264")
    kept = [p for p in in_turn(*[packets] * 12) if not 60 <= p.frame < 660]
    report, shown = received(tmp_path, pcap(records(timed(kept))))
    assert (report["frames"], report["damaged_frames"], report["freezes"]) == (720, 600, 1)
    assert report["frozen_s"] == pytest.approx(20, abs=0.1)
    assert shown[660:] == pictures


@pytest.fixture
def growing(tmp_path, monkeypatch):
    """A capture that grows twice, and is too long for the receiver to see it all before it shows
    a picture. It gives a job's result, and the pictures of the largest part."""
    monkeypatch.setattr(jitter, "_MAX_HELD_BYTES", 1000)
    monkeypatch.setattr("framemend.receiver.third_party.stream._FILE_FRAMES", 30)

    def receive(name, *, lossless=False, pipe=None):
        parts = [sent(name, size=size) for size in ((64, 48), (96, 80), (352, 288))]
        packets = in_turn(*(packets for packets, _ in parts))
        (tmp_path / "capture").write_bytes(pcap(records(timed(packets))))
        out = tmp_path / "out" if pipe is None else None
        job = ReceiveJob(scenarios.load(), None, out, lossless, True, Audience(), pipe)
        return job.from_capture(tmp_path / "capture", None), parts[-1][1]

    return receive


def luma(frame):
    return frame.reformat(format="yuv420p").to_ndarray()[: frame.height]


def test_a_stream_that_grows_is_kept_in_its_largest_size(tmp_path, growing):
    outcome, largest = growing("h264", lossless=True)
    frames = read_video(tmp_path / "out/received.y4m")
    assert [*map(frame_bytes, frames[120:])] == largest
    assert min(decibels(luma(frames[n]), luma(frames[120 + n % 60])) for n in range(120)) > 22
    video = outcome.results["plain"].report["video"]
    assert (video["width"], video["height"]) == (352, 288)


def test_the_movie_grows_too_and_no_raw_picture_is_written(tmp_path, growing, monkeypatch):
    monkeypatch.delattr(y4m, "append")
    growing("vp8")
    frames = read_video(tmp_path / "out/received.mp4")
    assert (len(frames), frames[0].width, frames[0].height) == (180, 352, 288 + 28)
    below_caption = [luma(frame)[28:] for frame in frames]
    assert min(decibels(below_caption[n], below_caption[120 + n % 60]) for n in range(120)) > 22


@pytest.mark.parametrize(
    "name",
    ["h264", *(pytest.param(n, marks=pytest.mark.slow) for n in ("h265", "vp8", "vp9", "av1"))],
)
def test_a_captures_pipe_has_the_largest_size_from_the_start(tmp_path, growing, name):
    with (tmp_path / "piped.y4m").open("wb") as pipe:
        _, largest = growing(name, pipe=pipe.fileno())
    assert [*map(frame_bytes, read_video(tmp_path / "piped.y4m"))][120:] == largest
