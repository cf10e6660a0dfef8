"""Compiling and loading a stream's parts before it starts. In mid-stream that makes frames late."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...common.codecs import BLOCK_CODECS
from ...common.errors import BadSetting
from ...common.fec import block, sliding
from ...common.fec.ring import Ring
from ...common.host import reserve_memory
from ...common.picture import Picture, VideoFormat
from ...common.settings.scenario import Scenario, framing_of
from ..conceal import CONCEALERS, DETECTORS, multihypothesis, recovered_motion, spread
from ..conceal.damage import Damage
from ..conceal.motion import INTERPOLATORS
from .parts import parts_for

_SIDE = 128
_ANY_PACKET_BYTES = 65_000  # the sender does not tell its own limit
_BYTES_PER_PIXEL = 48  # that concealment has in use at once


def warm_up(scenario: Scenario, video: VideoFormat) -> None:
    """Conceal one small made-up picture with the scenario's parts."""
    reserve_memory(_BYTES_PER_PIXEL * video.width * video.height)
    spread.warm_up()
    if scenario.parity.code != "none":
        _warm_fec(scenario)
    concealer = CONCEALERS[scenario.receiver.conceal]
    concealer.warm_up()
    if scenario.receiver.blend == "pixel":
        recovered_motion.warm_up()
    video = replace(video, width=_SIDE, height=_SIDE)
    picture = Picture.flat(_SIDE, _SIDE, video.layout)
    holes = np.zeros((_SIDE, _SIDE), np.bool_)
    holes[:16, :16] = True
    side = scenario.sender.block_side
    lost, hints = holes[::side, ::side].copy(), None
    if scenario.sender.codec != "h264":
        codec = BLOCK_CODECS[scenario.sender.codec or ""]
        own = scenario.edge, framing_of(scenario)._replace(packet_bytes=_ANY_PACKET_BYTES)
        coder = codec(*own, video, codec.parameter_sets(*own, picture))
        hints = coder.decode(coder.encode(picture)).hints
    if scenario.receiver.detect != "none":
        DETECTORS[scenario.receiver.detect](picture)
    following = picture if scenario.sender.descriptions == 2 else None
    interpolator = INTERPOLATORS[scenario.receiver.interpolator]
    damage = Damage(picture, lost, lost, picture, following, interpolator, hints=hints)
    concealer.conceal(damage)
    if following:
        multihypothesis.blend(picture, picture, np.ones((4, 4), np.float32))
    with suppress(BadSetting):  # settings that need a larger picture
        *_, watermark, fill, _ = parts_for(scenario, video)
        if watermark:
            marked = watermark.embed(picture, picture, 0, None)
            reading = watermark.read(marked.picture, holes, 0, dict(enumerate(marked.side_data)))
            if fill:
                fill(damage, reading, watermark)


def _warm_fec(scenario: Scenario) -> None:
    code, ring = sliding if scenario.parity.code == "sliding" else block, Ring(16)
    ring.put(np.arange(1), np.ones((1, 16), np.uint8))
    code.Decoder(ring).add_repair(np.arange(2), 0, code.encode(ring, np.arange(2), 0, 1))
