from fractions import Fraction

import numpy as np
import pytest
import pywt
from scipy import fft, ndimage, special

from framemend.common.errors import BadSetting
from framemend.common.marks import keyed, make_watermark
from framemend.common.marks.ecdh import colour, inverse
from framemend.common.marks.halftone import approximation, floyd_steinberg
from framemend.common.picture import Picture, VideoFormat, to_bytes
from framemend.common.settings.layers import resolve
from support import decibels

GREY = Picture.from_array(pywt.data.camera()[64:320, 128:384])
RGB = Picture((GREY.y, pywt.data.ascent()[:256, :256], pywt.data.aero()[:256, :256]), "rgb")


def mark_for(picture, kind="ecdh", key="a", **values):
    height, width = picture.y.shape
    keys = {"mark.key": key} | {f"ecdh.{name}": value for name, value in values.items()}
    video = VideoFormat(width, height, Fraction(1), layout=picture.layout, still=True)
    return make_watermark(resolve(keys | {"sender.codec": "raw", "mark.kind": kind}), video)


def hidden(mark, picture):
    return mark.embed(picture, picture, 0, None).picture


def read(mark, picture, frame=0, side=None):
    return mark.read(picture, np.zeros(picture.y.shape, bool), frame, side or {})


def wrong(mark, reading, picture):
    return np.mean(reading.bits != mark.payload(picture))


@pytest.mark.parametrize(
    ("picture", "values"),
    [
        (GREY, {}),
        (GREY, {"band": "middle"}),
        (GREY, {"band": "low", "alpha": 6}),
        (GREY, {"copies": 3}),
        (GREY, {"level": 3, "copies": 8}),
        (GREY.cropped(161, 121), {}),
        (GREY.cropped(48, 48), {}),
        (RGB, {}),
        (RGB, {"colour": "rgb", "dither": "cmyk"}),
        (RGB.cropped(131, 129), {"level": 3}),
        (Picture((GREY.y, GREY.y[::2, ::2], GREY.y[1::2, ::2])), {"colour": "ycbcr"}),
        *((Picture.flat(96, 96, "grey", luma=luma), {}) for luma in (0, 128, 255)),
    ],
)
def test_the_mark_reads_back(picture, values):
    mark = mark_for(picture, **values)
    reading = read(mark, hidden(mark, picture))
    assert wrong(mark, reading, picture) < 0.005
    assert reading.error_rate < 0.005
    assert mark.render(reading).to_array().ndim == (2 if mark.colour == "grey" else 3)


def test_the_bits_are_the_dithered_haar_band_and_cost_what_parseval_says():
    flat = Picture.flat(256, 256, "grey")
    mark = mark_for(flat, alpha=8)
    marked = mark.embed(flat, GREY, 0, None).picture
    low = pywt.wavedec2(GREY.y.astype(np.float32), "haar", level=2)[0] / 4
    assert (
        decibels(*(ndimage.gaussian_filter(x, 2) for x in (low, read(mark, marked).bits * 255.0)))
        > 33
    )
    cells = 64 * 64 + 256
    assert np.var(marked.y) == pytest.approx(8**2 * 4 * cells / 256**2 + 1 / 12, rel=0.01)


def test_the_printed_form_changes_one_rectangle_of_the_spectrum_and_reads_badly():
    mark = mark_for(GREY, form="printed")
    marked = hidden(mark, GREY)
    change = fft.dctn(marked.y - GREY.y.astype(float), norm="ortho")
    assert change[64:192, 64:192].std() == pytest.approx(3.6, rel=0.06)
    change[64:192, 64:192] = 0
    assert change.std() < 0.35
    reading = read(mark, marked)
    assert wrong(mark, reading, GREY) > 0.15
    assert reading.error_rate == pytest.approx(wrong(mark, reading, GREY), abs=0.08)


