"""The two ends together on the virtual clock, and the sender against a made-up receiver."""

import math
from collections import Counter

import pytest

from framemend import scenarios
from framemend.common.wire import messages, rtcp, rtp
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender import halves
from framemend.sender.source import open_source
from framemend.sender.stream import Stream
from support import VERYFAST, flat, frame_bytes, small, stock_decode

BASE = {"sender__wire_kbps": 400, "source__frames": 120, "channel__delay_ms": 10} | VERYFAST
OUTAGES = {"channel__loss": 0.1, "channel__burst_ms": 50}
FPS = 30000 / 1001


class Run:
    """`exact` is by FFmpeg's own decode of the original packets, as they left the sender."""

    def __init__(self, source=None, **keys):
        self.stream = stream = Stream(small(**BASE | keys), source)
        self.sender, self.receiver = stream.sender(), Receiver(stream.scenario)
        self.sent, router = [], Network(stream.scenario)
        take = router.receive
        router.receive = lambda now, data: (self.sent.append((now, data)), take(now, data))
        shown = simulate(self.sender, stream.coder(), router, self.receiver)
        self.shown = list(shown)[: self.sender.counts.frames]
        self.counts, self.received = self.sender.counts, self.receiver.counts

    @property
    def exact(self):
        expected = stock_decode(data for _, data in self.sent)
        return [
            flat(s.picture) == frame_bytes(f) for s, f in zip(self.shown, expected, strict=True)
        ]


def cut(start_s, end_s):
    return [{"at_s": start_s, "loss": 1}, {"at_s": end_s, "loss": 0}]


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "nack"},
        {"scheme": "nack-repair"},
        {"scheme": "auto"},
        {"scheme": "nack", "sender__descriptions": 2},
        *(
            {"scheme": scheme, "sender__retransmit": True}
            for scheme in ("plain", "mdc-amhc", "mdc-ecdh", "ecsi", "side", "fec")
        ),
    ],
    ids=str,
)
def test_with_time_to_retransmit_no_loss_is_seen(keys):
    run = Run(channel__loss=0.1, receiver__delay_ms=500, sender__packet_bytes=500, **keys)
    assert all(run.exact[:-2])  # nothing follows a stream's last frame to show a gap
    assert run.received.by_retransmission > 10
    assert max(len(data) for _, data in run.sent if data[0] >> 6 == 2) <= 500
    assert run.counts.round_trip_ms == pytest.approx(20, abs=0.1)


def test_late_packets_end_a_freeze_or_the_drift_and_without_late_repair_a_key_frame_does(tmp_path):
    (tmp_path / "pattern").write_text("0" * 60 + "1" + "0" * 999)
    keys = {"channel__pattern": tmp_path / "pattern", "channel__delay_ms": 150}
    frozen, repaired = (Run(scheme=scheme, **keys) for scheme in ("nack", "nack-repair"))
    assert frozen.exact == repaired.exact
    wrong = [n for n, same in enumerate(frozen.exact) if not same]
    assert wrong == list(range(wrong[0], wrong[0] + len(wrong)))
    assert len(wrong) == pytest.approx(0.15 * FPS, abs=2)
    assert len({flat(frozen.shown[n].picture) for n in [wrong[0] - 1, *wrong]}) == 1
    assert len({flat(repaired.shown[n].picture) for n in wrong}) == len(wrong)
    assert (frozen.received.repaired_late, repaired.counts.key_frames_requested) == (1, 0)
    keyed = Run(scheme="nack-repair", receiver__late_repair=False, **keys)
    assert (keyed.counts.key_frames_requested, keyed.exact[-1]) == (1, True)


def test_nack_asks_ten_times_and_for_a_key_frame_after_three_frozen_seconds():
    stream = Stream(small(**BASE, scheme="nack"))
    sender, receiver = stream.sender(), Receiver(stream.scenario)
    code, asked, plis = stream.coder(), Counter(), []
    sender.receive(0, messages.pack(messages.Ready()))
    for now in (ms / 1000 for ms in range(3900)):
        while sender.wants_frame:
            sender.add_frame(code(sender.request()))
        for data in sender.poll(now):
            if rtp.routing(data) != (3, 9):
                receiver.receive(now, data)
        list(receiver.poll(now))
        for data, _ in receiver.transport.outbox:
            for part in rtcp.parse(data) if rtcp.is_rtcp(data) else ():
                asked.update(part.sequences if isinstance(part, rtcp.Nack) else ())
                plis += [now] * isinstance(part, rtcp.PictureLoss)
        receiver.transport.outbox.clear()
    assert set(asked.values()) == {10}
    assert plis[0] == pytest.approx(9 / FPS + 0.15 + 3, abs=0.05)


