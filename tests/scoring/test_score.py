"""`score` on videos whose true pairing is known, because the test made them."""

import csv
from fractions import Fraction
from functools import cache
from itertools import islice
from random import Random

import av
import numpy as np
import pytest

from framemend import scenarios
from framemend.sender.source.samples import locate
from support import command, decibels, read_video, report_in, write_video

FRAMES = 90
ALL = list(range(FRAMES))


@cache
def planes(kind):
    if kind == "still":  # a photograph with sensor noise, and a small thing that creeps
        base, noise = planes("carphone")[0], np.random.default_rng(1)
        frames = [
            np.clip(base + noise.normal(0, 1, base.shape), 0, 255).astype(np.uint8) for _ in ALL
        ]
        for n, frame in enumerate(frames):
            frame[20:26, 20 + n : 26 + n] = 220
        return frames
    with av.open(str(locate(kind))) as container:
        frames = islice(container.decode(video=0), FRAMES)
        return [frame.reformat(176, 144, "yuv420p").to_ndarray() for frame in frames]


def write(path, arrays, times=None, fps=30, qp=0, drop=(), size=None):
    """`times` are in frames. The coded frames in `drop` are lost, which damages later ones."""
    with av.open(str(path), "w") as container:
        preset = "veryfast" if qp else "ultrafast"  # without CABAC, lossless decodes far faster
        options = {"qp": str(qp), "g": "30", "bf": "0", "preset": preset, "sc_threshold": "0"}
        stream = container.add_stream("libx264", fps, options)
        stream.codec_context.width, stream.codec_context.height = size or (176, 144)
        stream.time_base = stream.codec_context.time_base = Fraction(1, fps)
        packets = []
        for n, array in enumerate(arrays):
            frame = av.VideoFrame.from_ndarray(array, format="yuv420p")
            frame.pts, frame.time_base = times[n] if times else n, Fraction(1, fps)
            packets += stream.encode(frame)
        container.mux([p for n, p in enumerate([*packets, *stream.encode()]) if n not in drop])
    return path


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    home = tmp_path_factory.mktemp("sources")
    return {k: write(home / f"{k}.mkv", planes(k)) for k in ("carphone", "bikes", "still")}


def on_screen(shows):
    """For each source frame from the first shown, the source frame that stands for it."""
    return [max(s for s in shows if s <= n) for n in range(shows[0], FRAMES)]


def paired(result, shows):
    return [shows[row["received_frame"]] for row in result.frames]


SOME = sorted(Random(1).sample(ALL[1:-1], 65))
EDITS = {
    "drops": [0, *SOME, FRAMES - 1],
    "a long gap": ALL[:20] + ALL[65:],
    "half rate": ALL[::2],
    "a changing rate": ALL[:30] + ALL[30:60:3] + ALL[60:],
    "a freeze in place": ALL[:30] + [29] * 12 + ALL[42:],
    "a stall, then on": ALL[:30] + [29] * 12 + ALL[30:],
    "every frame twice": sorted(ALL * 2),
    "a late start": ALL[37:],
    "late, with drops and no end": [n for n in SOME if 20 < n < 70],
}


@pytest.mark.parametrize(
    ("kind", "qp"), [("carphone", 0), ("carphone", 36), ("bikes", 40), ("still", 24)]
)
@pytest.mark.parametrize("edit", EDITS)
def test_frames_stamped_anew_are_found_by_their_pictures(tmp_path, sources, edit, kind, qp):
    shows = EDITS[edit]
    got = write(tmp_path / "got.mkv", [planes(kind)[n] for n in shows], qp=qp)
    result = scenarios.score(got, sources[kind])
    assert result.report["first_frame"] == shows[0]
    wrong = sum(a != b for a, b in zip(paired(result, shows), on_screen(shows), strict=True))
    assert wrong <= (5 if qp else 0)
    if not qp:
        aligned = result.report["alignment"]
        assert aligned["dropped_frames"] == FRAMES - shows[0] - len(set(shows))
        assert aligned["repeated_frames"] == len(shows) - len(set(shows))
        assert aligned["received_only"]["psnr_y_mean"] == 100
        assert result.report["freezes"] == (
            edit in ("a long gap", "a freeze in place", "a stall, then on") or "no end" in edit
        )


