import numpy as np
import pytest
import pywt

from framemend.common.marks.halftone import approximation, floyd_steinberg

CAMERA = pywt.data.camera()


@pytest.mark.parametrize("level", [2, 3])
def test_the_approximation_is_the_haar_low_band(level):
    low = pywt.wavedec2(CAMERA.astype(float), "haar", level=level)[0]
    assert np.allclose(approximation(CAMERA, level), low / 2**level, atol=1e-3)


@pytest.mark.parametrize("grey", [0, 30, 128, 200, 255])
def test_dither_keeps_the_mean(grey):
    assert floyd_steinberg(np.full((64, 64), grey, np.float32)).mean() == pytest.approx(
        grey / 255, abs=0.01
    )
