"""GStreamer's OpenH264 streams, which number their pictures and may carry FEC."""

import shutil
import subprocess

import pytest

from framemend.common.wire import rtp
from framemend.receiver.core import Receiver
from framemend.runs.drive.offline import replay
from framemend.scenarios import load
from framemend.sender.source import open_source
from gstreamer import packets_of
from support import decibels, flat, small

INSPECT = shutil.which("gst-inspect-1.0")
THERE = (
    INSPECT and subprocess.run([INSPECT, "--exists", "openh264enc"], check=False).returncode == 0
)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not THERE, reason="needs openh264enc")]


@pytest.fixture(scope="module")
def source():
    return open_source(small(source__frames=90, source__fps=30))


def receive(packets):
    receiver = Receiver(load(), from_file=True)
    return list(replay(receiver, ((0, each) for each in packets))), receiver


@pytest.mark.parametrize("lost", [[30], [7], list(range(8, 25)), [29, 30, 31]], ids=str)
def test_lost_frames_are_concealed_in_closed_loop(source, lost):
    packets = packets_of(source, ["scene-change-detection=false"])
    stamps = list(dict.fromkeys(rtp.Packet.parse(each).timestamp for each in packets))
    clean, _ = receive(packets)
    shown, receiver = receive(
        p for p in packets if stamps.index(rtp.Packet.parse(p).timestamp) not in lost
    )
    assert (len(shown), receiver.playback.notes) == (90, [])
    assert [each.frame for each in shown if each.lost_share] == lost
    assert [flat(each.picture) for each in shown[60:]] == [
        flat(each.picture) for each in clean[60:]
    ]
    after = [flat(each.picture) for each in shown[lost[-1] : lost[-1] + 5]]
    assert len(set(after)) == 5  # the intact frames that follow are decoded, not dropped
    assert min(decibels(a.picture.y, b.picture.y) for a, b in zip(clean, shown, strict=True)) > 20


def test_ulpfec_packets_are_no_loss(source):
    plain, protected = (
        packets_of(source, [], more) for more in ((), ("rtpulpfecenc pt=122 percentage=50",))
    )
    assert len(protected) > len(plain)
    (clean, _), (shown, receiver) = receive(plain), receive(protected)
    assert [flat(each.picture) for each in shown] == [flat(each.picture) for each in clean]
    assert (all(each.intact for each in shown), receiver.counts.packets_sent) == (
        True,
        len(protected),
    )
