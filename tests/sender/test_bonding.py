"""One stream on several links, on the virtual clock."""

from collections import Counter
from itertools import groupby
from statistics import mean

import numpy as np
import pytest

from framemend import scenarios
from framemend.common.errors import FramemendError
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.stream import Stream
from support import ROOT, decibels, flat, frame_bytes, small, stock_decode

FPS = 30000 / 1001
BASE = {
    "scheme": "auto",
    "source__frames": None,
    "source__seconds": 4,
    "sender__wire_kbps": 900,
    "sender__gop": None,
    "sender__preset": "ultrafast",
    "receiver__delay_ms": 500,
    "channel__delay_ms": 20,
    "channel__priorities": False,
}


class Run:
    """All that is known of it here is what left the sender, and what the receiver showed."""

    def __init__(self, **keys):
        self.stream = stream = Stream(small(**BASE | keys))
        sender, self.sent = stream.sender(), []
        poll = sender.poll

        def noting(now):
            datagrams = poll(now)
            self.sent += [(now, datagram) for datagram in datagrams]
            return datagrams

        sender.poll = noting
        scenario = stream.scenario
        shown = list(simulate(sender, stream.coder(), Network(scenario), Receiver(scenario)))
        self.shown, self.counts = shown[: sender.counts.frames], sender.counts

    def kbps(self, link=None, start=0, end=np.inf):
        seconds = min(end, len(self.shown) / FPS) - start
        sent = (data for at, data in self.sent if start <= at < end)
        return sum(len(d) + 28 for d in sent if link in (None, d[1] >> 5)) / 125 / seconds

    @property
    def psnr(self):
        pairs = zip(self.stream.source, self.shown, strict=True)
        return mean(decibels(source.y, shown.picture.y) for source, shown in pairs)

    @property
    def spoilt(self):
        return sum(not shown.intact or shown.skipped for shown in self.shown)

    @property
    def longest_repeat(self):
        """In frames that showed the same picture."""
        return max(len([*run]) for _, run in groupby(s.picture.y.tobytes() for s in self.shown))

    def media(self):
        """Each packet of video that left for the first time: its link, and its RTP."""
        packets = ((data[1] >> 5, data[8:]) for _, data in self.sent)
        return [(link, rtp) for link, rtp in packets if rtp[:1] == b"\x90" and rtp[1] & 127 == 96]


def test_links_that_are_each_too_slow_carry_the_budget_together():
    links = {"links__a__rate_kbps": 650, "links__b__rate_kbps": 450, "links__b__delay_ms": 60}
    both, alone = Run(**links), Run(**links, sender__links="a")
    assert both.kbps(start=1) > 820 and both.spoilt == 0
    assert 450 < both.kbps(0, start=1) < 680 and 200 < both.kbps(1, start=1) < 480
    assert both.psnr > alone.psnr + 1.2
    assert both.counts.link_round_trips_ms == pytest.approx([40, 120], abs=20)


def test_what_arrives_over_eight_lossy_links_is_what_ffmpeg_decodes_of_the_packets():
    delays = {f"links__{n}__delay_ms": 10 + 15 * n for n in range(8)}
    run = Run(**delays, channel__loss=0.05, channel__rate_kbps=400, source__seconds=2)
    expected = stock_decode(dict.fromkeys(rtp for _, rtp in run.media()))
    shown = [each for each in run.shown if not each.skipped]
    assert len(Counter(link for link, _ in run.media())) == 8 and len(shown) > 55
    for ours, theirs in zip(shown, expected, strict=True):
        assert bytes(flat(ours.picture)) == bytes(frame_bytes(theirs))


@pytest.mark.parametrize("cut", [{"loss": 1}, {"rate_kbps": 1}], ids=["loses", "stalls"])
@pytest.mark.parametrize("other_kbps", [2000, 100])
def test_the_picture_does_not_freeze_when_the_better_link_is_cut(cut, other_kbps):
    run = Run(
        links__cut__rate_kbps=3000,
        links__cut__timeline=[{"at_s": 2} | cut],
        links__other__rate_kbps=other_kbps,
        links__other__delay_ms=50,
    )
    assert run.kbps(0, 1, 2) > 700 and run.kbps(0, 2.3) < 10
    assert run.longest_repeat <= 5  # a freeze, by WebRTC's rule, is 6
    assert run.spoilt == 0 if other_kbps > 900 else all(s.intact for s in run.shown[-30:])


