"""The parts of the picture half that a scenario chooses by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...common import plugins
from ...common.errors import BadSetting
from ...common.marks import make_watermark
from ...common.marks.base import Reading, Watermark
from ...common.marks.plugin import OwnWatermark
from ...common.picture import VideoFormat
from ...common.settings.encoding import is_large
from ...common.settings.layers import changed, given
from ...common.settings.scenario import Scenario
from ..conceal import CONCEALERS, Concealer, offers, plugin
from ..conceal.damage import Damage
from ..conceal.fill import FILLS


class Parts(NamedTuple):
    """The concealer, a user's blend and the watermark's parts, which `Playback` hands to
    `ClosedLoop`."""

    concealer: Concealer
    needs_motion: bool  # or anything else of later frames, or of how damage spreads
    carries: str  # whose picture a frame's watermark hides
    watermark: Watermark | None
    fill: Callable[[Damage, Reading, Any], None] | None
    cheap: bool  # FFmpeg need not guess at motion either
    own_blend: Callable[[Damage], None] | None
    needs_next_picture: bool  # on one description, where it takes a second decoder
    needs_earlier_pictures: bool


def _conceals_cheaply(scenario: Scenario, video: VideoFormat) -> bool:
    """Whether to conceal by copying. On two cores, `auto` has no time to recover the motion of
    large pictures."""
    listening = scenario.scheme == "auto" and scenario.sender.retransmit
    other_chosen = given(scenario).get("receiver.conceal", "copy") != "copy"
    return listening and is_large(video) and not other_chosen


def with_concealer_used(scenario: Scenario, video: VideoFormat) -> Scenario:
    """Return the scenario with the concealer that really runs, so that a report can name it."""
    if _conceals_cheaply(scenario, video):
        return changed(scenario, {"receiver.conceal": "copy"})
    return scenario


def parts_for(scenario: Scenario, video: VideoFormat) -> Parts:
    settings = with_concealer_used(scenario, video).receiver
    name = settings.conceal
    watermark = fill = None
    if scenario.mark.kind != "none":
        watermark = make_watermark(scenario, video)
        fill = _fill_for(scenario, watermark) if settings.use_mark else None
        # FFmpeg conceals only H.264, and in a still a watermark's gain must not be over grey holes.
        if name == "ffmpeg" and video.still and scenario.sender.codes_blocks:
            name = "bilinear"
    concealer, own_blend = CONCEALERS[name], own_blend_for(scenario)
    asks = concealer.asks.union(
        own_blend.asks if own_blend else (), fill.asks if isinstance(fill, plugin.OwnFill) else ()
    )
    # Two descriptions have the next picture, and follow the damage, whatever their parts.
    alone = scenario.sender.descriptions == 1
    needs_next_picture = alone and bool(asks & offers.OF_NEXT_PICTURE)
    asks_for_motion = bool(asks & offers.OF_MOTION) or (alone and "age" in asks)
    needs_motion = concealer.needs_motion or settings.blend == "pixel" or asks_for_motion
    return Parts(
        concealer=concealer,
        needs_motion=needs_motion or needs_next_picture,
        carries=scenario.mark.carries,
        watermark=watermark,
        fill=fill,
        cheap=_conceals_cheaply(scenario, video),
        own_blend=own_blend,
        needs_next_picture=needs_next_picture,
        needs_earlier_pictures="earlier" in asks,
    )


def own_blend_for(scenario: Scenario) -> plugin.OwnBlend | None:
    settings = scenario.receiver
    if not plugins.is_plugin(settings.blend):
        return None
    return plugin.OwnBlend(settings.blend, settings.blend_frames)


def _fill_for(scenario: Scenario, watermark: Watermark) -> Callable[[Damage, Reading, Any], None]:
    chosen = scenario.receiver.fill
    if isinstance(watermark, OwnWatermark):
        if chosen:
            problem = "does not suit your watermark, which has its own conceal; leave it unset"
            raise BadSetting("receiver.fill", f'= "{chosen}" {problem}')
        return plugin.OwnFill(watermark)
    chosen = chosen or watermark.fills[0]
    if chosen not in watermark.fills:
        legal = f"use one of: {', '.join(watermark.fills)}"
        raise BadSetting(
            "receiver.fill", f'= "{chosen}" does not suit {scenario.mark.kind}; {legal}'
        )
    return FILLS[chosen]