@pytest.mark.parametrize("kind", ["carphone", "bikes", "still"])
@pytest.mark.parametrize("stamps", ["kept", "anew"])
def test_damage_that_spreads_does_not_pull_frames_out_of_place(tmp_path, sources, kind, stamps):
    lost = (10, 11, 40, 75)
    got = write(tmp_path / "got.mkv", planes(kind), qp=26, drop=lost)
    shows = [n for n in ALL if n not in lost]
    if stamps == "anew":
        got = write(tmp_path / "anew.mkv", [frame.to_ndarray() for frame in read_video(got)])
    result = scenarios.score(got, sources[kind])
    lumas = {n: frame.to_ndarray()[:144] for n, frame in zip(shows, read_video(got), strict=True)}
    truth = [decibels(planes(kind)[n][:144], lumas[s]) for n, s in enumerate(on_screen(shows))]
    if stamps == "kept":
        assert paired(result, shows) == on_screen(shows)
    assert result.report["psnr_y_mean"] == pytest.approx(
        np.mean(truth), abs=1.0 if stamps == "anew" else 1e-6
    )


def test_a_delay_is_given_and_what_it_cut_off_is_not_held_against_it(tmp_path, sources):
    black = np.full_like(planes("bikes")[0], 128)
    black[:144] = 16
    for lead in (planes("bikes")[0], black):
        got = write(tmp_path / "got.mkv", [lead] * 7 + planes("bikes")[:-7])
        report = scenarios.score(got, sources["bikes"]).report
        assert (report["psnr_y_pooled"], report["frames"]) == (100, FRAMES - 7)
        assert report["alignment"]["offset_frames"] == 7


def test_timestamps_decide_where_the_pictures_cannot(tmp_path):
    same = [planes("carphone")[0]] * FRAMES
    source, times = write(tmp_path / "source.mkv", same), ALL[20:50] + ALL[60:]
    result = scenarios.score(write(tmp_path / "got.mkv", same[: len(times)], times, qp=30), source)
    assert paired(result, times) == on_screen(times)
    assert result.report["alignment"]["method"] == "timestamps"


def test_every_frame_under_a_false_rate_is_paired_in_order(tmp_path, sources):
    got = write(tmp_path / "got.mkv", planes("still"), fps=25, qp=38)
    assert paired(scenarios.score(got, sources["still"]), ALL) == ALL


def test_it_says_when_the_videos_are_unrelated_or_it_is_unsure(tmp_path, sources):
    assert (
        "unrelated" in scenarios.score(sources["bikes"], sources["carphone"]).report["warnings"][0]
    )
    same = [planes("carphone")[0]] * FRAMES
    source, got = write(tmp_path / "a.mkv", same), write(tmp_path / "b.mkv", same[:60], qp=30)
    assert "for certain" in scenarios.score(got, source).report["warnings"][0]


def test_the_offset_or_the_order_can_be_given_by_hand(tmp_path, sources):
    times = ALL[:10] + ALL[15:50]
    got = write(tmp_path / "got.mkv", [planes("bikes")[n + 5] for n in times], times)
    report = scenarios.score(got, sources["bikes"], offset=-5).report
    assert (report["first_frame"], report["alignment"]["received_only"]["psnr_y_mean"]) == (5, 100)
    assert (
        command("score", got, sources["bikes"], "--in-order", "--out", tmp_path / "o").returncode
        == 0
    )
    with (tmp_path / "o/frames.csv").open() as file:
        rows = [(row["source_frame"], row["received_frame"]) for row in csv.DictReader(file)]
    assert rows == [(str(n), str(n)) for n in range(45)]
    assert report_in(tmp_path / "o")["psnr_y_mean"] < 30
    with pytest.raises(scenarios.BadInput, match="no frame in common"):
        scenarios.score(got, sources["bikes"], offset=500)


