"""Work that a command leaves out changes none of its figures."""

import os
import signal
from collections import Counter
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from framemend import scenarios
from framemend.runs.jobs.run import Job
from framemend.runs.outcome import Audience
from framemend.sender.coding.encoder import Encoder
from framemend.sender.source.clip import VideoFile
from framemend.sender.source.samples import locate
from support import command, decibels, read_video, report_in, sets, write_video

FRAMES = 40
KEYS = {"source.path": "carphone", "source.frames": FRAMES, "sender.preset": "veryfast"}
KEYS |= {"channel.loss": 0.1}


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def decoded(monkeypatch):
    """Count the frames that are decoded from each file."""
    counts, decode = Counter(), VideoFile.decode

    def counting(self, *arguments):
        for frame in decode(self, *arguments):
            counts[Path(self.name).name] += 1
            yield frame

    monkeypatch.setattr(VideoFile, "decode", counting)
    return counts


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.*")}


def carphone(frames):
    with av.open(str(locate("carphone"))) as container:
        return [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)][:frames]


@pytest.mark.parametrize("name", ["run", "compare", "score", "receive"])
def test_no_video_leaves_out_the_video_and_nothing_else(name):
    command("run", *sets(KEYS), "--offline", "--pcap", "--lossless", "--no-video", "--out", "sent")
    words = {
        "run": [*sets(KEYS), "--offline"],
        "compare": [*sets(KEYS), "--offline", "--schemes", "plain,nack", "--seeds", 1],
        "score": ["sent/received.y4m", "sent/reference.y4m"],
        "receive": ["--pcap", "sent/capture.pcap"],
    }[name]
    full = command(name, *words, "--out", "full")
    less = command(name, *words, "--no-video", "--out", "less")
    (video,) = files_in("full") - files_in("less") - {"poster.jpg"}
    assert "poster.jpg" in files_in("full") - files_in("less")
    assert video.endswith(".mp4") and files_in("less") < files_in("full")
    for each in files_in("less"):
        if not each.endswith((".json", ".html")):
            assert Path("less", each).read_bytes() == Path("full", each).read_bytes()
    assert "<video" not in Path("less/report.html").read_text()
    assert less.stdout.replace("less", "full") == full.stdout.replace(f"watch:  full/{video}\n", "")


def test_the_figures_come_before_the_video_and_ctrl_c_then_gives_up_only_that():
    told = []

    def progress(what, done, total):
        if what == "video":
            told.append(what)
            os.kill(os.getpid(), signal.SIGINT)

    def on_figures(outcome):
        told.append(outcome.results["plain"].report["psnr_y_mean"])

    job = Job(Path("out"), offline=True, audience=Audience(progress, on_figures))
    outcome = job.carry_out(scenarios.load(None, KEYS | {"scheme": "plain"}), None)
    assert told == [report_in(Path("out"))["psnr_y_mean"], "video"]
    assert (outcome.failure, outcome.to_look_at) == (None, "")
    assert {"report.html", "frames.csv", "worst-frames.png"} <= files_in("out")
    assert not any(name.endswith((".mp4", ".jpg")) for name in files_in("out"))


@pytest.mark.parametrize(
    "keys", [{"scheme": "auto"}, {"scheme": "nack", "receiver.delay_ms": 1000}]
)
def test_an_offline_run_with_no_video_reads_its_clip_once_and_spools_nothing(keys, decoded):
    scenario, spooled = scenarios.load(None, KEYS | keys | {"source.frames": 120}), []
    audience = Audience(lambda *_: spooled.extend(Path("a").rglob("*.y4m")), wants_video=False)
    Job(Path("a"), offline=True, audience=audience).carry_out(scenario, None)
    assert 120 <= decoded["carphone"] < 150 and not spooled

    rows = scenarios.run(scenario, offline=True, lossless=True, out="b", video=False).frames
    pairs = zip(read_video("b/reference.y4m"), read_video("b/received.y4m"), rows, strict=True)
    for reference, picture, row in pairs:
        lumas = (each.to_ndarray()[:144] for each in (reference, picture))
        assert row["psnr_y"] == pytest.approx(decibels(*lumas))
    assert Path("a/frames.csv").read_bytes() == Path("b/frames.csv").read_bytes()


@pytest.mark.parametrize(("late", "readings"), [(0, 1), (25, 2)])
def test_score_reads_again_only_if_the_timestamps_mislead(late, readings, decoded):
    source = carphone(90)
    noise = np.random.default_rng(1)
    received = [
        np.clip(each + noise.normal(0, 9 if n == 30 else 2, each.shape), 0, 255).astype(np.uint8)
        for n, each in enumerate(source[late:])
    ]
    write_video("source.mkv", source)
    write_video("received.mkv", received)
    result = scenarios.score("received.mkv", "source.mkv", out="out", video=False)
    assert round(decoded["source.mkv"] / 90) == round(decoded["received.mkv"] / (90 - late))
    assert round(decoded["source.mkv"] / 90) == readings
    pairs = zip(read_video("source.mkv")[late:], read_video("received.mkv"), strict=True)
    expected = [decibels(a.to_ndarray()[:144], b.to_ndarray()[:144]) for a, b in pairs]
    assert [row["psnr_y"] for row in result.frames] == pytest.approx(expected)

    # The sheet has the noisy frame beside its original, each at twice its size under a caption.
    # Noise of 9 in each of red, green and blue is 6 in luma.
    sheet = np.asarray(Image.open("out/worst-frames.png").convert("L"))[-288::2].astype(float)
    original, worst = sheet[:, :352:2], sheet[:, -352::2]
    assert result.report["worst_frame"] == 30 and 5 < np.std(worst - original) < 8


def test_a_comparison_codes_a_stream_once_and_gets_the_figures_of_a_sweep(monkeypatch):
    scenario = scenarios.load(None, KEYS | {"sender.qp": 30})
    coded, encode = [], Encoder.encode

    def counting(self, picture, **how):
        coded.append(picture)
        return encode(self, picture, **how)

    monkeypatch.setattr(Encoder, "encode", counting)
    compared = scenarios.compare(scenario, ["plain", "bilinear"], offline=True, seeds=3)
    assert FRAMES <= len(coded) < 2 * FRAMES
    study = scenarios.sweep(scenario, ["plain", "bilinear"], seeds=3, out="study", jobs=1)
    swept = {(row["scheme"], row["seed"]): row["psnr_y_mean"] for row in study.rows}
    assert swept == {
        (name, row["seed"]): row["psnr_y_mean"]
        for name, result in compared.items()
        for row in result.seeds
    }
