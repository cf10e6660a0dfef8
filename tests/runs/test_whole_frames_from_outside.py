"""Streams of whole frames in captures, in a receiver that joins late, and read as standard RTP."""

from dataclasses import replace

import pytest

from framemend import scenarios
from framemend.common.wire import rtp
from framemend.receiver.core import Receiver
from framemend.runs.drive.offline import replay
from support import (
    LOOKING_AHEAD,
    SMALL,
    WHOLE_FRAMES,
    command,
    flat,
    frame_bytes,
    heartbeat_of,
    read_video,
    report_in,
    sets,
    slow_case,
    whole_frames,
)

INTERVAL_S = 1001 / 30_000


def arrivals_of(frames):
    return [(f.coded.number * INTERVAL_S, data) for f in frames for data in f.datagrams]


@pytest.mark.parametrize("name", WHOLE_FRAMES)
def test_without_our_extension_it_plays_as_another_programs(name):
    sent = whole_frames(name)
    bare = [
        (at, replace(rtp.Packet.parse(data), extension=None).pack())
        for at, data in arrivals_of(sent.frames)
    ]
    receiver = Receiver(scenarios.load(), from_file=True)
    shown = [flat(each.picture) for each in replay(receiver, bare)]
    assert receiver.transport.stream.third_party
    assert shown == [flat(picture) for picture in sent.without_loss()]


@pytest.mark.parametrize("joins_at", [7, 310])  # after ten seconds it shows no grey
@pytest.mark.parametrize("name", LOOKING_AHEAD)
def test_a_late_joiner_is_exact_from_the_next_key_frame(name, joins_at):
    seconds = joins_at / 30 + 1
    longer = {"source__size": "64x64", "source__frames": None, "source__seconds": seconds}
    sent = whole_frames(name, **longer) if joins_at > 40 else whole_frames(name)
    key = next(coded.picture for coded in sent.coded[joins_at:] if coded.role.key)
    heartbeat = heartbeat_of(sent, joins_at)
    came = [(joins_at * INTERVAL_S, heartbeat), *arrivals_of(sent.frames[joins_at:])]
    shown = {s.frame: s for s in replay(Receiver(scenarios.load(None, WHOLE_FRAMES[name])), came)}
    clean = sent.without_loss()
    assert list(shown) == list(range(joins_at if joins_at > 300 else 0, len(clean)))
    assert [n for n, each in shown.items() if each.intact] == list(range(key, len(clean)))
    assert all(flat(shown[n].picture) == flat(clean[n]) for n in range(key, len(clean)))


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("av1", "auto"),
        slow_case("b-frames", "auto"),
        slow_case("b-frames", "plain"),
        slow_case("h265", "repair"),
    ],
)
def test_a_capture_gives_the_pictures_of_its_run(tmp_path, name, scheme):
    values = WHOLE_FRAMES[name] | {"scheme": scheme, "sender.packet_bytes": 300, "sender.gop": 20}
    values |= {"channel.loss": 0.15, "channel.delay_ms": 150, "parity.share": 0.1}
    words = ["--offline", "--pcap", "--lossless", "--out", tmp_path / "run"]
    assert command("run", *words, *sets(SMALL | values)).returncode == 0
    (capture,) = (tmp_path / "run").rglob("*.pcap")
    words = ["--pcap", capture, "--lossless", "--out", tmp_path / "again"]
    assert command("receive", *words).returncode == 0

    first, again = (read_video(tmp_path / each / "received.y4m") for each in ("run", "again"))
    assert [*map(frame_bytes, again)] == [*map(frame_bytes, first)]
    ran, alone = report_in(tmp_path / "run"), report_in(tmp_path / "again")
    assert alone["damaged_frames"] == ran["damaged_frames"]
    assert alone["scenario"]["sender"]["codec"] == values.get("sender.codec", "h264")
    assert alone["scenario"]["sender"]["lookahead_ms"] == ran["scenario"]["sender"]["lookahead_ms"]
    assert alone["scenario"]["receiver"]["conceal"] == "ffmpeg"
    assert alone["scenario"]["receiver"]["delay_ms"] == 1000