def test_a_distant_link_takes_over_when_the_only_near_one_is_gone():
    cut = {"links__near__timeline": [{"at_s": 1, "loss": 1}], "links__far__delay_ms": 130}
    run = Run(**cut, receiver__delay_ms=150)
    assert run.kbps(1, 0.5, 1) < 10 and run.kbps(1, 2.5) > 700
    assert all(shown.intact for shown in run.shown[-30:])


def test_a_receiver_that_starts_again_is_heard():
    stream = Stream(small(**BASE, channel__paths=2))
    sender, code, receiver, heard = stream.sender(), stream.coder(), Receiver(stream.scenario), []
    for step in range(780):
        now = step / 200
        if step == 410:  # too late for its replies' numbers to reach the first one's
            receiver = Receiver(stream.scenario)
        while sender.wants_frame:
            sender.add_frame(code(sender.request()))
        for datagram in sender.poll(now):
            receiver.receive(now, datagram)
        list(receiver.poll(now))
        while receiver.transport.outbox:
            sender.receive(now, receiver.transport.outbox.pop(0)[0])
        heard.append(sender.counts.feedback_packets)
    assert heard[-1] > heard[410] > 0


def test_a_link_that_is_dead_at_the_start_is_used_once_it_works():
    late = {"links__late__loss": 1, "links__late__timeline": [{"at_s": 1.5, "loss": 0}]}
    run = Run(**late, links__slow__rate_kbps=300)
    assert run.kbps(0, 0.5, 1.5) < 10 and run.kbps(0, 3) > 600
    assert all(shown.intact for shown in run.shown[30:])


@pytest.mark.parametrize("bad", [{"loss": 1}, {"rate_kbps": 30}, {"delay_ms": 1000}], ids=str)
def test_a_useless_link_gets_only_probes_and_costs_next_to_nothing(bad):
    keys = {"links__good__loss": 0.02, **{f"links__bad__{key}": v for key, v in bad.items()}}
    both, alone = Run(**keys), Run(**keys, sender__links="good")
    assert both.kbps(1, start=0.5) < 12 and both.spoilt == 0
    assert both.psnr > alone.psnr - 0.5  # the start's cost is spread over only four seconds


@pytest.mark.parametrize("deaf", "ab")
def test_feedback_survives_the_loss_of_any_way_back(deaf):
    run = Run(**{"links__a__loss": 0.05, "links__b__loss": 0.05, f"links__{deaf}__reply__loss": 1})
    assert run.spoilt == 0 and run.counts.frames_unheard == 0
    assert run.counts.bytes_by_kind["retransmission"] > 0


def test_the_stream_goes_on_when_every_way_back_dies():
    run = Run(channel__paths=2, channel__rate_kbps=500, reply__timeline=[{"at_s": 1, "loss": 1}])
    assert run.kbps(start=2) > 400 and run.longest_repeat <= 5


def test_jitter_is_not_taken_for_a_slow_link():
    run = Run(channel__paths=2, channel__jitter_ms=20, channel__keep_order=True)
    assert run.kbps(start=1) > 850 and run.spoilt == 0


def test_window_shares_out_the_packets_where_soonest_needs_only_the_quick_link():
    keys = {"channel__rate_kbps": 3000, "links__a__delay_ms": 20, "links__b__delay_ms": 140}
    soonest = Run(**keys, receiver__delay_ms=150)
    window = Run(**keys, receiver__delay_ms=150, sender__scheduler="window")
    # With equal windows, each link has as many packets in flight, so its share goes by its delay.
    assert window.kbps(1, 1) / window.kbps(0, 1) == pytest.approx(40 / 160, abs=0.12)
    assert soonest.kbps(1, 1) < 10 and soonest.spoilt == 0


