"""Filling lost blocks from the extracted marker (Adsumilli et al. 2005, section III-B)."""

import cv2
import numpy as np

from ...common.marks.base import Reading
from ...common.marks.ecdh.mark import HalftoneMark
from ...common.picture import Floats, Mask, Plane, to_bytes, to_pixels
from ..conceal.damage import Damage

HALFTONE_SIGMA = 1.1  # marker pixels: the blur that best trades dither noise against detail
_MAX_ERROR_RATE = 0.2  # beyond it, the marker fills a hole worse than any concealer


def blur(values: Floats, sigma: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(values, (0, 0), sigma, borderType=cv2.BORDER_REFLECT))


def grey_levels(reading: Reading) -> Floats:
    """The bits as black and white, stretched so that bit errors do not pull towards grey."""
    swing = 127.5 / (1 - 2 * reading.error_rate)
    return np.where(reading.bits, 127.5 + swing, 127.5 - swing).astype(np.float32)


def enlarge(small: Floats, level: int, shape: tuple[int, ...]) -> Floats:
    """From the marker's scale to a plane of this shape, which may reach past the marker."""
    side = 1 << level
    more = [
        (0, max(0, -(-full // side) - now)) for full, now in zip(shape, small.shape, strict=True)
    ]
    large = cv2.resize(
        np.pad(small, more, "edge"), None, fx=side, fy=side, interpolation=cv2.INTER_CUBIC
    )
    return np.asarray(large[: shape[0], : shape[1]])


def scale_globally(damage: Damage, reading: Reading, mark: HalftoneMark) -> None:
    _fill(damage, reading, mark.level, local=False)


def scale_locally(damage: Damage, reading: Reading, mark: HalftoneMark) -> None:
    _fill(damage, reading, mark.level, local=True)


def _fill(damage: Damage, reading: Reading, level: int, *, local: bool) -> None:
    if reading.error_rate > _MAX_ERROR_RATE or not damage.lost.any():
        return
    luma = damage.picture.y
    holes = to_pixels(damage.lost, luma)
    reference = enlarge(blur(grey_levels(reading), HALFTONE_SIGMA), level, luma.shape)
    reference = np.clip(reference, 1, 255)
    gain = _gain(luma, reference, ~holes, luma.shape[0] // damage.lost.shape[0] if local else None)
    np.copyto(luma, to_bytes(reference * gain), where=holes)


def _gain(luma: Plane, reference: Floats, intact: Mask, kernel: int | None) -> Floats:
    """Intact pixels' brightness over the reference's: in the whole frame, or within `kernel`."""
    seen, expected = luma * intact.astype(np.float32), reference * intact
    overall = np.float32((seen.sum() + 1) / (expected.sum() + 1))
    if kernel is None:
        return np.full((1, 1), overall)
    # Deep inside a hole nothing intact is near, and the one added grey level decides.
    return (blur(seen, kernel / 3) + overall) / (blur(expected, kernel / 3) + 1)
