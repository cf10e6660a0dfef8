"""The encoder's effort, its references and the quantiser pattern."""

from fractions import Fraction
from statistics import mean

import numpy as np
import pytest

from framemend import scenarios
from framemend.common.picture import VideoFormat
from framemend.common.settings.encoding import BASIC_KEYS, encoding_of
from framemend.common.settings.schemes import SCHEMES
from framemend.common.wire import h264
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.runs.drive.trial import Trial
from framemend.sender.stream import Stream
from support import (
    command,
    flat,
    frame_bytes,
    report_in,
    sets,
    slow_case,
    small,
    stock_decode,
    write_video,
)

FRAMES = 96


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """A texture, with a square of it that moves, or with all of it shaking."""
    chance, folder = np.random.default_rng(1), tmp_path_factory.mktemp("clips")
    texture = np.kron(chance.integers(30, 220, (50, 60, 1)), np.ones((4, 4, 3)))
    texture = (texture + chance.normal(0, 6, (200, 240, 1))).clip(0, 255).astype(np.uint8)

    def calm(n):
        picture = texture[:144, :176].copy()
        picture[40:64, n : n + 24] = texture[150:174, 200 - n : 224 - n]
        return (picture + chance.normal(0, 2, (144, 176, 1))).clip(0, 255).astype(np.uint8)

    def busy(n):
        top, left = chance.integers(0, 24, 2)
        return texture[top : top + 144, left : left + 176].copy()

    return {
        make.__name__: str(
            write_video(folder / f"{make.__name__}.mkv", [*map(make, range(FRAMES))])
        )
        for make in (calm, busy)
    }


def run(clip, **values):
    keys = {"source__path": clip, "source__frames": FRAMES, "sender__wire_kbps": 200}
    return scenarios.run(small(**keys | values), offline=True)


def swing(result):
    """By how many quantiser steps each eighth frame is finer than its neighbours."""
    qps = [row["qp"] for row in result.frames]
    sent = [n for n in range(32, FRAMES - 8, 8) if all(qps[n - 1 : n + 2])]
    return mean((qps[n - 1] + qps[n + 1]) / 2 - qps[n] for n in sent)


@pytest.mark.parametrize(
    ("width", "height", "fps", "preset"),
    [
        (352, 288, 30, "slow"),
        (640, 272, 25, "medium"),
        (640, 360, 30, "fast"),
        (640, 360, 60, "faster"),
        (1280, 720, 30, "faster"),
        (1600, 900, 25, "veryfast"),
        (1920, 1080, 30, "superfast"),
    ],
)
def test_the_preset_follows_the_pixel_rate(width, height, fps, preset):
    video = VideoFormat(width, height, Fraction(fps), 1)
    assert encoding_of(scenarios.load(), video).preset == preset
    assert encoding_of(scenarios.load(None, {"sender.preset": "fast"}), video).preset == "fast"


@pytest.mark.parametrize(
    "scheme", [n for n, s in SCHEMES.items() if "sender.codec" not in s.preset]
)
def test_every_scheme_gets_the_same_encoder_unless_it_follows_damage(scheme):
    stream = Stream(small(scheme=scheme, sender__wire_kbps=300))
    one = scheme.startswith("mdc") or scheme in ("ecdh", "ecsi", "side")
    assert h264.parse_sps(stream.session.parameter_sets[0]).references == (1 if one else 3)
    assert stream.scenario.sender.preset == "slow"
    assert len(stream.schedule.qp_pattern) == (8 if stream.scenario.mark.kind == "none" else 1)


def test_a_scheme_that_keeps_one_reference_says_so():
    report = scenarios.run(small(scheme="mdc-dd", sender__references=4), offline=True).report
    assert report["encoder"]["references"] == 1
    assert any("one reference" in warning for warning in report["warnings"])
    report = scenarios.run(small(sender__references=4), offline=True).report
    assert (report["encoder"]["references"], report["warnings"]) == (4, [])


@pytest.mark.parametrize("pattern", ["-3 1 0 1", "-3,1,0,+1", "[-3, 1, 0, 1]", [-3, 1, 0, 1]])
def test_a_pattern_goes_on_top_of_a_fixed_quantiser(pattern):
    result = scenarios.run(small(sender__qp_pattern=pattern), offline=True)
    assert [row["qp"] for row in result.frames[1:9]] == [27, 26, 27, 23] * 2
    sizes = [row["wire_bytes"] for row in result.frames]
    assert mean(sizes[4::4]) > 1.5 * mean(sizes[3::4])
    assert result.report["scenario"]["sender"]["qp_pattern"] == "-3 1 0 1"


def test_a_fixed_quantiser_has_no_pattern_unasked():
    assert {row["qp"] for row in scenarios.run(small(), offline=True).frames} == {26}


@pytest.mark.parametrize("pattern", ["", "steep", "1.5", "13", "0 " * 65, True, [[1], "x"]])
def test_a_bad_pattern_is_refused_with_the_legal_ones(pattern):
    with pytest.raises(scenarios.BadInput, match=r"sender\.qp_pattern.*flat, cascade, or"):
        small(sender__qp_pattern=pattern)