@pytest.mark.parametrize(("sigma", "copies"), [(4, 1), (8, 1), (16, 1), (16, 3)])
def test_pilots_predict_the_error_rate_under_noise(sigma, copies):

    picture = Picture.from_array(GREY.y // 2 + 64)
    mark = mark_for(picture, copies=copies)
    noise = np.random.default_rng(1).normal(0, sigma, (256, 256))
    reading = read(mark, Picture.from_array(to_bytes(hidden(mark, picture).y + noise)))
    expected = special.ndtr(-3.6 * np.sqrt(4 * copies) / sigma)
    assert wrong(mark, reading, picture) == pytest.approx(expected, abs=0.02)
    assert reading.error_rate == pytest.approx(expected, rel=0.35)


@pytest.mark.parametrize("form", ["repaired", "printed"])
def test_a_wrong_key_or_frame_yields_noise_and_says_so(form):
    mark = mark_for(GREY, form=form)
    marked = hidden(mark, GREY)
    for reading in (read(mark_for(GREY, key="b", form=form), marked), read(mark, marked, 1)):
        assert wrong(mark, reading, GREY) == pytest.approx(0.5, abs=0.03)
        assert reading.error_rate > 0.4


def test_each_channel_has_its_own_alpha():
    mark = mark_for(RGB, alpha=3, alpha2=0.1, alpha3=12)
    noise = np.random.default_rng(1).normal(0, 4, (256, 256))
    noisy = Picture.from_array(to_bytes(hidden(mark, RGB).y + noise))
    y, cb, cr = (channel.error_rate for channel in read(mark, noisy).detail)
    assert cb > 0.35 > y > 0.01 > cr


def test_auto_marks_harder_for_more_expected_loss():
    marks = [mark_for(GREY, alpha="auto", expected_loss=loss) for loss in (0.01, 0.4)]
    light, heavy = (decibels(GREY.y, hidden(mark, GREY).y) for mark in marks)
    assert light > heavy + 3


@pytest.mark.parametrize(
    ("picture", "values", "reason"),
    [
        (GREY.cropped(2, 2), {}, "48x48 or more"),
        (RGB.cropped(48, 48), {}, 'ecdh.colour = "grey"'),
        (GREY.cropped(32, 32), {"form": "printed"}, "64x64 or more"),
        (GREY, {"copies": 4}, "ecdh.copies = 4 is more"),
        (GREY, {"copies": 5, "form": "printed"}, "ecdh.copies = 5 is more"),
        (Picture.flat(128, 128), {"colour": "rgb"}, "needs an RGB still"),
        (GREY, {"alpha": "strong"}, 'or "auto"'),
        (GREY, {"alpha": 0}, "from 0.1 to 200"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(picture, values, reason):
    with pytest.raises(BadSetting, match=reason):
        mark_for(picture, **values)


def test_side_packets_carry_the_same_marker_and_a_lost_one_blanks_only_its_strip():
    mark = mark_for(GREY, "ecsi")
    picture, side = mark.embed(GREY, GREY, 0, None)
    sent = mark_for(GREY).payload(GREY)
    assert picture is GREY
    assert b"".join(side) == np.packbits(sent).tobytes()
    reading = read(mark, GREY, side={1: side[1], 99: side[0]})
    assert np.array_equal(reading.bits[32:], sent[32:])
    assert reading.error_rate == 0.25


def test_hysteresis_clusters_the_dots_and_keeps_their_mean():
    ink = np.full((96, 96), 0.4, np.float32)
    plain, clustered = colour.diffuse(ink, 0.0), colour.diffuse(ink, 1.0)
    assert np.array_equal(plain, floyd_steinberg(ink * 255))
    assert clustered.mean() == pytest.approx(0.4, abs=0.01)
    assert np.diff(clustered).mean() < 0.8 * np.diff(plain).mean()


@pytest.mark.parametrize("rgb", [(255, 128, 0), (60, 60, 60), (255, 255, 255)])
def test_cmyk_dots_keep_a_colour_that_needs_only_inks_or_only_black(rgb):
    dots = colour.cmyk_halftone([np.full((64, 64), value, np.float32) for value in rgb], 0.5)
    assert [255 * plane.mean() for plane in dots] == pytest.approx(rgb, abs=3)


@pytest.mark.parametrize("step", [1, 2])
def test_the_undecimated_haar_transform_reconstructs(step):
    values = GREY.y[:37, :50].astype(np.float32)
    assert np.allclose(inverse.inverse_haar(inverse.haar(values, step), step), values, atol=1e-3)


def test_the_wavelet_inverse_beats_a_gaussian_on_a_picture_with_edges():
    small = approximation(GREY.y, 1)
    dots = floyd_steinberg(small) * np.float32(255)
    best = max(decibels(small, ndimage.gaussian_filter(dots, s)) for s in (0.9, 1.1, 1.3))
    assert decibels(small, np.clip(inverse.wavelet(dots), 0, 255)) > best


def test_keyed_gaussian_noise_is_standard():
    noise = keyed.normal("a", "b", 50_000)
    assert (noise.mean(), noise.var(), np.mean(noise**4)) == pytest.approx((0, 1, 3), abs=0.08)
