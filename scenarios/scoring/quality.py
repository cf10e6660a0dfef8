"""PSNR and SSIM of 8-bit planes."""

import math

import cv2
import numpy as np

from ...common.picture import Floats, Plane

IDENTICAL_DB = 100.0

_SSIM_WINDOW, _SSIM_SIGMA = 11, 1.5
_C1, _C2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2


def mse(reference: Plane, received: Plane) -> float:
    return cv2.norm(reference, received, cv2.NORM_L2SQR) / reference.size


def psnr(mean_squared_error: float) -> float:
    if mean_squared_error == 0:
        return IDENTICAL_DB
    return min(10 * math.log10(255**2 / mean_squared_error), IDENTICAL_DB)


def ssim(reference: Plane, received: Plane) -> float:
    """Wang et al. 2004: an 11x11 Gaussian window, wherever it fits inside the picture."""
    margin = (min(_SSIM_WINDOW, *reference.shape) - 1) // 2
    rows, columns = reference.shape

    def local_mean(values: Floats) -> Floats:
        blurred = cv2.GaussianBlur(values, (2 * margin + 1, 2 * margin + 1), _SSIM_SIGMA)
        return np.asarray(blurred[margin : rows - margin, margin : columns - margin])

    # Centred, so that float32 keeps the variances, which are differences of large squares.
    x, y = reference - np.float32(128), received - np.float32(128)
    mean_x, mean_y = local_mean(x), local_mean(y)
    variances = local_mean(x * x + y * y) - mean_x * mean_x - mean_y * mean_y
    covariance = local_mean(x * y) - mean_x * mean_y
    mean_x, mean_y = mean_x + 128, mean_y + 128
    luminance = (2 * mean_x * mean_y + _C1) / (mean_x * mean_x + mean_y * mean_y + _C1)
    return float(np.mean(luminance * (2 * covariance + _C2) / (variances + _C2), dtype=np.float64))
