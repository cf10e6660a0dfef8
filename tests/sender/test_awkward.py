"""Files as people have them. Each is made here, from pictures whose right look is known."""

from fractions import Fraction

import av
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageOps

from framemend import scenarios
from framemend.sender.source import open_source
from support import decibels, flat, write_video

CORNERS = np.array([[(220, 30, 30), (30, 200, 30)], [(30, 30, 220), (200, 200, 200)]], np.uint8)
CARD = CORNERS.repeat(32, 0).repeat(48, 1)


def source(path, **keys):
    return open_source(scenarios.load(None, {"source": {"path": str(path), **keys}}))


def rgb(clip):
    return [picture.to_array(clip.format.matrix) for picture in clip]


def corners(array):
    height, width = array.shape[:2]
    return array[height // 4 :: height // 2, width // 4 :: width // 2][:2, :2].astype(int)


def looks_like(array, expected):
    return array.shape == expected.shape and np.abs(corners(array) - corners(expected)).max() <= 6


def write_frames(path, frames, codec="ffv1", prepare=lambda stream: None, options=None):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, options or {})
        context, first = stream.codec_context, frames[0]
        context.width, context.height = first.width, first.height
        context.pix_fmt, context.time_base = first.format.name, Fraction(1, 1000)
        prepare(stream)
        for number, frame in enumerate(frames):
            frame.pts = 40 * number if frame.pts is None else frame.pts
            frame.time_base = context.time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def frame_of(array, pix_fmt="yuv420p"):
    return av.VideoFrame.from_ndarray(array, format="rgb24").reformat(format=pix_fmt)


def grey(level):
    return np.full((32, 48, 3), level, np.uint8)


def levels(clip):
    return [round(float(array.mean()) / 20) for array in rgb(clip)]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", [0, 1, 2, 3])
def test_a_rotated_clip_comes_upright(tmp_path, turns, mirrored):
    def prepare(stream):
        stream.set_display_rotation(90 * turns, hflip=mirrored)

    (shown,) = rgb(source(write_frames(tmp_path / "a.mp4", [frame_of(CARD)], "libx264", prepare)))
    turned = np.rot90(CARD, turns)
    assert looks_like(shown, turned[:, ::-1] if mirrored else turned)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(CARD).save(tmp_path / "a.jpg", exif=exif)
    with Image.open(tmp_path / "a.jpg") as image:
        assert looks_like(
            *rgb(source(tmp_path / "a.jpg")), np.array(ImageOps.exif_transpose(image))
        )


@pytest.mark.parametrize(
    ("codec", "pix_fmt"),
    [
        *(("ffv1", name) for name in ("yuv420p10le", "yuv422p", "yuv444p", "yuva420p", "bgra")),
        *(("mjpeg", "yuvj420p"), ("png", "rgb48be"), ("rawvideo", "uyvy422")),
    ],
)
def test_colours_survive_any_pixel_format(tmp_path, codec, pix_fmt):
    path = write_video(tmp_path / "a.nut", [CARD], codec=codec, pix_fmt=pix_fmt)
    assert looks_like(*rgb(source(path)), CARD)


def test_grey_palette_and_transparency(tmp_path):
    path = write_video(tmp_path / "grey.nut", [grey(230)], pix_fmt="gray")
    assert looks_like(*rgb(source(path)), grey(230))
    images = [Image.fromarray(card).quantize(4) for card in (CARD, CARD[::-1])]
    images[0].save(tmp_path / "a.gif", save_all=True, append_images=images[1:], duration=100)
    clip = source(tmp_path / "a.gif")
    assert (clip.format.fps, *map(looks_like, rgb(clip), (CARD, CARD[::-1]))) == (10, True, True)
    half_clear = av.VideoFrame.from_ndarray(np.dstack([grey(200), grey(128)[..., 0]]), "rgba")
    path = write_frames(tmp_path / "alpha.nut", [half_clear], "png")
    assert looks_like(*rgb(source(path)), grey(100))


