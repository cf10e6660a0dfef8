import numpy as np
import pytest
import pywt

from framemend.common.errors import BadInput
from framemend.common.marks.ecdh import HalftoneMark
from framemend.common.marks.halftone import approximation, floyd_steinberg
from framemend.common.wire.messages import MarkLayout

CAMERA = pywt.data.camera()


def mark(key="k", level=2, size=(512, 512)):
    return HalftoneMark(MarkLayout(kind="ecdh", level=level, carries="self"), key, *size)


@pytest.mark.parametrize("level", [2, 3])
def test_the_approximation_is_the_haar_low_band(level):
    low = pywt.wavedec2(CAMERA.astype(float), "haar", level=level)[0]
    assert np.allclose(approximation(CAMERA, level), low / 2**level, atol=1e-3)


@pytest.mark.parametrize("grey", [0, 30, 128, 200, 255])
def test_dither_keeps_the_mean(grey):
    assert floyd_steinberg(np.full((64, 64), grey, np.float32)).mean() == pytest.approx(
        grey / 255, abs=0.01
    )


@pytest.mark.parametrize("size", [(512, 512), (161, 121)])
def test_a_mark_reads_back(size):
    host, ours = CAMERA[: size[1], : size[0]], mark(size=size)
    marker = ours.marker(host)
    reading = ours.read(ours.embed(host, marker, 7, alpha=3.6), 7)
    assert np.mean(reading.bits != marker) < 0.001
    assert reading.error_rate < 0.001


def test_pilots_predict_the_error_rate_under_noise():
    ours = mark()
    marker = ours.marker(CAMERA)
    noise = np.random.default_rng(1).normal(0, 6, CAMERA.shape)
    noisy = np.clip(ours.embed(CAMERA, marker, 0, 4) + noise, 0, 255).astype(np.uint8)
    reading = ours.read(noisy, 0)
    assert 0.05 < np.mean(reading.bits != marker) == pytest.approx(reading.error_rate, abs=0.03)


@pytest.mark.parametrize(("key", "frame"), [("other", 0), ("k", 1)])
def test_the_wrong_key_or_frame_reads_noise_and_knows_it(key, frame):
    marker = mark().marker(CAMERA)
    reading = mark(key).read(mark().embed(CAMERA, marker, 0, 4), frame)
    assert np.mean(reading.bits != marker) == pytest.approx(0.5, abs=0.02)
    assert reading.error_rate > 0.4


def test_a_tiny_picture_is_refused():
    mark(size=(48, 48))
    with pytest.raises(BadInput, match="larger picture than 32x32"):
        mark(size=(32, 32))