@pytest.mark.parametrize("scheme", ["auto", "nack-repair"])
@pytest.mark.parametrize("trip_ms", [20, 200])
def test_after_a_two_second_outage_it_is_exact_within_a_round_trip_and_half_a_second(
    tmp_path, scheme, trip_ms
):
    (tmp_path / "outage").write_text("[outages]\n700 2700\n")
    keys = {"channel__pattern": tmp_path / "outage", "channel__both_ways": trip_ms == 20}
    run = Run(scheme=scheme, channel__delay_ms=trip_ms / 2, **keys)
    last_damaged = max(each.frame for each in run.shown if not each.intact)
    assert 2.6 < last_damaged / FPS < 2.7 + trip_ms / 1000 + 0.5 - 0.15


@pytest.mark.parametrize("scheme", ["auto", "nack"])
def test_a_flood_of_nacks_and_nonsense_costs_at_most_half_the_budget(scheme):
    stream = Stream(small(**BASE, scheme=scheme))
    sender, code, now = stream.sender(), stream.coder(), 0.0
    sender.receive(0, messages.pack(messages.Ready()))
    ssrc, recent = stream.session.ssrcs[0], []
    while not sender.done:
        while sender.wants_frame:
            sender.add_frame(code(sender.request()))
        sent = [rtp.Packet.parse(data) for data in sender.poll(now) if rtp.routing(data)]
        recent = [*recent, *(p.sequence for p in sent if p.ssrc == ssrc)][-60:]
        block = rtcp.Reception(ssrc, 255, -5, round(now * 1e9) % 2**32, 0, 1, 0)
        sender.receive(now, rtcp.pack(rtcp.ReceiverReport(1, [block]), rtcp.Nack(1, ssrc, recent)))
        now += 0.002
    budget, counts = 400_000 / 8 * 120 / FPS, sender.counts
    assert counts.frames == 120
    assert 0.4 < counts.bytes_by_kind["retransmission"] / budget <= 0.5
    assert counts.wire_bytes / budget < 1.15


class Camera:
    """Tells a false length, and notes when each picture is read."""

    notes = ()

    def __init__(self, expected_frames):
        self._source = open_source(small(source__frames=60))
        self.format, self.expected_frames = self._source.format, expected_frames
        self.clock, self.read_at = lambda: -math.inf, []

    def __iter__(self):
        for picture in self._source:
            self.read_at.append(self.clock())
            yield picture


@pytest.mark.parametrize("scheme", ["auto", "nack"])
def test_a_listening_sender_reads_each_frame_at_its_time_and_ignores_the_clips_length(scheme):
    camera = Camera(60)
    stream = Stream(small(**BASE | OUTAGES, scheme=scheme), camera)
    sender, router, times = stream.sender(), Network(stream.scenario), [-math.inf]
    poll, camera.clock = sender.poll, lambda: times[-1]
    sender.poll = lambda now: (times.append(now), poll(now))[1]
    list(simulate(sender, stream.coder(), router, Receiver(stream.scenario)))
    assert camera.read_at == pytest.approx([n / FPS for n in range(60)], abs=1e-9)

    runs = [Run(Camera(frames), scheme=scheme, **OUTAGES) for frames in (60, 7, 10**6)]
    media = [[each for each in run.sent if not messages.is_message(each[1])] for run in runs]
    assert media[0] == media[1] == media[2]


def test_auto_is_told_nothing(tmp_path):
    """The same losses under two descriptions of the channel give the same stream."""
    told = scenarios.run(small(**BASE | OUTAGES, scheme="auto"), offline=True, out=tmp_path)
    keys = {"scheme": "auto", "channel__pattern": tmp_path / "losses.txt"}
    assert scenarios.run(small(**BASE, **keys), offline=True).frames == told.frames


def test_auto_adds_fec_only_to_scattered_loss_on_a_long_round_trip():
    def share(trip_ms, **channel):
        counts = Run(scheme="auto", channel__delay_ms=trip_ms / 2, **channel).counts
        return counts.bytes_by_kind["fec"] / counts.wire_bytes

    assert share(200, channel__loss=0.15) > 0.15
    assert share(20, channel__loss=0.15) == 0
    assert share(200) < 0.01  # at the start, before it knows that nothing is lost
    assert share(200, channel__loss=0.2, channel__burst_ms=100) < 0.05


@pytest.mark.parametrize("kbps", [150, 500])
def test_auto_does_not_take_heavy_scattered_loss_for_outages(kbps):
    channel = {"channel__loss": 0.3, "channel__delay_ms": 100, "source__frames": 120}
    result = scenarios.run(small(scheme="auto", sender__wire_kbps=kbps, **channel), offline=True)
    for start in range(30, 120, 15):
        rows = result.frames[start : start + 15]
        assert sum(r["parity_bytes"] for r in rows) > 0.33 * sum(r["wire_bytes"] for r in rows)


