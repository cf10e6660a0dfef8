import csv
import shutil

import av.filter
import numpy as np
import pytest
from scipy import stats
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from framemend import scenarios
from framemend.common.capture import pcap
from framemend.common.udp import Address
from framemend.common.wire import messages
from support import command, read_video, report_in, small, trial, write_video


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    scenario = small(scheme="mdc-amhc", channel__loss=0.15, sender__packet_bytes=400)
    scenarios.run(scenario, out=out, offline=True, lossless=True)
    return out


def test_scores_agree_with_scikit_image(out):
    pairs = zip(*(read_video(out / f"{n}.y4m") for n in ("reference", "received")), strict=True)
    lumas = [(a.to_ndarray()[:144], b.to_ndarray()[:144]) for a, b in pairs]
    psnr = [peak_signal_noise_ratio(*pair) for pair in lumas]
    ssim = [
        structural_similarity(*pair, gaussian_weights=True, use_sample_covariance=False)
        for pair in lumas
    ]
    with (out / "frames.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["psnr_y"]) for row in rows] == pytest.approx(psnr, abs=1e-5)
    assert [float(row["ssim"]) for row in rows] == pytest.approx(ssim, abs=1e-5)
    report = report_in(out)
    assert report["psnr_y_mean"] == pytest.approx(np.mean(psnr))
    assert report["ssim_mean"] == pytest.approx(np.mean(ssim), abs=1e-4)
    assert report["mae_y_mean"] == pytest.approx(
        np.mean([abs(a - b.astype(int)) for a, b in lumas])
    )
    assert (report["frames"], report["worst_frame"]) == (40, np.argmin(psnr))


def test_pooled_psnr_agrees_with_ffmpeg(out):
    graph = av.filter.Graph()
    compare, sink = graph.add("psnr"), graph.add("buffersink")
    inputs = [
        graph.add("buffer", "video_size=176x144:pix_fmt=0:time_base=1001/30000") for _ in "ab"
    ]
    for index, buffer in enumerate(inputs):
        buffer.link_to(compare, 0, index)
    compare.link_to(sink)
    graph.configure()
    for buffer, name in zip(inputs, ("received", "reference"), strict=True):
        for frame in [*read_video(out / f"{name}.y4m"), None]:
            buffer.push(frame)
    scores = [dict(sink.pull().metadata) for _ in range(40)]
    errors = [float(each["lavfi.psnr.mse.y"]) for each in scores]
    colour = np.mean([float(each["lavfi.psnr.psnr_avg"]) for each in scores])
    assert report_in(out)["psnr_colour_mean"] == pytest.approx(colour, abs=1e-3)
    expected = 10 * np.log10(255**2 / np.mean(errors))
    assert report_in(out)["psnr_y_pooled"] == pytest.approx(expected, abs=1e-3)


def test_a_report_repeats_its_run_and_can_take_another_scheme(out):
    again = scenarios.run(scenarios.load(out / "report.json"), offline=True)
    assert again.report == report_in(out) | {"files": []}
    assert scenarios.load(out / "report.json", {"scheme": "plain"}).sender.descriptions == 1


def test_earlier_results_are_replaced_only_on_request(tmp_path):
    scenario = small(source__frames=3)
    (tmp_path / "notes.txt").write_text("mine")
    how = {"offline": True, "lossless": True, "seeds": 1}
    scenarios.compare(scenario, ["plain", "copy"], out=tmp_path, **how)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(scenarios.BadInput, match="overwrite=True"):
        scenarios.run(scenario, out=tmp_path, offline=True)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    scenarios.run(scenario, out=tmp_path, offline=True, overwrite=True)
    names = {"notes.txt", "report.json", "frames.csv", "side-by-side.mp4"}
    names |= {"report.html", "worst-frames.png", "losses.txt", "poster.jpg"}
    assert {path.name for path in tmp_path.iterdir()} == names


def test_a_comparison_has_one_budget_and_one_video(tmp_path):
    scenario = scenarios.load("wireless", {"source.path": "carphone", "sender.preset": "veryfast"})
    results = scenarios.compare(
        scenario, ["plain", "mdc-amhc"], out=tmp_path, offline=True, seeds=1
    )
    for scheme, result in results.items():
        assert result.report == report_in(tmp_path / scheme) == report_in(tmp_path)["runs"][scheme]
        assert result.report["wire_kbps"] == pytest.approx(152, rel=0.03)
    frames = read_video(tmp_path / "side-by-side.mp4")
    assert (len(frames), frames[0].width) == (120, 3 * 386)


def test_the_congested_link_spares_key_frames():
    scenario = scenarios.load("wired", {"source.frames": 100, "sender.preset": "veryfast"})
    report = scenarios.run(scenario, offline=True).report
    assert set(report["channel"]["dropped_by_priority"]["queue"]) == {"3"}
    assert report["packets"]["dropped_host"] == 0


def test_a_budget_out_of_reach_is_reported():
    report = scenarios.run(small(sender__wire_kbps=5), offline=True).report
    assert "for a budget of 5" in report["warnings"][0]


def test_the_marks_cost_is_the_difference_from_an_unmarked_run():
    runs = (small(scheme=scheme, sender__references=1) for scheme in ("ecdh", "plain"))
    marked, plain = (scenarios.run(each, offline=True).report for each in runs)
    mark = marked["mark"]
    assert mark["cost_db"] == pytest.approx(plain["psnr_y_mean"] - marked["psnr_y_mean"])
    assert mark["cost_bytes"] == pytest.approx(marked["wire_bytes"] - plain["wire_bytes"], abs=200)
    assert (mark["gain_db"], mark["intact_frames_read"]) == (0, 40)


@pytest.mark.parametrize("link", [{}, {"channel__rate_kbps": 120, "channel__queue_packets": 2}])
def test_the_recorded_losses_replay_exactly(tmp_path, link):
    keys = {"scheme": "mdc-dd", "channel__paths": 2, "channel__spare_frames": 2} | link
    first = scenarios.run(
        small(channel__loss=0.2, channel__burst=3, **keys), out=tmp_path, offline=True
    )
    again = scenarios.run(
        small(seed=9, channel__pattern=tmp_path / "losses.txt", **keys), offline=True
    )
    assert again.frames == first.frames
    assert bool(first.report["packets"]["dropped_queue"]) == bool(link)


def test_duplicates_and_reordering_leave_the_pictures_and_the_accounts_alone():
    rough = {"channel__duplicate": 0.3, "channel__delay_ms": 40, "channel__jitter_ms": 30}
    calm, shaken = (scenarios.run(small(**keys), offline=True).report for keys in ({}, rough))
    assert shaken["psnr_y_mean"] == calm["psnr_y_mean"]
    assert shaken["packets"]["duplicates"] > 5
    assert shaken["packets"]["sent"] == shaken["packets"]["delivered"] == calm["packets"]["sent"]


def test_score_gives_a_runs_own_figures_from_its_video(out, tmp_path):
    words = ["score", out / "received.y4m", "carphone", "--out", tmp_path]
    assert "paired in order" in command(*words).stdout
    alone = shutil.copy(out / "received.y4m", tmp_path / "alone.y4m")
    assert "ends 80 frames early" in scenarios.score(alone, "carphone").report["warnings"][0]
    for report in (report_in(tmp_path), scenarios.score(alone, small()).report):
        for field in ("psnr_y_mean", "ssim_mean", "worst_frame", "frames"):
            assert report[field] == report_in(out)[field]


def test_score_pairs_the_right_frames_after_a_late_join_at_another_frame_rate(tmp_path):
    keys = {"source__path": "bikes", "source__size": "64x48", "source__fps": 2}
    sent = trial(source__frames=20, sender__gop=1, sender__qp=5, **keys)
    whole = write_video(
        tmp_path / "a.mkv", [p.to_array() for p in sent.source * 2 for _ in "ab"], 4
    )
    sent = trial(source__path=str(whole), source__fps=2, sender__gop=1, sender__qp=5)
    with (tmp_path / "late.pcap").open("wb") as file:
        file.write(pcap.header())
        for frame in sent.frames[25:]:
            beat = messages.pack(
                sent.stream.session.model_copy(update={"frame": frame.coded.number})
            )
            ends = Address("127.0.0.1", 1), Address("127.0.0.1", 2)
            file.writelines(
                pcap.record(frame.coded.number / 2, *ends, d) for d in [beat, *frame.datagrams]
            )
    command("receive", "--pcap", "late.pcap", "--lossless", "--out", "got", cwd=tmp_path)
    assert command("score", "got", whole, "--out", "scored", cwd=tmp_path).returncode == 0
    assert "only for watching" in command("score", "got/received.mp4", whole, cwd=tmp_path).stderr
    report = report_in(tmp_path / "scored")
    assert (report["first_frame"], report["frames"], report["psnr_y_worst"] > 45) == (25, 15, True)


@pytest.mark.slow
def test_seeds_give_paired_leads_and_a_badly_set_plain_is_pointed_out(tmp_path):
    keys = {"source.path": "carphone", "source.size": "96x80", "channel.loss": 0.2}
    keys["sender.preset"] = "veryfast"
    scenario = scenarios.load("outages", keys | {"sender.gop": 60, "source.frames": 90})
    results = scenarios.compare(scenario, ["plain", "auto"], offline=True, seeds=3, out=tmp_path)
    alone = [
        scenarios.run(scenarios.load(tmp_path / name / "report.json", {"seed": seed}), offline=True)
        for name in ("auto", "plain")
        for seed in (1, 2, 3)
    ]
    scores = [each.report["psnr_y_mean"] for each in alone]
    interval = stats.ttest_rel(scores[:3], scores[3:]).confidence_interval()
    lead = results["auto"].report["seeds"]["leads"]["plain"]
    assert (lead["mean"] - lead["margin"], lead["mean"] + lead["margin"]) == pytest.approx(interval)
    assert f"{lead['mean']:+.2f} ± {lead['margin']:.2f}" in (tmp_path / "report.html").read_text()
    assert "best key-frame interval" in " ".join(results["plain"].report["warnings"])
    fair = scenarios.compare(
        scenarios.load("outages", keys), ["plain", "copy"], offline=True, seeds=1
    )
    assert "key-frame" not in " ".join(fair["plain"].report["warnings"])