def test_smaller_pictures_are_enlarged_also_when_the_size_changes_midway(tmp_path, sources):
    parts = [
        write(tmp_path / f"{n}.h264", planes("carphone")[45 * n : 45 * n + 45], size=size)
        for n, size in enumerate([(176, 144), (88, 72)])
    ]
    (tmp_path / "both.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    scores = [
        row["psnr_y"] for row in scenarios.score(tmp_path / "both.h264", sources["carphone"]).frames
    ]
    large = read_video(parts[1])[5].reformat(176, 144, interpolation="BICUBIC").to_ndarray()[:144]
    assert scores[:45] == [100] * 45
    assert scores[50] == pytest.approx(decibels(planes("carphone")[50][:144], large), abs=0.05)


def test_raw_frames_and_images_work_on_either_side(tmp_path, sources):
    (tmp_path / "a.yuv").write_bytes(b"".join(each.tobytes() for each in planes("bikes")))
    raw = scenarios.load(None, {"source.path": tmp_path / "a.yuv", "source.size": "176x144"})
    assert scenarios.score(tmp_path / "a.yuv", sources["bikes"]).report["psnr_y_pooled"] == 100
    assert scenarios.score(sources["bikes"], raw).report["psnr_y_pooled"] == 100
    (tmp_path / "images").mkdir()
    for n, frame in enumerate(read_video(sources["bikes"])):
        frame.to_image().save(tmp_path / f"images/f{n}.png")
    for got, source in [
        (tmp_path / "images", sources["bikes"]),
        (tmp_path / "images/f%d.png", raw),
        (sources["bikes"], tmp_path / "images"),
    ]:
        report = scenarios.score(got, source).report
        assert (report["frames"], report["psnr_y_worst"] > 42) == (FRAMES, True)


@pytest.mark.parametrize(("pix_fmt", "space"), [("rgb24", 0), ("yuvj420p", 1), ("yuv420p", 6)])
def test_range_and_matrix_are_honoured(tmp_path, pix_fmt, space):
    colours = np.random.default_rng(1).integers(30, 225, (12, 3, 4, 3), np.uint8)
    arrays = [np.kron(each, np.ones((48, 44, 1), np.uint8)) for each in colours]

    def tagged(path, pix_fmt, space):
        with av.open(str(path), "w") as container:
            stream = container.add_stream("libx264", 30, {"qp": "0"})
            codec = stream.codec_context
            codec.width, codec.height, codec.pix_fmt, codec.colorspace = 176, 144, pix_fmt, space
            for array in arrays:
                frame = av.VideoFrame.from_ndarray(array, format="rgb24")
                levels = "JPEG" if "j" in pix_fmt else "MPEG"
                frame = frame.reformat(
                    format=pix_fmt,
                    dst_colorspace="ITU709" if space == 1 else "ITU601",
                    dst_color_range=levels,
                )
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
        return path

    got = (
        tagged(tmp_path / "b.mkv", pix_fmt, space)
        if space
        else write_video(tmp_path / "b.mov", arrays, codec="png", pix_fmt=pix_fmt)
    )
    assert (
        scenarios.score(got, tagged(tmp_path / "a.mkv", "yuv420p", 1)).report["psnr_y_worst"] > 42
    )


@pytest.mark.parametrize("kind", ["carphone", "still"])
@pytest.mark.parametrize("phase", [0.45, 0.5, 0.55])
def test_a_recorders_clock_may_tick_between_the_frames(tmp_path, sources, kind, phase):
    shows, jitter = [n for n in ALL if n != 50], Random(1)
    times = [round(100 * (n - phase + jitter.uniform(-0.08, 0.08))) if n else 0 for n in shows]
    got = write(tmp_path / "got.mkv", [planes(kind)[n] for n in shows], times, fps=3000, qp=30)
    assert paired(scenarios.score(got, sources[kind]), shows) == on_screen(shows)


