from fractions import Fraction

import numpy as np
import pytest
import pywt

from framemend.common.errors import BadSetting
from framemend.common.marks import make_watermark
from framemend.common.picture import Picture, VideoFormat
from framemend.common.settings.layers import resolve
from support import decibels

PHOTO = pywt.data.camera()[64:320, 128:384].astype(np.uint8)
PRINTED = {"qim.form": "printed"}


def mark_for(array, keys=None):
    video = VideoFormat(array.shape[1], array.shape[0], Fraction(1))
    return make_watermark(resolve({"scheme": "qim", **(keys or {})}), video)


def hide(array, keys=None):
    mark, picture = mark_for(array, keys), Picture.from_array(array)
    return mark, mark.embed(picture, picture, 0, None).picture, mark.payload(picture)


def read(mark, picture, holes=None):
    return mark.read(picture, np.zeros(picture.y.shape, bool) if holes is None else holes, 0, {})


@pytest.mark.parametrize("transform", ["dtcwt", "dwt"])
def test_the_repaired_mark_is_faint_and_reads_back_whole(transform):
    mark, marked, bits = hide(PHOTO, {"qim.transform": transform})
    reading = read(mark, marked)
    assert decibels(PHOTO, marked.y) > 42
    assert np.mean(reading.bits != bits) < 1e-3 and reading.error_rate < 1e-3
    means = PHOTO.reshape(16, 16, 16, 16).mean(axis=(1, 3))
    assert np.abs(255 * reading.bits.reshape(16, 8, 16, 8).mean(axis=(1, 3)) - means).mean() < 5


@pytest.mark.parametrize(("step", "published"), [(10, 43.44), (20, 37.25), (30, 34.07)])
def test_as_printed_it_costs_what_table_8_says_and_loses_bits_unsent(step, published):
    town = pywt.data.aero()[:256, :256].astype(np.uint8)
    mark, marked, bits = hide(town, PRINTED | {"qim.step": step})
    reading = read(mark, marked)
    errors = np.mean(reading.bits != bits)
    assert decibels(town, marked.y) == pytest.approx(published, abs=1)
    assert errors > 0.02
    assert reading.error_rate == pytest.approx(errors, abs=0.08)


@pytest.mark.parametrize("keys", [{}, PRINTED])
def test_a_wrong_key_or_no_mark_reads_as_noise_and_says_so(keys):
    mark, marked, bits = hide(PHOTO, keys)
    wrong = read(mark_for(PHOTO, keys | {"mark.key": "other"}), marked)
    assert wrong.error_rate == read(mark, Picture.from_array(PHOTO)).error_rate == 0.5
    assert abs(np.corrcoef(wrong.bits.ravel(), bits.ravel())[0, 1]) < 0.03


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
def test_the_blind_estimate_follows_the_true_error_rate(share):
    mark, marked, bits = hide(PHOTO)
    random = np.random.default_rng(2)
    flips = (random.random(PHOTO.shape) < share) << random.integers(0, 8, PHOTO.shape)
    reading = read(mark, Picture.from_array(marked.y ^ flips.astype(np.uint8)))
    assert reading.error_rate == pytest.approx(np.mean(reading.bits != bits), rel=0.3)


def test_bits_from_holes_are_erased_and_the_rest_are_right():
    mark, marked, bits = hide(PHOTO)
    holes = (np.random.default_rng(3).random((16, 16)) < 0.2).repeat(16, 0).repeat(16, 1)
    marked.y[holes] = 128
    reading = read(mark, marked, holes)
    sure = np.abs(reading.detail) > 4
    assert 1 - 1.5 * holes.mean() < sure.mean() <= 1 - holes.mean()
    assert np.mean((reading.bits != bits)[sure]) < 0.01 and reading.error_rate < 0.01
    assert read(mark, marked, np.ones_like(holes)).error_rate == 0.5


AWKWARD = {
    "black": np.zeros((48, 48), np.uint8),
    "grey": np.full((48, 48), 128, np.uint8),
    "white": np.full((48, 48), 255, np.uint8),
    "black and white": (PHOTO > 100) * np.uint8(255),
    "pure red": np.full((48, 48, 3), (255, 0, 0), np.uint8),
    "odd": PHOTO[:33, :51],
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_pictures_carry_the_mark(name):
    mark, marked, bits = hide(AWKWARD[name])
    assert np.mean(read(mark, marked).bits != bits) < 0.01
    assert decibels(Picture.from_array(AWKWARD[name]).y, marked.y) > 36


def test_a_tiny_picture_is_refused_with_the_way_out():
    with pytest.raises(BadSetting, match="larger picture than 64x9; use 32x32"):
        mark_for(PHOTO[:9, :64])