ONE_WAY = {"source__seconds": 4, "sender__wire_kbps": 600, "channel__paths": 3}


@pytest.mark.parametrize("scheme", ["plain", "nack", "auto"])
def test_duplicate_keeps_to_the_budget_and_survives_all_but_one_link(scheme):
    dead = {"links__a__loss": 1, "links__b__loss": 0, "links__c__loss": 1, "channel__paths": 1}
    run = Run(**ONE_WAY | dead, scheme=scheme, sender__scheduler="duplicate")
    assert run.kbps() == pytest.approx(600, rel=0.05) and run.spoilt == 0
    assert set(Counter(rtp for _, rtp in run.media()).values()) == {3}


def test_alternate_takes_the_links_in_turn_within_the_budget():
    run = Run(**ONE_WAY, scheme="plain", sender__scheduler="alternate")
    assert [link for link, _ in run.media()] == [n % 3 for n in range(len(run.media()))]
    assert run.kbps() == pytest.approx(600, rel=0.03) and run.spoilt == 0


def test_two_descriptions_take_a_link_each():
    run = Run(**ONE_WAY, scheme="mdc-amhc")
    assert {(link, int.from_bytes(rtp[19:22]) % 2) for link, rtp in run.media()} == {(0, 0), (1, 1)}


@pytest.mark.parametrize("keys", [{"scheme": "plain"}, {"sender__links": "2"}], ids=str)
def test_one_link_in_use_is_plain_rtp(keys):
    run = Run(**ONE_WAY | keys | {"source__seconds": 1})
    assert len(stock_decode(data for _, data in run.sent)) == 30


def test_gcc_runs_on_each_link():
    run = Run(channel__paths=2, channel__rate_kbps=500, sender__congestion="gcc", source__seconds=8)
    assert 600 < run.kbps(start=5) < 1000


def test_the_examples_scheduler_fills_the_first_link_before_the_second():
    thrifty = f"{ROOT / 'examples/my_parts.py'}:thrifty"
    keys = {"links__far__delay_ms": 80, "links__near__delay_ms": 10, "sender__scheduler": thrifty}
    roomy, tight = Run(**keys), Run(**keys, links__far__rate_kbps=400)
    assert roomy.kbps(1, start=1) < 10 and tight.kbps(1, start=1) > 400
    assert roomy.spoilt == 0


def own(tmp_path, answer):
    file = tmp_path / "mine.py"
    file.write_text(f"def mine(names):\n    return lambda now_s, packet, links: {answer}\n")
    return {"sender__scheduler": f"{file}:mine", "channel__paths": 2}


def test_a_users_scheduler_is_an_entry_of_a_comparison(tmp_path):
    reference = own(tmp_path, "names[1]")["sender__scheduler"]
    scenario = small(**BASE | {"source__seconds": 1}, channel__paths=2)
    results = scenarios.compare(scenario, [f"auto+scheduler={reference}"], offline=True, seeds=1)
    assert results["auto+mine"].report["links"]["2"]["share"] > 0.9


def test_a_link_with_no_rate_among_limited_ones_is_pointed_out():
    scenario = small(**BASE | {"source__seconds": 1}, links__a__rate_kbps=500, links__b__loss=0)
    warnings = scenarios.run(scenario, offline=True).report["warnings"]
    assert [each[:18] for each in warnings if "Link" in each] == ["Link b has no rate"]


def test_a_users_copies_come_out_of_the_budget(tmp_path):
    run = Run(**own(tmp_path, "names"), source__seconds=8)
    assert set(Counter(rtp for _, rtp in run.media()).values()) == {2}
    assert run.kbps() == pytest.approx(900, rel=0.05)


@pytest.mark.parametrize(
    ("answer", "message"),
    [("0", "must return a link's name"), ("'3'", "names no link"), ("1 / 0", "mine.py, line 2")],
)
def test_a_users_wrong_answer_is_named(tmp_path, answer, message):
    with pytest.raises(FramemendError, match=message):
        Run(**own(tmp_path, answer))
