from fractions import Fraction

import av
import numpy as np
import pytest

from framemend import scenarios
from framemend.sender.source import open_source
from support import flat, frame_bytes, read_video, write_video


def source(path, **keys):
    return open_source(scenarios.load(None, {"source": {"path": path, **keys}}))


def counting(path, frames=30, fps=30):
    return write_video(path, [np.full((32, 48, 3), 8 * n, np.uint8) for n in range(frames)], fps)


def test_frames_come_as_pyav_decodes_them(tmp_path):
    clip = source(counting(tmp_path / "a b é:1.mkv"))
    assert [flat(p) for p in clip] == [frame_bytes(f) for f in read_video(tmp_path / "a b é:1.mkv")]
    assert (clip.format.fps, clip.expected_frames) == (30, 30)


@pytest.mark.parametrize("fps", [10, 15, 24, 50])
def test_resampling_agrees_with_ffmpegs_fps_filter(tmp_path, fps):
    path = counting(tmp_path / "a.nut")
    frames = read_video(path)
    graph = av.filter.Graph()
    buffer = graph.add_buffer(width=48, height=32, format="yuv420p", time_base=frames[0].time_base)
    graph.link_nodes(buffer, graph.add("fps", str(fps)), graph.add("buffersink")).configure()
    for frame in [*frames, None]:
        graph.push(frame)
    expected = [frame_bytes(graph.pull()) for _ in range(fps - 2)]
    pictures = [flat(picture) for picture in source(path, fps=fps)]
    assert (len(pictures), pictures[: fps - 2]) == (fps, expected)


def test_size_rate_and_length_follow_the_settings():
    clip = source("carphone", size="80x61", fps="15000/1001", frames=7)
    assert [picture.y.shape for picture in clip] == [(61, 80)] * 7
    assert (clip.format.fps, clip.expected_frames) == (Fraction(15000, 1001), 7)


@pytest.mark.parametrize(
    ("codec", "pix_fmt"),
    [("ffv1", "yuv444p10le"), ("ffv1", "bgr0"), ("mjpeg", "yuvj422p"), ("png", "rgb24")],
)
def test_other_pixel_formats_become_limited_range_yuv(tmp_path, codec, pix_fmt):
    red = np.full((32, 32, 3), (255, 0, 0), np.uint8)
    (picture,) = source(write_video(tmp_path / "a.nut", [red], codec=codec, pix_fmt=pix_fmt))
    assert [int(plane[8, 8]) for plane in picture.planes] == pytest.approx([81, 90, 240], abs=2)


def test_a_file_that_is_no_video_is_refused_with_the_cause(tmp_path):
    (tmp_path / "a.mp4").write_text("hello")
    with pytest.raises(scenarios.BadInput, match=r"a\.mp4: cannot be read as video"):
        source(tmp_path / "a.mp4")
    with pytest.raises(scenarios.BadInput, match=r"does not exist.*bikes"):
        source(tmp_path / "b.mp4")