def test_hdr_red_is_not_washed_out(tmp_path):
    def prepare(stream):
        context = stream.codec_context
        context.color_trc, context.color_primaries, context.colorspace = 16, 9, 9

    # The BT.709 red of BT.2111's PQ bars. Read as SDR, its green is 0.6 of its red.
    frame = av.VideoFrame(64, 32, "yuv420p10le")
    for plane, level in zip(frame.planes, (392, 438, 608), strict=True):
        plane.update(np.full(plane.buffer_size // 2, level, "<u2").tobytes())
    clip = source(write_frames(tmp_path / "a.mkv", [frame], prepare=prepare))
    red, green, blue = rgb(clip)[0][8, 8]
    assert red > 230
    assert max(green, blue) < 0.35 * red
    assert "HDR" in clip.notes[0]


def test_interlacing_leaves_no_comb(tmp_path):
    fields = np.zeros((6, 64, 96, 3), np.uint8)
    for n, frame in enumerate(fields):
        frame[::2, 12 * n : 12 * n + 12] = frame[1::2, 12 * n + 6 : 12 * n + 18] = 255
    options = {"x264-params": "tff=1:qp=5"}
    clip = source(write_video(tmp_path / "a.mp4", fields, codec="libx264", options=options))
    combs = [
        np.abs(np.diff(each.astype(int), axis=1)).mean() for each in (fields, np.array(rgb(clip)))
    ]
    assert combs[1] < combs[0] / 4
    assert "interlaced" in clip.notes[0]


@pytest.mark.parametrize(("width", "height"), [(95, 63), (17, 33), (66, 50)])
def test_odd_sizes_and_a_single_frame_go_through_a_whole_run(tmp_path, width, height):
    card = np.array(Image.fromarray(CARD).resize((width, height), Image.Resampling.NEAREST))
    path = write_video(tmp_path / "é a.nut", [card], pix_fmt="yuv444p")
    assert looks_like(*rgb(source(path)), card)
    keys = {"source.path": str(path), "sender.qp": 10, "scheme": "mdc-amhc"}
    report = scenarios.run(scenarios.load(None, keys), offline=True).report
    assert (report["frames"], report["psnr_y_mean"] > 45) == (1, True)


def test_uneven_frames_keep_their_times(tmp_path):
    frames = [frame_of(grey(20 * n)) for n in range(8)]
    for frame, milliseconds in zip(frames, (0, 40, 80, 400, 440, 480, 560, 600), strict=True):
        frame.pts = milliseconds
    clip = source(write_frames(tmp_path / "a.mkv", frames))
    assert (clip.format.fps, levels(clip)) == (25, [0, 1, *[2] * 8, 3, 4, 5, 5, 6, 7])
    assert "unevenly" in clip.notes[0]


def test_a_fast_clip_with_a_gap_keeps_every_frame_and_only_bursts_are_thinned(tmp_path):
    def clip_at(milliseconds):
        frames = [frame_of(grey(20 * n)) for n in range(8)]
        for frame, pts in zip(frames, milliseconds, strict=True):
            frame.pts = pts
        return source(write_frames(tmp_path / f"{milliseconds[-1]}.mkv", frames))

    fast = clip_at((0, 10, 20, 30, 70, 80, 90, 100))
    assert (fast.format.fps, levels(fast)) == (100, [0, 1, 2, 3, 3, 3, 3, 4, 5, 6, 7])
    assert clip_at((0, 10, 20, 30, 500, 510, 520, 530)).format.fps == 60


def test_a_false_frame_rate_gives_way_to_the_timestamps(tmp_path):
    frames = [frame_of(grey(20 * n)) for n in range(8)]
    for number, frame in enumerate(frames):
        frame.pts = 100 * number  # the header says 25 fps
    clip = source(write_frames(tmp_path / "a.mkv", frames))
    assert (clip.format.fps, levels(clip)) == (10, list(range(8)))


def test_a_bare_stream_whose_size_changes_keeps_the_first_size(tmp_path):
    parts = [
        write_video(tmp_path / "part.h264", [card] * 3, codec="libx264").read_bytes()
        for card in (CARD, CARD[::2, ::2].copy())
    ]
    (tmp_path / "a.h264").write_bytes(b"".join(parts))
    assert [looks_like(array, CARD) for array in rgb(source(tmp_path / "a.h264"))] == [True] * 6


def test_cover_art_is_no_video(tmp_path):
    with av.open(str(tmp_path / "a.flac"), "w") as container:
        sound, art = container.add_stream("flac", 8000), container.add_stream("png")
        context = art.codec_context
        context.width, context.height, context.pix_fmt = 96, 64, "rgb24"
        art.disposition = av.stream.Disposition.attached_pic.value
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 8000), np.int16), "s16", "stereo")
        silence.sample_rate = 8000
        container.mux([*art.encode(frame_of(CARD, "rgb24")), *art.encode()])
        container.mux([*sound.encode(silence), *sound.encode()])
    with pytest.raises(scenarios.BadInput, match="only cover art"):
        source(tmp_path / "a.flac")


