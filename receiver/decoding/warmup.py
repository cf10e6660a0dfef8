"""Compiling and loading a stream's parts before it starts. In mid-stream that makes frames late."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...common import plugins, stopwatch
from ...common.codecs import BLOCK_CODECS
from ...common.errors import BadSetting
from ...common.fec import block, sliding
from ...common.fec.ring import Ring
from ...common.host import reserve_memory
from ...common.picture import MACROBLOCK, Picture, VideoFormat, to_pixels
from ...common.settings.scenario import Scenario, framing_of
from ..conceal import CONCEALERS, DETECTORS, multihypothesis, recovered_motion, spread
from ..conceal.damage import Damage, Motion, Neighbour, NextFrame
from ..conceal.motion import INTERPOLATORS
from .parts import Parts, own_blend_for, parts_for

_SIDE = 128
_ANY_PACKET_BYTES = 65_000  # the sender does not tell its own limit
_BYTES_PER_PIXEL = 48  # that concealment has in use at once


def warm_up(scenario: Scenario, video: VideoFormat) -> None:
    """Conceal one made-up picture with the scenario's parts. It is small, unless a user's part is
    among them: a neural network may prepare itself anew for each size."""
    reserve_memory(_BYTES_PER_PIXEL * video.width * video.height)
    spread.warm_up()
    if scenario.parity.code != "none":
        _warm_fec(scenario)
    settings = scenario.receiver
    names = settings.conceal, settings.interpolator, settings.blend, scenario.mark.kind
    has_own_part = any(map(plugins.is_plugin, names))
    if not has_own_part:
        video = replace(video, width=_SIDE, height=_SIDE)
    concealer = CONCEALERS[settings.conceal]
    concealer.warm_up()
    if settings.blend == "pixel":
        recovered_motion.warm_up()
    damage = _made_up_damage(scenario, video)
    if has_own_part:
        damage = _with_neighbours(damage, video)
    if settings.detect != "none":
        DETECTORS[settings.detect](damage.picture)
    with stopwatch.paused():
        concealer.conceal(damage)
        if damage.between:
            multihypothesis.blend(damage.picture, damage.between, damage.lost.astype(np.float32))
        if own_blend := own_blend_for(scenario):
            own_blend(damage)
        with suppress(BadSetting):  # settings that need a larger picture
            _warm_watermark(parts_for(scenario, video), damage, video)


def _made_up_damage(scenario: Scenario, video: VideoFormat) -> Damage:
    """Return a grey picture that has lost its first block."""
    side = scenario.sender.block_side
    rows, columns = video.grid(side)
    picture = Picture.flat(columns * side, rows * side, video.layout)
    lost, hints = np.zeros((rows, columns), np.bool_), None
    lost[0, 0] = True
    if scenario.sender.codes_blocks:
        codec = BLOCK_CODECS[scenario.sender.codec or ""]
        own = scenario.edge, framing_of(scenario)._replace(packet_bytes=_ANY_PACKET_BYTES)
        source = picture.cropped(video.width, video.height)
        coder = codec(*own, video, codec.parameter_sets(*own, source))
        hints = coder.decode(coder.encode(source)).hints
    following = picture if scenario.sender.descriptions == 2 else None
    interpolator = INTERPOLATORS[scenario.receiver.interpolator]
    return Damage(picture, lost, lost, picture, following, interpolator, hints=hints)


def _with_neighbours(damage: Damage, video: VideoFormat) -> Damage:
    """Add all that a user's part may ask for, so that it takes its usual course."""
    picture, lost, motion = damage.picture, damage.lost, None
    if picture.y.shape == (MACROBLOCK * lost.shape[0], MACROBLOCK * lost.shape[1]):
        at_rest = np.array([[0, 0, video.width, video.height, 0, 0]], np.int32)
        neighbours = [Neighbour(1, lambda: at_rest, np.zeros_like(lost))]
        motion = Motion(picture, False, lambda: at_rest, lambda: neighbours, lambda: neighbours)
    return replace(
        damage,
        motion=None if video.still else motion,
        ages=np.where(lost, 0, 1).astype(np.uint8),
        reference=picture,
        earlier=(picture,),
        next_frame=lambda: NextFrame(picture, np.zeros_like(lost)),
    )


def _warm_watermark(parts: Parts, damage: Damage, video: VideoFormat) -> None:
    if watermark := parts.watermark:
        picture = damage.picture.cropped(video.width, video.height)
        holes = to_pixels(damage.lost, damage.picture.planes[0])[: video.height, : video.width]
        marked = watermark.embed(picture, picture, 0, None)
        reading = watermark.read(marked.picture, holes, 0, dict(enumerate(marked.side_data)))
        if parts.fill:
            parts.fill(damage, reading, watermark)


def _warm_fec(scenario: Scenario) -> None:
    code, ring = sliding if scenario.parity.code == "sliding" else block, Ring(16)
    ring.put(np.arange(1), np.ones((1, 16), np.uint8))
    code.Decoder(ring).add_repair(np.arange(2), 0, code.encode(ring, np.arange(2), 0, 1))