@pytest.mark.parametrize("qp", [0, 30])
@pytest.mark.parametrize("start", [10, 25, 40])
def test_the_same_scene_from_before_the_source_begins_is_left_out(tmp_path, start, qp):
    source = write(tmp_path / "source.mkv", planes("carphone")[start : start + 20])
    result = scenarios.score(write(tmp_path / "got.mkv", planes("carphone"), qp=qp), source)
    assert paired(result, ALL) == ALL[start : start + 20]
    assert result.report["alignment"]["repeated_frames"] <= 1  # the one after its end hardly moves


def test_a_runs_folder_keeps_its_scenario_and_none_of_its_scores(tmp_path, sources):
    keys = {"source.path": sources["carphone"], "source.frames": 6, "channel.loss": 0.1}
    how = {"offline": True, "lossless": True, "vmaf": True, "seeds": 1, "out": tmp_path}
    first = scenarios.compare(scenarios.load(None, keys), ["nack"], **how)["nack"].report
    again = scenarios.score(tmp_path / "nack", sources["bikes"]).report
    assert (first["vmaf_mean"] > 50, again["vmaf_mean"]) == (True, None)
    assert again["scenario"]["channel"] == first["scenario"]["channel"]
    assert "may be unrelated" in again["warnings"][-1]
    with pytest.raises(scenarios.BadInput, match="name one scheme's folder"):
        scenarios.score(tmp_path, sources["carphone"])


def test_a_late_damaged_start_in_a_looped_clip_is_not_taken_for_a_lead_in(tmp_path):
    looped = planes("carphone")[:60] * 2
    source, lost = write(tmp_path / "source.mkv", looped), (2, 3, 9, 14)
    got = write(tmp_path / "got.mkv", looped[30:], qp=20, drop=lost)
    report = scenarios.score(got, source).report
    assert (report["first_frame"], report["frames"]) == (30, 90)


def test_twice_the_rate_is_no_delay_and_a_lone_frame_ends_early(tmp_path, sources):
    twice = write(tmp_path / "a.mkv", [planes("bikes")[n] for n in sorted(ALL * 2)], fps=60, qp=20)
    assert scenarios.score(twice, sources["bikes"]).report["alignment"]["offset_frames"] == 0
    lone = scenarios.score(write(tmp_path / "b.mp4", planes("bikes")[:1]), sources["bikes"]).report
    assert f"ends {FRAMES - 1} frames early" in " ".join(lone["warnings"])


def filler(kind):
    picture = np.full((216, 176), 128, np.uint8)
    if kind == "green":
        picture[:] = 0
    elif kind == "black":
        picture[:144] = 16
    elif kind == "slate":
        picture[:144] = np.arange(176) // 22 * 28 + 20
    return picture


def span(report):
    return report["first_frame"], report["frames"], report["psnr_y_pooled"]


@pytest.mark.parametrize("kind", ["black", "grey", "green", "slate", "frozen"])
@pytest.mark.parametrize("first", [20, 60])
def test_what_a_late_joiner_records_while_it_waits_is_left_out(tmp_path, sources, kind, first):
    lead = planes("carphone")[first] if kind == "frozen" else filler(kind)
    got = write(tmp_path / "got.mkv", [lead] * 20 + planes("carphone")[first:])
    report = scenarios.score(got, sources["carphone"]).report
    assert span(report) == (first, FRAMES - first, 100)
    assert (report["alignment"]["dropped_frames"], report["freezes"]) == (0, 0)


def test_a_black_start_is_not_taken_for_the_sources_own_black(tmp_path):
    black, scene = [filler("black")] * 5, planes("carphone")[:50]
    source = write(tmp_path / "source.mkv", black + scene + black)
    got = write(tmp_path / "got.mkv", black * 3 + scene[30:] + black)
    assert span(scenarios.score(got, source).report) == (35, 25, 100)
    assert span(scenarios.score(source, source).report) == (0, 60, 100)