def test_a_truncated_file_gives_what_it_has_or_the_cause(tmp_path):
    noise = np.random.default_rng(1).integers(0, 256, (20, 32, 48, 3), np.uint8)
    whole = [flat(picture) for picture in source(write_video(tmp_path / "a.mkv", noise))]
    write_video(tmp_path / "a.mp4", noise, codec="libx264")
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    half = [flat(picture) for picture in source(tmp_path / "a.mkv")]
    assert (half, 8 <= len(half) <= 10) == (whole[: len(half)], True)
    with pytest.raises(scenarios.BadInput, match="cut short"):
        source(tmp_path / "a.mp4")


def test_y4m_and_raw_yuv_are_read_exactly(tmp_path):
    frames = [np.random.default_rng(n).bytes(48 * 32 * 3 // 2) for n in range(3)]
    (tmp_path / "a.y4m").write_bytes(b"FRAME\n".join([b"YUV4MPEG2 W48 H32 F15:1 C420\n", *frames]))
    (tmp_path / "a.YUV").write_bytes(b"".join(frames))
    for clip in source(tmp_path / "a.y4m"), source(tmp_path / "a.YUV", size="48x32", fps=15):
        assert (clip.format.fps, [flat(picture) for picture in clip]) == (15, frames)
    with pytest.raises(scenarios.BadInput, match="needs its size"):
        source(tmp_path / "a.YUV")
    with pytest.raises(scenarios.BadInput, match="not a whole number"):
        source(tmp_path / "a.YUV", size="64x32")


@pytest.mark.parametrize("name", ["", "f%d.png", "*.png"])
def test_a_series_of_images_comes_in_numeric_order(tmp_path, name):
    for number in range(12):
        Image.fromarray(grey(20 * number)).save(tmp_path / f"f{number}.png")
    assert levels(source(tmp_path / name)) == list(range(12))


def test_too_large_a_picture_is_refused_unless_it_is_scaled(tmp_path):
    wide = np.zeros((16, 8200, 3), np.uint8)
    Image.fromarray(wide).save(tmp_path / "a.png")
    for path in write_video(tmp_path / "a.nut", [wide]), tmp_path / "a.png":
        with pytest.raises(scenarios.BadInput, match="8200x16 is over the limit"):
            source(path)
        assert source(path, size="64x16").format.width == 64


def test_a_tiled_heic_photo_is_read_whole(tmp_path):
    photo = np.kron(np.random.default_rng(1).integers(40, 215, (5, 7)), np.ones((64, 64)))
    heif = pillow_heif.from_pillow(Image.fromarray(photo.astype(np.uint8)).convert("RGB"))
    heif.save(tmp_path / "a.heic", quality=90, tile_size=128)
    assert b"grid" in (tmp_path / "a.heic").read_bytes()[:2000]
    (picture,) = open_source(scenarios.load(None, {"source.path": tmp_path / "a.heic"}))
    assert decibels(photo, picture.y) > 35
