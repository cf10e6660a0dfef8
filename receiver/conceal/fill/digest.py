"""Filling from a decoded digest. Past the code's cliff there is none, and the concealer's stays."""

from ....common.marks.base import Reading, Watermark
from ..damage import Damage


def restore(damage: Damage, reading: Reading, mark: Watermark) -> None:
    if reading.detail is not None:
        height, width = damage.picture.planes[0].shape
        damage.picture.write(reading.detail.padded(width, height), where=damage.suspect)
