"""PSNR of 8-bit planes."""

import math

import cv2

from ...common.picture import Plane

IDENTICAL_DB = 100.0


def mse(reference: Plane, received: Plane) -> float:
    return cv2.norm(reference, received, cv2.NORM_L2SQR) / reference.size


def psnr(mean_squared_error: float) -> float:
    if mean_squared_error == 0:
        return IDENTICAL_DB
    return min(10 * math.log10(255**2 / mean_squared_error), IDENTICAL_DB)
