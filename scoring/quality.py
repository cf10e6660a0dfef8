"""The mean squared error between two 8-bit planes."""

import cv2

from ..common.picture import Plane


def mse(reference: Plane, received: Plane) -> float:
    return cv2.norm(reference, received, cv2.NORM_L2SQR) / reference.size