def test_a_blank_in_mid_stream_is_scored_only_in_place_of_source_frames(tmp_path, sources):
    scene, blank = planes("carphone"), [filler("black")] * 45
    got = write(tmp_path / "a.mkv", scene[:20] + blank + scene[65:])
    result = scenarios.score(got, sources["carphone"])
    assert paired(result, ALL) == ALL
    assert "For 45 frames the screen was blank" in result.report["warnings"][0]
    stalled = write(tmp_path / "b.mkv", scene[:20] + blank + scene[20:])
    report = scenarios.score(stalled, sources["carphone"]).report
    assert (*span(report), report["freezes"]) == (0, FRAMES, 100, 1)


@pytest.mark.parametrize(("first", "blanks"), [(0, 0), (40, 0), (40, 12), (75, 0)])
def test_the_overlap_alone_scores_an_excerpt(tmp_path, sources, first, blanks):
    excerpt = planes("bikes")[first : first + 15] + [filler("slate")] * blanks
    got = write(tmp_path / "got.mkv", excerpt)
    assert span(scenarios.score(got, sources["bikes"], overlap=True).report) == (first, 15, 100)


def test_the_warning_names_overlap_which_hides_no_freeze(tmp_path, sources):
    got = write(tmp_path / "got.mkv", planes("bikes")[:20] + [planes("bikes")[19]] * 12)
    assert "--overlap" in scenarios.score(got, sources["bikes"]).report["warnings"][-1]
    command("score", got, sources["bikes"], "--overlap", "--out", tmp_path / "o")
    assert (report_in(tmp_path / "o")["frames"], report_in(tmp_path / "o")["freezes"]) == (32, 1)
    assert scenarios.score(got, sources["bikes"], offset=0, overlap=True).report["frames"] == 32


FASTER = {
    "whole": ALL,
    "an excerpt": ALL[25:68],
    "drops": ALL[:20] + ALL[27:50] + ALL[51:],
}


@pytest.mark.parametrize(("times", "phase"), [(2, 0), (2, 1), (3, 1), (3, 2)])
@pytest.mark.parametrize("edit", FASTER)
def test_at_a_higher_rate_the_sources_own_frames_are_scored(tmp_path, edit, times, phase):
    own, shows = ALL[phase::times], FASTER[edit]
    source = write(tmp_path / "source.mkv", [planes("carphone")[n] for n in own])
    got = write(tmp_path / "got.mkv", [planes("carphone")[n] for n in shows], fps=30 * times)
    result = scenarios.score(got, source, overlap=True)
    exact = [own[row["source_frame"]] for row in result.frames if row["psnr_y"] == 100]
    assert exact == [n for n in own if n in shows]
    if edit != "drops":
        assert result.report["psnr_y_pooled"] == 100


def test_by_hand_a_higher_rate_is_paired_by_the_nearest_time(tmp_path, sources):
    source = write(tmp_path / "source.mkv", planes("carphone")[::2], fps=15)
    assert span(scenarios.score(sources["carphone"], source, offset=0).report) == (0, 45, 100)


def test_a_rate_that_is_no_multiple_gets_the_nearest_frames_and_a_warning(tmp_path):
    source = write(tmp_path / "source.mkv", planes("bikes")[::5], fps=24)
    result = scenarios.score(write(tmp_path / "got.mkv", planes("bikes")[::2], fps=60), source)
    assert paired(result, ALL[::2]) == pytest.approx(ALL[::5], abs=1)
    assert "2.5 times" in result.report["warnings"][0]


@pytest.mark.parametrize("start", [0, 12])
def test_frames_that_an_encoder_skipped_in_a_still_scene_stay_in_place(tmp_path, start):
    """The first pictures stand, and their coding error is far above the scene's change."""
    scene = planes("still")[:60]
    error = np.kron(np.random.default_rng(2).integers(-6, 7, (27, 22)), np.ones((8, 8), int))
    coded = [np.clip(each + error, 0, 255).astype(np.uint8) for each in scene]
    got = write(tmp_path / "got.mkv", [coded[start]] * (start + 4) + coded[start + 4 :])
    result = scenarios.score(got, write(tmp_path / "source.mkv", scene[start:]))
    assert paired(result, ALL) == ALL[start:60]
    assert result.report["alignment"]["offset_frames"] == start
