"""What the fills of Adsumilli's marker share: concealing a picture one colour channel at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ....common.marks.base import Reading
from ....common.marks.ecdh.marker import Channel, Marker
from ....common.marks.halftone import approximation, approximation_shape
from ....common.picture import Floats, Mask, pad_edge, to_bytes, to_pixels
from .. import bilinear
from ..damage import Damage
from ..membrane import membrane


@dataclass
class Layer:
    """One plane of the concealed picture, and the halftone that stands for it."""

    plane: Floats
    holes: Mask  # an entry a pixel
    channel: Channel
    level: int
    mark: Marker

    @cached_property
    def small(self) -> Floats:
        return self.shrink(self.plane)

    def shrink(self, plane: Floats) -> Floats:
        """Shrink a plane to the halftone's scale, without the codec's padding."""
        rows, columns = self.channel.bits.shape
        return approximation(plane[: rows << self.level, : columns << self.level], self.level)

    def reference(self) -> Floats:
        """Return the marker at the plane's size (eqs. 7 and 8). Where none came, it is the
        plane."""
        return self.enlarge(self.mark.smoothed(self.channel, self.small))

    def enlarge(self, small: Floats) -> Floats:
        """Enlarge values from the marker's scale to the plane's, which may reach past the
        marker."""
        (rows, columns), side = self.plane.shape, 1 << self.level
        needed = np.maximum(small.shape, approximation_shape(columns, rows, self.level))
        padded = pad_edge(small, tuple(needed))
        large = cv2.resize(padded, None, fx=side, fy=side, interpolation=cv2.INTER_CUBIC)
        return np.asarray(large[:rows, :columns])


def fill_channels(
    damage: Damage,
    reading: Reading,
    mark: Marker,
    fill: Callable[[Layer], Floats],
    *,
    where: Mask,
    max_error_rate: float,
) -> None:
    """Write what `fill` makes of each channel that can be trusted into the blocks `where`."""
    _cover_blanks(damage)
    trusted = [channel.error_rate <= max_error_rate for channel in reading.detail]
    if not (any(trusted) and where.any()):
        return
    planes = mark.planes(damage.picture)
    for index, (channel, level) in enumerate(zip(reading.detail, mark.levels, strict=True)):
        if trusted[index]:
            holes = to_pixels(where, planes[index])
            planes[index] = fill(Layer(planes[index], holes, channel, level, mark))
    damage.picture.write(mark.picture(planes, damage.picture), where=where)


def _cover_blanks(damage: Damage) -> None:
    """Fill grey holes smoothly. With no frame before this one, the holes may still be plain grey. A
    smooth fill is then what the marker has to improve on, and what remains if the marker is
    dead."""
    if damage.previous is not None or damage.lost.all() or not damage.lost.any():
        return
    layers = [(plane, to_pixels(damage.lost, plane)) for plane in damage.picture.planes]
    if all((plane[holes] == 128).all() for plane, holes in layers):
        for plane, holes in layers:
            plane[:] = bilinear.fill(plane, holes, to_bytes(membrane(plane, holes)))
