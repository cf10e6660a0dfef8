from functools import cache

import pytest

from framemend.common.wire import rtp
from framemend.receiver.core import Receiver
from framemend.receiver.decoding import late_repair
from framemend.receiver.decoding.closed_loop import ClosedLoop
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from support import VERYFAST, decibels, flat, play, trial

PROTECTED = {
    "scheme": "repair",
    "parity__share": 0.3,
    "sender__wire_kbps": 400,
    "source__frames": 60,
}


@cache
def protected(**more):
    """A coded stream, and what is shown of it without loss."""
    sent = trial(**PROTECTED | more)
    return sent, play(sent)


def outage(*frames):
    return lambda frame, index: frame not in frames


def exact(shown, clean):
    return [flat(a.picture) == flat(b.picture) for a, b in zip(shown, clean, strict=True)]


@pytest.mark.parametrize("scheme", ["fec", "repair"])
def test_a_loss_that_parity_covers_in_time_is_never_seen(scheme):
    sent = trial(**PROTECTED | {"scheme": scheme, "sender__packet_bytes": 400})
    shown = play(sent, lambda frame, index: index != 1 or frame % 7)
    assert all(exact(shown, play(sent)))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"source__size": "170x138"},
        {"sender__slice_bytes": 10**6, "sender__cut_bytes": 300},
        {"sender__descriptions": 2, "receiver__conceal": "interpolate", "receiver__blend": "pixel"},
        {"sender__side_share": 0.1},
        {"mark__kind": "ecdh"},
    ],
)
@pytest.mark.parametrize("lost", [(0, 1), (12, 13, 14, 15), (10, 11, 12, 16, 17, 22)])
def test_after_a_late_repair_the_pictures_are_the_loss_free_ones(more, lost):
    sent, clean = protected(**more)
    same = exact(play(sent, outage(*lost)), clean)
    assert not same[lost[0]]
    assert all(same[: lost[0]] + same[-10:])
    assert not exact(play(sent, outage(*lost), receiver__late_repair=False), clean)[-1]


def test_catching_up_is_spread_over_frames_and_keeps_few_checkpoints(monkeypatch):
    monkeypatch.setattr(late_repair, "_PIXELS_PER_FRAME_SHOWN", 0)
    monkeypatch.setattr(late_repair, "_CHECKPOINT_BYTES", 0)
    sent, decoded, show = trial(**PROTECTED), [], ClosedLoop.show
    clean = play(sent)
    monkeypatch.setattr(ClosedLoop, "show", lambda self, n: decoded.append(n) or show(self, n))
    assert exact(play(sent, outage(*range(5, 12))), clean)[-1]
    first_decoded_at = [decoded.index(frame) for frame in range(60)]
    work = [b - a for a, b in zip(first_decoded_at, first_decoded_at[1:], strict=False)]  # noqa: RUF007
    assert max(work) == 4
    assert work.count(4) > 3


@pytest.mark.parametrize("scheme", ["auto", "fec", "mdc-pixel", "side", "nack", "nack-repair"])
def test_no_frame_uses_a_packet_that_came_after_its_deadline(scheme):
    """Each frame is made again by a receiver that hears nothing from its deadline on."""
    keys = {"channel__loss": 0.3, "channel__burst": 4, "channel__rate_kbps": 420}
    sent = trial(scheme=scheme, sender__wire_kbps=400, source__frames=24, **keys, **VERYFAST)
    scenario, arrivals = sent.stream.scenario, []
    cores = sent.stream.sender(), sent.stream.coder(), Network(scenario), Receiver(scenario)
    shown = list(simulate(*cores, on_datagram=lambda *arrival: arrivals.append(arrival)))
    assert any(not each.intact for each in shown)
    start = arrivals[1][0]  # of the first heartbeat
    for frame in range(24):
        deadline = start + frame * 1001 / 30000 + 0.150 + 1e-5
        receiver, again = Receiver(scenario), []
        for now, datagram in [arrival for arrival in arrivals if arrival[0] <= deadline]:
            again += receiver.poll(now)
            receiver.receive(now, datagram)
        again += receiver.poll(deadline)
        assert flat(again[frame].picture) == flat(shown[frame].picture)


def test_parity_has_its_own_ssrc_and_its_share():
    sent, _ = protected()
    packets = [rtp.Packet.parse(data) for frame in sent.frames for data in frame.datagrams]
    by_type = {kind: {p.ssrc for p in packets if p.payload_type == kind} for kind in (96, 122)}
    assert len(by_type[96]) == len(by_type[122]) == 1
    assert by_type[96] != by_type[122]
    parity = sum(len(p.pack()) + 28 for p in packets if p.payload_type == 122)
    assert parity / sum(frame.cost.sent for frame in sent.frames) == pytest.approx(0.3, abs=0.02)


def test_reed_solomon_gives_key_frames_more():
    sent = trial(**PROTECTED | {"scheme": "fec", "sender__gop": 30})
    shares = [
        sum(f.cost.sent for f in frames) / sum(f.cost.media for f in frames) - 1
        for frames in (sent.frames[:1], sent.frames[1:26])
    ]
    assert shares[0] == pytest.approx(2 * shares[1], rel=0.1)


def mean_db(sent, keep, frames, **values):
    shown = play(sent, keep, **values)
    return sum(decibels(sent.source[n].y, shown[n].picture.y) for n in frames) / len(frames)


@pytest.mark.parametrize("keep", [lambda f, i: f % 5 != 3, lambda f, i: f % 5 != 3 or i % 2])
def test_recovered_motion_beats_ffmpeg_and_looking_ahead_helps(keep):
    keys = {"source__path": "bikes", "source__frames": 70, "source__size": "320x144"}
    sent = trial(sender__gop=5, sender__packet_bytes=200, **keys)
    stock, blind, ours = (
        mean_db(sent, keep, range(33, 70, 5), receiver__conceal=name, receiver__delay_ms=delay)
        for name, delay in (("ffmpeg", 150), ("motion", 20), ("motion", 150))
    )
    assert stock + 0.3 < ours
    assert blind < ours


def test_the_side_stream_rescues_an_outage_of_the_main_one():
    sent = trial(scheme="side", source__path="bikes", source__frames=45, sender__wire_kbps=900)

    def main_lost(frame, index):
        return not 28 <= frame < 36 or sent.frames[frame].datagrams[index][17] == 1

    with_side = mean_db(sent, main_lost, range(28, 45))
    assert with_side > mean_db(sent, outage(*range(28, 36)), range(28, 45)) + 8


@pytest.mark.slow
def test_per_pixel_weights_beat_amhc():
    sent = trial(scheme="mdc-amhc", source__frames=100, sender__packet_bytes=300)
    lossy = [{"channel.loss": 0.1, "channel.spare_frames": 2, "seed": seed} for seed in (1, 2, 3)]
    gains = [sent.psnr(keys | {"scheme": "mdc-pixel"}) - sent.psnr(keys) for keys in lossy]
    assert sum(gains) / 3 > 0.1
