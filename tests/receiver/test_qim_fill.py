import numpy as np
import pytest
import pywt
from PIL import Image
from scipy import ndimage

from framemend import scenarios
from framemend.common.marks.halftone import floyd_steinberg
from framemend.common.picture import Picture
from framemend.receiver.conceal import impulse
from framemend.receiver.conceal.fill.dediffuse import dediffuse
from framemend.runs.drive.trial import Trial
from support import decibels, flat

PHOTO = pywt.data.ascent()[128:384, 128:384].astype(np.uint8)
LOSS = {"channel.model": "count", "channel.loss": 0.15}


@pytest.fixture
def still(tmp_path):
    def make(array=PHOTO, keys=None):
        Image.fromarray(array).save(path := tmp_path / "still.png")
        return Trial(scenarios.load(None, {"source.path": path, "scheme": "qim", **(keys or {})}))

    return make


def test_undoing_the_diffusion_beats_every_gaussian_blur():
    grey = PHOTO.reshape(128, 2, 128, 2).mean(axis=(1, 3), dtype=np.float32)
    bits = floyd_steinberg(grey)
    odds = np.where(bits, 9, -9).astype(np.float32)
    found = dediffuse(odds, np.full_like(grey, 128), np.ones_like(bits), rounds=20)
    blurs = (ndimage.gaussian_filter(255.0 * bits, sigma) for sigma in np.arange(0.7, 2, 0.1))
    assert decibels(grey, found) > max(decibels(grey, blurred) for blurred in blurs) + 0.5


@pytest.mark.parametrize("model", ["count", "region"])
@pytest.mark.parametrize("transform", ["dtcwt", "dwt"])
def test_both_fills_beat_interpolation_in_an_unmarked_picture(still, model, transform):
    channel = LOSS | {"channel.model": model}
    marked = still(keys={"qim.transform": transform})
    smooth, subband = (marked.psnr(channel | {"receiver.fill": f}) for f in ("smooth", "subband"))
    plain = still(keys={"scheme": "bilinear"}).psnr(channel)
    assert smooth > plain + 3 and smooth > subband > plain


@pytest.mark.parametrize("fill", ["smooth", "subband"])
def test_with_a_wrong_key_the_mark_is_ignored(still, fill):
    sent = still()
    (wrong,) = sent.send(LOSS | {"mark.key": "other", "receiver.fill": fill})
    (unused,) = sent.send(LOSS | {"receiver.use_mark": False})
    assert wrong.reading and wrong.reading.error_rate == 0.5 and not wrong.mark_used
    assert flat(wrong.picture) == flat(unused.picture)


def test_an_odd_sized_colour_picture_gains_in_every_channel(still):
    colour = (PHOTO[:211, :237, None] * np.array([1.0, 0.8, 0.6])).astype(np.uint8)
    sent = still(colour)
    (smooth,) = sent.send(LOSS)
    (subband,) = sent.send(LOSS | {"receiver.fill": "subband"})
    (unused,) = sent.send(LOSS | {"receiver.use_mark": False})
    for channel in range(3):
        pictures = smooth.picture, unused.picture, subband.picture, subband.damaged
        best, plain, printed, before = (
            decibels(colour[..., channel], picture.planes[channel]) for picture in pictures
        )
        assert best > plain and printed > before + 4


def test_lost_blocks_and_bit_errors_together_are_both_mended(still):
    sent, channel = still(), LOSS | {"channel.snr_db": 7}
    assert sent.psnr(channel) > sent.psnr(channel | {"receiver.use_mark": False}) + 2


def test_in_video_the_fill_beats_interpolation_and_copying():
    keys = {"source.path": "bikes", "source.size": "320x136", "source.frames": 6, "scheme": "qim"}
    sent = Trial(scenarios.load(None, keys))
    for conceal in ("bilinear", "copy"):
        unused = LOSS | {"receiver.use_mark": False, "receiver.conceal": conceal}
        assert sent.psnr(LOSS) > sent.psnr(unused) + 1


def flipped(rate):
    errors = np.random.default_rng(4).random((*PHOTO.shape, 8)) < rate
    return PHOTO ^ np.packbits(errors, axis=-1)[..., 0]


def test_the_detector_finds_the_large_errors_and_few_good_pixels():
    received = flipped(0.02)
    found, off = impulse.detect(Picture.from_array(received)), np.abs(received - PHOTO.astype(int))
    assert found[off >= 64].mean() > 0.9 and found[off == 0].mean() < 0.02


@pytest.mark.parametrize("rate", [0.002, 0.058])
def test_undoing_bit_errors_beats_a_median_filter_and_spares_sound_blocks(rate):
    received = flipped(rate)
    corrupt = np.ones((16, 16), bool)
    corrupt[0] = False
    restored = impulse.restore(Picture.from_array(received), corrupt).y
    median = ndimage.median_filter(received, 3)
    assert decibels(PHOTO[16:], restored[16:]) > decibels(PHOTO[16:], median[16:]) + 2
    assert np.array_equal(restored[:16], received[:16])
