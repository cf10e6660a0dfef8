"""The coefficients that carry the bits: several for each 2x2 cell of pixels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pywt

from ...picture import Floats
from . import dtcwt

WAVELET = "db2"  # the paper does not name the wavelet of its plain DWT


class Carrier(NamedTuple):
    """A wavelet transform's carrying coefficients and default steps, as a modulation uses them."""

    length: int  # the paper's L
    analyse: Callable[[Floats], Floats]  # to shape (length, rows / 2, columns / 2)
    synthesise: Callable[[Floats], Floats]  # a change of those, as a change of pixels
    kept: float  # the share of a change that is still there after synthesis and analysis
    printed_step: float
    repaired_step: float


def _dwt_details(image: Floats) -> Floats:
    return np.stack(pywt.dwt2(image, WAVELET, "periodization")[1])


def _from_dwt_details(details: Floats) -> Floats:
    return pywt.idwt2((None, tuple(details)), WAVELET, "periodization")


# In each form, the two transforms' steps cost the picture about the same.
CARRIERS = {
    "dtcwt": Carrier(6, dtcwt.finest_real, dtcwt.from_finest_real, 0.25, 20.0, 6.0),
    "dwt": Carrier(3, _dwt_details, _from_dwt_details, 1.0, 14.0, 12.0),
}