def test_auto_sends_little_into_an_outage_that_it_hears_of():
    run = Run(scheme="auto", channel__timeline=cut(1, 1.5))
    during = sum(len(data) for now, data in run.sent if 1.2 < now < 1.5)
    assert during < 0.1 * 0.3 * 400_000 / 8
    assert all(each.intact for each in run.shown[round(1.55 * FPS) :])


def test_if_nothing_comes_back_auto_protects_one_way_and_says_so():
    scenario = small(**BASE | OUTAGES, scheme="auto", reply__loss=1)
    result = scenarios.run(scenario, offline=True)
    assert "one way" in " ".join(result.report["warnings"])
    assert sum(row["key"] for row in result.frames) > 5
    assert result.report["wire_kbps"] == pytest.approx(400, rel=0.03)


def test_auto_that_hears_nothing_sends_the_same_whatever_the_channel_is():
    def sent(**channel):
        run = Run(scheme="auto", source__frames=40, reply__loss=1, **channel)
        return [data for _, data in run.sent if not messages.is_message(data)]

    assert sent() == sent(channel__loss=0.3) == sent(channel__loss=0.02, channel__burst_ms=400)


@pytest.mark.parametrize("scheme", ["plain", "auto"])
@pytest.mark.parametrize("seed", range(6))
def test_signalling_may_be_lost_repeated_and_reordered(scheme, seed):
    rough = {"loss": 0.4, "drop_signalling": True, "duplicate": 0.3, "jitter_ms": 10}
    keys = {f"{way}__{key}": value for way in ("channel", "reply") for key, value in rough.items()}
    calm = [{"at_s": 2.5, "loss": 0}]
    run = Run(scheme=scheme, seed=seed, sender__gop=15, channel__timeline=calm, **keys)
    assert [each.frame for each in run.shown] == list(range(120))
    assert run.shown[-1].intact


@pytest.mark.parametrize("scheme", ["plain", "auto"])
def test_a_stream_whose_end_is_lost_still_ends(scheme):
    keys = {"channel__drop_signalling": True, "channel__timeline": [{"at_s": 3.9, "loss": 1}]}
    assert len(Run(scheme=scheme, **keys).shown) == 120


def test_every_lost_packet_is_counted_once_and_every_byte():
    keys = {"scheme": "auto", "channel__loss": 0.15, "channel__delay_ms": 100}
    run, report = Run(**keys), scenarios.run(small(**BASE | keys), offline=True).report
    kinds = Counter()
    for _, data in run.sent:
        kind = {96: "media", 97: "retransmission", 122: "fec"}.get(data[1] & 127, "rtcp")
        kinds["signalling" if messages.is_message(data) else kind] += len(data) + 28
    assert Counter(report["bytes"]["forward"]) == kinds
    packets = report["packets"]
    fates = [packets[f"repaired_{how}"] for how in ("by_fec", "late")]
    assert all(fates)
    total = sum(fates) + packets["repaired_by_retransmission"] + packets["never_repaired"]
    assert total == pytest.approx(0.15 * run.counts.media_packets, rel=0.35)
    assert total < packets["dropped_loss"]


def test_a_slower_preset_gives_a_better_picture_for_the_same_bytes():
    fast, slow = (
        scenarios.run(small(**BASE | {"sender__preset": preset}), offline=True).report[
            "psnr_y_mean"
        ]
        for preset in ("ultrafast", "medium")
    )
    assert slow > fast + 1


def test_a_long_play_out_delay_rides_out_a_long_outage():
    keys = {"receiver__delay_ms": 2000, "sender__lookahead_ms": 0}
    run = Run(scheme="auto", channel__timeline=cut(1, 2.2), **keys)
    assert (all(run.exact), run.counts.key_frames_requested) == (True, 0)


def test_a_listening_sender_keeps_near_its_budget_when_most_pictures_are_repeats():
    keys = {"source__fps": 120, "source__seconds": 8, "source__frames": None}
    sent = Run(scheme="nack", sender__wire_kbps=600, **keys).counts.wire_bytes
    assert sent / 125 / 8 == pytest.approx(600, rel=0.06)


def test_a_packet_that_misses_a_long_delay_is_still_repaired_without_a_key_frame(monkeypatch):
    keys = {
        "scheme": "auto",
        "seed": 7,
        "channel__loss": 0.35,
        "channel__delay_ms": 230,
        "source__frames": 240,
    }
    keys |= {"receiver__delay_ms": 1500, "sender__lookahead_ms": 0}
    run = Run(**keys)
    assert run.received.repaired_late > 0
    assert run.counts.key_frames_requested == 0
    # A sender that keeps its packets for the play-out delay alone has to send one.
    monkeypatch.setattr(halves, "_useful_s", lambda scenario: 1.5)
    assert Run(**keys).counts.key_frames_requested > 0
