"""Compiling and loading a stream's parts before it starts. In mid-stream that makes frames late."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..common.codecs import BLOCK_CODECS
from ..common.errors import BadSetting
from ..common.host import reserve_memory
from ..common.marks import MARKS
from ..common.parity import block, sliding
from ..common.parity.ring import Ring
from ..common.picture import Picture, VideoFormat
from ..common.settings import Scenario
from .conceal import CONCEALERS, DETECTORS, multihypothesis, recovered_motion
from .conceal.damage import Damage
from .fill import FILLS
from .h264 import spread
from .mender import fill_for, reads_later_frames
from .motion import INTERPOLATORS

_SIDE = 128
_BYTES_PER_PIXEL = 48  # that mending has in use at once


def warm_up(scenario: Scenario, video: VideoFormat) -> None:
    """Mend one small made-up picture with the scenario's parts."""
    reserve_memory(_BYTES_PER_PIXEL * video.width * video.height)
    spread.warm_up()
    if scenario.parity.code != "none":
        _warm_parity(scenario)
    if reads_later_frames(scenario):
        recovered_motion.warm_up()
    video = replace(video, width=_SIDE, height=_SIDE)
    picture = Picture.flat(_SIDE, _SIDE, video.layout)
    holes = np.zeros((_SIDE, _SIDE), np.bool_)
    holes[:16, :16] = True
    side = scenario.sender.block_side
    lost, hints = holes[::side, ::side].copy(), None
    if scenario.sender.codec != "h264":
        codec = BLOCK_CODECS[scenario.sender.codec or ""]
        coder = codec(scenario, video, codec.parameter_sets(scenario, picture))
        hints = coder.decode(coder.encode(picture)).hints
    if scenario.receiver.detect != "none":
        DETECTORS[scenario.receiver.detect](picture)
    following = picture if scenario.sender.descriptions == 2 else None
    interpolator = INTERPOLATORS[scenario.receiver.interpolator]
    damage = Damage(picture, lost, lost, picture, following, interpolator, hints=hints)
    CONCEALERS[scenario.receiver.conceal](damage)
    if following:  # a decoder's planes may have padded lines, which is another type to numba
        for own in (picture, Picture.flat(2 * _SIDE, _SIDE).cropped(_SIDE, _SIDE)):
            multihypothesis.blend(own, picture, np.ones((4, 4), np.float32))
    if scenario.mark.kind != "none":
        with suppress(BadSetting):  # settings that need a larger picture
            mark = MARKS[scenario.mark.kind](scenario, video)
            marked = mark.embed(picture, picture, 0, None)
            reading = mark.read(marked.picture, holes, 0, dict(enumerate(marked.side)))
            FILLS[fill_for(scenario, mark)](damage, reading, mark)


def _warm_parity(scenario: Scenario) -> None:
    code, ring = sliding if scenario.parity.code == "sliding" else block, Ring(16)
    ring.put(np.arange(1), np.ones((1, 16), np.uint8))
    code.Decoder(ring).add_parity(np.arange(2), 0, code.encode(ring, np.arange(2), 0, 1))