@pytest.mark.parametrize("scheme", ["plain", "nack", "auto"])
def test_the_cascade_keeps_within_the_budget(clips, scheme):
    noisy = run(clips["calm"], scheme=scheme)  # its fine frames are far larger than expected
    assert swing(noisy) > 3.5
    assert noisy.report["wire_kbps"] == pytest.approx(200, rel=0.03)


@pytest.mark.slow
def test_the_cascade_gains_on_a_calm_clip(clips):
    cascade, level = (
        run(clips["calm"], scheme="nack", sender__qp_pattern=name).report
        for name in ("cascade", "flat")
    )
    assert cascade["psnr_y_mean"] > level["psnr_y_mean"] + 0.1
    assert cascade["wire_bytes"] < 1.01 * level["wire_bytes"]


@pytest.mark.parametrize(
    ("clip", "values"),
    [
        ("busy", {}),
        ("calm", {"receiver__delay_ms": 30}),
        ("calm", {"scheme": "plain", "sender__peak_kbps": 205}),
    ],
    ids=["busy content", "a short deadline", "a peak rate"],
)
def test_rate_control_flattens_it(clips, clip, values):
    assert abs(swing(run(clips[clip], **{"scheme": "auto"} | values))) < 1.5


def test_a_limited_link_flattens_it(clips):
    """Congestion control moves the quantiser from frame to frame, so one run's swing is noisy."""
    link = {"scheme": "auto", "channel__queue_ms": 300}
    runs = (run(clips["calm"], channel__rate_kbps=kbps, **link) for kbps in (150, 160, 170, 180))
    assert abs(mean(map(swing, runs))) < 1.5


@pytest.mark.parametrize("seed", [0, 1, slow_case(2), slow_case(3)])
@pytest.mark.parametrize(
    "values",
    [
        {"scheme": "auto", "channel__burst_ms": 80},
        {"scheme": "auto", "channel__rate_kbps": 150, "channel__queue_ms": 300},
        {"scheme": "nack-repair", "sender__references": 6, "channel__jitter_ms": 30},
        {"scheme": "repair", "parity__share": 0.25, "sender__gop": 37},
    ],
)
def test_a_frame_reported_intact_is_what_a_stock_decoder_makes_of_the_whole_stream(values, seed):
    keys = {"channel__loss": 0.12, "channel__delay_ms": 90, "source__frames": 100, "seed": seed}
    stream = Stream(small(sender__wire_kbps=300, **keys | values))
    sender, frames = stream.sender(), []
    add_frame = sender.add_frame

    def noting(coded):
        frames.append(frame := add_frame(coded))
        return frame

    sender.add_frame = noting
    shown = [*simulate(sender, stream.coder(), Network(stream.scenario), Receiver(stream.scenario))]
    sent = [frame for frame in frames if frame and frame.datagrams]
    decoded = stock_decode(datagram for frame in sent for datagram in frame.datagrams)
    truth = {
        frame.coded.number: frame_bytes(each) for frame, each in zip(sent, decoded, strict=True)
    }

    intact = [each for each in shown if each.intact and each.frame in truth]
    assert all(flat(each.picture) == truth[each.frame] for each in intact)
    repaired = [n for n in range(1, 100) if shown[n].intact and not shown[n - 1].intact]
    assert any(not frames[n].coded.role.key for n in repaired)


@pytest.mark.slow
def test_the_defaults_beat_a_plain_x264_at_equal_bytes():
    keys = {"scheme": "nack", "source__size": "170x138", "source__frames": 90}
    default = Trial(small(sender__wire_kbps=150, **keys))
    basic = Trial(small(sender__wire_kbps=150, **keys, **BASIC_KEYS))
    assert default.psnr({}) > basic.psnr({}) + 0.7
    assert default.wire_bytes == pytest.approx(basic.wire_bytes, rel=0.02)


def test_a_report_repeats_and_lends_no_scheme_its_one_reference(tmp_path):
    keys = {"source.path": "carphone", "source.frames": 20, "scheme": "mdc-dd"}
    assert not command("run", "outages", *sets(keys), "--offline", "--out", tmp_path).returncode
    again = scenarios.run(scenarios.load(tmp_path / "report.json"), offline=True).report
    assert again["psnr_y_mean"] == pytest.approx(report_in(tmp_path)["psnr_y_mean"], abs=1e-5)
    other = scenarios.load(tmp_path / "report.json", {"scheme": "nack"})
    assert scenarios.run(other, offline=True).report["encoder"] == {
        "preset": "slow",
        "references": 3,
        "qp_pattern": [-4, 1, 0, 1, -1, 1, 0, 1],
        "small_partitions": True,
        "cavlc": False,
        "codec": "h264",
        "lookahead_frames": 0,
        "b_frames": 0,
    }


def test_at_a_high_budget_the_first_frame_is_not_held_coarse(clips):
    def first_db(keys):
        keys = keys | {"source.path": clips["calm"], "source.frames": 3}
        return scenarios.run(scenarios.load(None, keys), offline=True).frames[0]["psnr_y"]

    # 16 is the finest quantiser that a first frame gets where the budget has nothing to spare.
    held = first_db({"sender.qp": 16})
    assert first_db({"scheme": "auto", "sender.wire_kbps": 20_000}) > held + 3
