"""`score` on lossless recordings at a multiple of the source's rate."""

from functools import cache

import pytest

from framemend import scenarios
from framemend.sender.source.samples import locate
from support import read_video, write_video


@cache
def arrays():
    frames = read_video(locate("carphone"))[:100]
    return [frame.reformat(96, 80, "rgb24").to_ndarray() for frame in frames]


@pytest.mark.parametrize("first_stands", [False, True])
@pytest.mark.parametrize(("times", "phase"), [(3, 0), (4, 0), (4, 1), (4, 3), (5, 0)])
def test_a_lossless_recording_scores_100(tmp_path, times, phase, first_stands):
    """FFmpeg repeats the first picture of a video that it is told to read at a higher rate."""
    recorded = arrays()[:1] * (times - 1) * first_stands + arrays()
    recorded = recorded[: 20 * times]
    source = write_video(tmp_path / "source.mkv", recorded[phase::times], fps=25)
    got = write_video(tmp_path / "got.mkv", recorded, fps=25 * times)
    report = scenarios.score(got, source).report
    assert (report["frames"], report["psnr_y_pooled"]) == (20, 100)


@pytest.mark.parametrize("times", [3, 4])
def test_motion_just_after_a_cut_is_not_taken_for_a_copy(tmp_path, times):
    cut = 10 * times - 1
    recorded = arrays()[:cut] + [255 - each for each in arrays()[cut : 20 * times]]
    source = write_video(tmp_path / "source.mkv", recorded[::times], fps=25)
    got = write_video(tmp_path / "got.mkv", recorded, fps=25 * times)
    assert scenarios.score(got, source).report["psnr_y_pooled"] == 100
