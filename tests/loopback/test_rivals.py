"""The real SRT, RIST, Chromium and GStreamer as contestants, where there is only loopback."""

import re
import shutil
import subprocess

import dpkt
import pytest

from framemend import scenarios
from framemend.reports import fields
from framemend.studies.advice import fields as advice_fields
from support import FRAMEMEND, ROOT, report_in, sets

pytestmark = [pytest.mark.slow, pytest.mark.real_clock]

ALONE = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
CLIP = {"source.path": "carphone", "source.frames": 75, "sender.wire_kbps": 400}
PATIENT = {"receiver.delay_ms": 600, "channel.delay_ms": 10}
ENTRIES = {  # label: entry, the program that it needs, and its version
    "srt": ("srt", "srt-live-transmit", r"SRT \d"),
    "rist": ("rist", "ristsender", r"libRIST \d"),
    "webrtc": ("webrtc", "chromium", r"Chromium \d"),
    "gstreamer": (ROOT / "examples/gstreamer.toml", "gst-launch-1.0", r"gst-launch-1.0 version"),
}


def alone(command, label, keys, out, *more):
    entry, program, _ = ENTRIES[label]
    if not all(map(shutil.which, (program, "unshare", "ffmpeg"))):
        pytest.skip(f"needs {program}, unshare and ffmpeg")
    if subprocess.run([*ALONE, "true"], capture_output=True).returncode:
        pytest.skip("needs a network namespace")
    words = [FRAMEMEND, command, "--schemes", entry, "--out", out, *sets(keys), *more]
    done = subprocess.run([*ALONE, *map(str, words)], capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    return report_in(out)


def compare(label, keys, out, *more):
    return alone("compare", label, keys, out, *more)["runs"][label]


@pytest.mark.parametrize("label", ENTRIES)
def test_on_a_clean_link_it_shows_its_own_stream_and_ffmpeg_agrees(tmp_path, label):
    keys = CLIP | PATIENT | {"rival.kbps": 350, "rival.gop": 30, "rival.settle_s": 2}
    report = compare(label, keys, tmp_path, "--lossless")
    rival = report["rival"]
    assert re.match(ENTRIES[label][2], rival["version"])
    assert all(ENTRIES[label][1][:4] in command[0] for command in rival["commands"].values())
    assert "Command: " in (tmp_path / "report.html").read_text()
    assert set(rival) <= set(fields.RIVAL)
    assert 250 < report["wire_kbps"] < 450
    assert report["psnr_y_mean"] > 36
    if label != "gstreamer":  # whose stream is not seen
        assert rival["psnr_y_any_delay"] == pytest.approx(rival["psnr_y_coded"], abs=0.3)
    words = ["ffmpeg", "-i", "received.y4m", "-i", "reference.y4m", "-lavfi", "psnr", "-f", "null"]
    said = subprocess.run([*words, "-"], cwd=tmp_path / label, capture_output=True, text=True)
    theirs = float(re.search(r"PSNR y:([\d.]+)", said.stderr)[1])
    assert report["psnr_y_pooled"] == pytest.approx(theirs, abs=0.001)


def outages(folder):
    return re.findall(r"\d+\.\d+", (folder / "losses.txt").read_text())


def test_srt_meets_our_outages_and_the_budget_and_repairs_what_it_loses(tmp_path):
    keys = CLIP | PATIENT | {"channel.loss": 0.15, "channel.burst_ms": 40}
    report = compare("srt", keys, tmp_path / "srt")
    plain = scenarios.run(scenarios.load(None, keys), offline=True, out=tmp_path / "plain").report
    ours = outages(tmp_path / "plain")
    assert len(ours) > 6
    assert outages(tmp_path / "srt/srt")[:6] == ours[:6]
    assert report["wire_kbps"] == pytest.approx(400, rel=0.05)
    assert report["packets"]["dropped_loss"] > 10
    assert len({each["gop"] for each in report["rival"]["tries"]}) > 3
    assert report["psnr_y_mean"] > plain["psnr_y_mean"] + 3


def test_srt_keeps_its_deadline_after_a_queue_that_its_latency_covers(tmp_path):
    """Its drift tracer needs a thousand samples, which takes ten seconds or more."""
    dips = [{"at_s": at, "rate_kbps": 3000 if at % 4 else 900} for at in range(0, 24, 2)]
    keys = PATIENT | {"source.path": "carphone", "source.seconds": 24, "sender.preset": "veryfast"}
    keys |= {"sender.wire_kbps": 1200, "rival.kbps": 1100, "rival.gop": 30}
    keys |= {"receiver.delay_ms": 1500, "sender.lookahead_ms": 0, "channel.queue_ms": 5000}
    scenario = scenarios.load(None, keys | {"scheme": "srt", "channel.timeline": dips})
    if not shutil.which("srt-live-transmit"):
        pytest.skip("needs srt-live-transmit")
    report = scenarios.run(scenario).report
    assert report["queue_ms_p95"] > 200
    assert report["late_frames"] < 0.05 * report["frames"]


def test_rist_adds_up_two_links_by_the_weights_that_suit_them(tmp_path):
    keys = CLIP | {"source.frames": 60, "sender.wire_kbps": 600, "receiver.delay_ms": 300}
    keys |= {"rival.kbps": 480, "rival.gop": 30, "rival.settle_s": 0.7}
    keys |= {"links.slow.rate_kbps": 200, "links.slow.delay_ms": 70}
    keys |= {"links.quick.rate_kbps": 400, "links.quick.delay_ms": 20}
    keys["rival.options"] = "reorder-buffer=1000"  # a retransmission would blur the shares
    report = compare("rist", keys, tmp_path)
    rival, links = report["rival"], report["links"]
    assert (rival["weights"], rival["deadline_ms"]) == ("slow=1 quick=2", pytest.approx(345))
    assert report["psnr_y_mean"] == pytest.approx(rival["psnr_y_coded"], abs=0.3)
    tries = {each["weights"]: each for each in rival["tries"]}
    assert (
        max(tries[alone]["psnr_y"] for alone in ("slow=1", "quick=1")) < rival["psnr_y_coded"] - 3
    )
    assert tries["slow=0 quick=0"]["wire_kbps"] == pytest.approx(2 * report["wire_kbps"], rel=0.1)
    assert links["slow"]["wire_bytes"] + links["quick"]["wire_bytes"] == report["wire_bytes"]
    assert links["quick"]["wire_bytes"] == pytest.approx(2 * links["slow"]["wire_bytes"], rel=0.25)
    assert all(0.6 < link["link_use"] <= 1 for link in links.values())


@pytest.mark.timeout(400)
def test_advice_for_srt_comes_from_the_real_program_with_options_to_paste(tmp_path):
    keys = CLIP | {"source.frames": 30, "channel.delay_ms": 40}
    keys["channel.timeline"] = "[{at_s = 0.3, loss = 1}, {at_s = 0.5, loss = 0}]"
    keys |= {"rival.kbps": 250, "rival.gop": 0, "rival.options": "ipttl=64", "rival.settle_s": 0.5}
    goal = ["--at-most", "damaged_frames=0", "--seeds", 3, "--jobs", 3]
    advice = alone("advise", "srt", keys, tmp_path, *goal)["advice"]["srt"]
    assert advice["met"] and advice["confirmed"]["met"] >= 9
    assert set(advice) == {*advice_fields.SCHEME, *advice_fields.RIVAL}
    assert advice["four_round_trips_ms"] == 4 * 80
    assert advice["delay_ms"] > 200, "a packet is repaired only after the outage, and a round trip"
    assert advice["url_options"].startswith(f"latency={advice['delay_ms']:g}&")
    assert (tmp_path / "results.csv").read_text().count("srt,live,") > 10
    assert scenarios.load(tmp_path / "advised.toml").scheme == "srt"


def test_chromium_sends_fec_on_a_long_lossy_path_unless_it_runs_as_shipped(tmp_path):
    keys = CLIP | {"channel.loss": 0.1, "channel.delay_ms": 100}
    keys |= {"rival.kbps": 400, "rival.settle_s": 2}
    tuned = compare("webrtc", keys, tmp_path / "tuned")["rival"]
    shipped = compare("webrtc", keys | {"rival.tuning": "shipped"}, tmp_path / "shipped")["rival"]
    assert tuned["statistics"]["fecPacketsReceived"] > 0
    assert not shipped["statistics"]["fecPacketsReceived"]
    assert "fieldtrials" not in " ".join(shipped["commands"]["browser"])
    assert tuned["deadline_ms"] == shipped["deadline_ms"] == 100 + 150 + 25


def test_srts_fec_packets_are_no_larger_than_its_others(tmp_path):
    options = "payloadsize=600&packetfilter=fec,cols:3,rows:3,arq:never"
    keys = CLIP | {"rival.kbps": 250, "rival.gop": 30, "rival.options": options}
    report = compare("srt", keys, tmp_path, "--pcap")
    with (tmp_path / "srt/capture.pcap").open("rb") as file:
        sizes = [len(dpkt.ip.IP(data).data.data) for _, data in dpkt.pcap.Reader(file)]
    assert 600 < max(sizes) <= 600 + 16 + 4, "SRT's header, and its FEC's"
    assert report["rival"]["undelivered_packets"] == 0
