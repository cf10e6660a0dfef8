"""Our parts, written as a user's: each gets only what docs/extending.md offers."""

from fractions import Fraction
from functools import partial

import numpy as np

from framemend.common.marks.base import Reading
from framemend.common.marks.digest.mark import DigestMark
from framemend.common.marks.ecdh.mark import HalftoneMark
from framemend.common.marks.ecdh.side_data import SideHalftone
from framemend.common.picture import Picture, VideoFormat
from framemend.common.settings.parts import DigestSettings, EcdhSettings
from framemend.common.settings.scenario import Framing
from framemend.receiver.conceal import recovered_motion
from framemend.receiver.conceal.damage import Damage, Motion, Neighbour
from framemend.receiver.conceal.fill import FILLS
from framemend.receiver.conceal.motion import obmc


def _blocks(field):
    """A row for each 8x8 cell that has a vector, in quarter pixels."""
    y, x = np.nonzero((field.known | field.lost)[::8, ::8])
    vectors = np.where(field.known[..., None], field.vectors, field.with_guesses)[8 * y, 8 * x]
    return np.column_stack([8 * x, 8 * y, np.full((len(x), 2), 8), 4 * vectors]).astype(np.int32)


def _neighbours(fields):
    return [
        Neighbour(it.frames_apart, partial(_blocks, it), it.lost[::16, ::16].copy())
        for it in fields
    ]


def motion(*, picture, lost_blocks, reference, is_key, motion, earlier_motion, later_motion):
    known = reference and Motion(
        Picture(reference),
        is_key,
        lambda: _blocks(motion),
        lambda: _neighbours(earlier_motion),
        lambda: _neighbours(later_motion),
    )
    damage = Damage(Picture(picture), lost_blocks, lost_blocks, None, None, None, motion=known)
    return recovered_motion.conceal(damage).planes


def interpolate(*, picture, previous, following, interpolated):
    return interpolated or previous or following or picture


def overlapped(*, before, after, wanted):
    return obmc.interpolate(Picture(before), Picture(after), wanted[::16, 0].copy()).picture.planes


def adaptive(plane, interpolated, age, *, decay=0.2):
    """Eqs. 1 and 13 of Ma et al., with the built-in's precision and rounding."""
    share = np.where(age > 0, decay / ((decay + 1) ** (age + 1.0) - 1), 0).astype(np.float32)
    return np.floor(plane + share * (interpolated.astype(np.float32) - plane) + np.float32(0.5))


class _Mark:
    codec = "h264"

    def __init__(self, *, width, height, layout, is_still, key, packet_bytes):
        video = VideoFormat(width, height, Fraction(30), layout=layout, still=is_still)
        self.mark = self.kind(self.settings, Framing(self.codec, 16, packet_bytes, 0, key), video)
        self.layout, self.fragile = layout, self.mark.fragile

    def payload(self, *, subject):
        return self.mark.payload(Picture(subject, self.layout))

    def read(self, *, picture, lost, number, side_data):
        found = self.mark.read(Picture(picture, self.layout), lost, number, side_data)
        return {"bits": found.bits, "error_rate": found.error_rate, "detail": found.detail}

    def conceal(self, *, picture, lost_blocks, age, previous, bits, error_rate, detail):
        picture, previous = (it and Picture(it, self.layout) for it in (picture, previous))
        damage = Damage(picture, lost_blocks, age[::4, ::4] != 255, previous, None, None)
        FILLS[self.mark.fills[0]](damage, Reading(bits, error_rate, detail), self.mark)
        return picture.planes

    def _marked(self, picture, subject, number, qp):
        host, subject = Picture(picture, self.layout), Picture(subject, self.layout)
        return self.mark.embed(host, subject, number, qp)


class Ecdh(_Mark):
    kind, settings = HalftoneMark, EcdhSettings()

    def embed(self, *, picture, subject, number, qp):
        return self._marked(picture, subject, number, qp).picture.planes


class Digest(Ecdh):
    kind, settings, codec = DigestMark, DigestSettings(expected_loss=0.2), "raw"


class Ecsi(_Mark):
    kind, settings = SideHalftone, EcdhSettings()

    def side_data(self, *, picture, subject, number, qp):
        return self._marked(picture, subject, number, qp).side_data
