"""Filling lost blocks from the extracted marker (Adsumilli et al. 2005, section III-B)."""

from functools import partial

import numpy as np

from ....common.marks.base import Reading
from ....common.marks.ecdh.inverse import blur
from ....common.marks.ecdh.marker import Marker
from ....common.picture import Floats
from ..damage import Damage
from ..membrane import membrane
from .channels import Layer, fill_channels
from .refine import refined

_MAX_ERROR_RATE = 0.2  # beyond it, the marker fills a hole worse than any concealer
_MAX_PRINTED_ERROR_RATE = 0.4  # the paper uses whatever it reads; this only tells that from noise


def scale_globally(damage: Damage, reading: Reading, mark: Marker) -> None:
    fill = partial(_scaled, kernel=None)
    fill_channels(damage, reading, mark, fill, where=damage.lost, max_error_rate=_limit(mark))


def scale_locally(damage: Damage, reading: Reading, mark: Marker) -> None:
    """Fill holes from the marker, with a gain taken over a lost block's size (section V)."""
    fill = partial(_scaled, kernel=max(damage.picture.planes[0].shape[0] // len(damage.lost), 8))
    fill_channels(damage, reading, mark, fill, where=damage.lost, max_error_rate=_limit(mark))


def blend_in(damage: Damage, reading: Reading, mark: Marker) -> None:
    fill_channels(damage, reading, mark, _blended, where=damage.lost, max_error_rate=_limit(mark))


def _limit(mark: Marker) -> float:
    return _MAX_PRINTED_ERROR_RATE if mark.printed else _MAX_ERROR_RATE


def _scaled(layer: Layer, kernel: int | None) -> Floats:
    """Return the reference times a gain: intact pixels' brightness over its own, in the whole frame
    or within `kernel`."""
    reference, intact = np.clip(layer.reference(), 1, 255), ~layer.holes
    seen, expected = layer.plane * intact, reference * intact
    overall = np.float32((seen.sum() + 1) / (expected.sum() + 1))
    if kernel is None:
        return reference * overall
    # Deep inside a hole nothing intact is near, and the one added grey level decides.
    return reference * (blur(seen, kernel / 3) + overall) / (blur(expected, kernel / 3) + 1)


def _blended(layer: Layer) -> Floats:
    """Return the reference, plus a membrane that takes up its error at the hole's rim. That is
    Poisson editing."""
    reference = layer.reference()
    blended = reference + membrane(layer.plane - reference, layer.holes)
    # Refining needs a rim, and dots that were diffused from this very channel.
    return blended if layer.holes.all() or layer.mark.cmyk else refined(layer, blended)
