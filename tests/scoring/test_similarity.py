"""SSIM against scikit-image's, at the sizes where its passes of four rows end unevenly."""

import numpy as np
import pytest
from skimage.metrics import structural_similarity

from framemend.common.picture import Picture
from framemend.scoring.scores import of_picture
from framemend.scoring.ssim import ssim


@pytest.mark.parametrize("rows", [11, 12, 13, 14, 15, 28, 41])
def test_every_row_of_windows_counts_once(rows):
    random = np.random.default_rng(rows)
    reference = random.integers(0, 256, (rows, 75), dtype=np.uint8)
    noise = random.normal(size=reference.shape) * 3 * np.arange(rows)[:, None]
    received = np.clip(reference + noise, 0, 255).astype(np.uint8)
    expected = structural_similarity(
        reference, received, gaussian_weights=True, use_sample_covariance=False
    )
    assert ssim(reference, received) == pytest.approx(expected, abs=1e-6)


def test_an_identical_picture_scores_exactly_one():
    picture = Picture.flat(64, 48)
    picture.y[:] = np.random.default_rng(1).integers(0, 256, picture.y.shape)
    assert of_picture(picture, picture.copy())["ssim"] == 1
