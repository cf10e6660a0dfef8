"""A user's interpolator."""

from typing import NamedTuple

import numpy as np

from ....common import plugins
from ....common.picture import MACROBLOCK, Mask, Picture
from ....common.picture_parts import Offers, PicturePart
from . import Interpolated, Interpolator, obmc


class _Gap(NamedTuple):
    before: Picture
    after: Picture
    wanted: Mask  # an entry a macroblock


_OFFERS: Offers = {
    "before": lambda gap, view: view.picture(gap.before),
    "after": lambda gap, view: view.picture(gap.after),
    "wanted": lambda gap, view: view.pixels(gap.wanted),
}


def adapt(reference: str) -> Interpolator:
    function, simple_form = plugins.load(reference), ("before", "after")
    part = PicturePart("receiver.interpolator", reference, function, _OFFERS, simple_form)

    def interpolate(before: Picture, after: Picture, wanted: Mask | None = None) -> Interpolated:
        rows, columns = before.y.shape
        blocks = np.ones((rows // MACROBLOCK, columns // MACROBLOCK), np.bool_)
        if wanted is not None:
            blocks[~wanted] = False
        picture = part.make(_Gap(before, after, blocks), before, used=blocks)
        # How hard a place is to interpolate depends far more on the scene than on the method.
        return Interpolated(picture, lambda: obmc.interpolate(before, after).disagreement())

    return interpolate
