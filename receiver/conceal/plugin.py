"""A user's concealer, a user's blend, and the concealment from a user's watermark."""

from ...common import plugins
from ...common.marks.base import Reading, Watermark
from ...common.marks.plugin import OwnWatermark
from ...common.picture import Picture
from ...common.picture_parts import Offers, PicturePart
from . import Concealer
from .damage import Damage
from .offers import OFFERS, Occasion

_OF_READING: Offers = {
    "bits": lambda it, view: it.reading.bits.copy(),
    "error_rate": lambda it, view: it.reading.error_rate if it.reading.is_estimated else None,
    "detail": lambda it, view: it.reading.detail,
}


def adapt(reference: str) -> Concealer:
    simple_form = "picture", "lost", "previous"
    part = PicturePart("receiver.conceal", reference, plugins.load(reference), OFFERS, simple_form)

    def conceal(damage: Damage) -> Picture:
        return part.make(Occasion(damage), damage.picture, used=damage.lost)

    return Concealer(conceal, asks=part.asks)


class OwnBlend:
    """Holds a user's `receiver.blend`. `ClosedLoop` calls it for each damaged frame."""

    def __init__(self, reference: str, blend_frames: int) -> None:
        function, simple_form = plugins.load(reference), ("picture", "interpolated", "age")
        self._part = PicturePart("receiver.blend", reference, function, OFFERS, simple_form)
        self._blend_frames = blend_frames
        self.asks = self._part.asks

    def __call__(self, damage: Damage) -> None:
        """Blend in place, wherever the loss is at most `receiver.blend_frames` frames old."""
        assert damage.ages is not None
        recent = damage.ages <= self._blend_frames
        if recent.any() and damage.between:
            blended = self._part.make(Occasion(damage), damage.picture, used=recent)
            damage.picture.write(blended, where=recent)


class OwnFill:
    """Holds the `conceal` method of a user's watermark, and is called as one of `FILLS` is."""

    def __init__(self, watermark: OwnWatermark) -> None:
        self._part = watermark.method("conceal", {**OFFERS, **_OF_READING})
        self.asks = self._part.asks

    def __call__(self, damage: Damage, reading: Reading, watermark: Watermark) -> None:
        damage.picture.write(self._part.make(Occasion(damage, reading), damage.picture))
