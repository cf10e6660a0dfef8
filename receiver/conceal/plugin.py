"""A user's concealer: function(plane, lost, previous) -> plane, called for each plane."""

import numpy as np

from ...common import plugins
from ...common.picture import Picture, to_bytes, to_pixels
from . import Concealer
from .damage import Damage


def adapt(reference: str) -> Concealer:
    function = plugins.load(reference)

    def conceal(damage: Damage) -> Picture:
        planes = []
        for index, plane in enumerate(damage.picture.planes):
            previous = damage.previous.planes[index].copy() if damage.previous else None
            with plugins.blame(reference):
                made = np.asarray(function(plane.copy(), to_pixels(damage.lost, plane), previous))
                if made.shape != plane.shape:
                    raise ValueError(f"it must return an array of shape {plane.shape}")
                planes.append(to_bytes(np.nan_to_num(made.astype(np.float32))))
        return Picture(tuple(planes), damage.picture.layout)

    return Concealer(conceal)
