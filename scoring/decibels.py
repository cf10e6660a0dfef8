"""The peak signal-to-noise ratio (PSNR) of a mean squared error, for 8-bit samples."""

import math

IDENTICAL_DB = 100.0


def psnr(mean_squared_error: float) -> float:
    if mean_squared_error == 0:
        return IDENTICAL_DB
    return min(10 * math.log10(255**2 / mean_squared_error), IDENTICAL_DB)
