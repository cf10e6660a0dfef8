"""The parts of the picture half that a scenario chooses by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...common.errors import BadSetting
from ...common.marks import make_watermark
from ...common.marks.base import Reading, Watermark
from ...common.picture import VideoFormat
from ...common.settings.encoding import is_large
from ...common.settings.layers import changed, given
from ...common.settings.scenario import Scenario
from ..conceal import CONCEALERS, Concealer
from ..conceal.damage import Damage
from ..conceal.fill import FILLS


class Parts(NamedTuple):
    """The concealer and the watermark's parts, which `Playback` hands to `ClosedLoop`."""

    concealer: Concealer
    needs_motion: bool
    carries: str  # whose picture a frame's watermark hides
    watermark: Watermark | None
    fill: Callable[[Damage, Reading, Any], None] | None
    cheap: bool  # FFmpeg need not guess at motion either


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
        chosen = settings.fill or watermark.fills[0]
        if settings.use_mark and chosen not in watermark.fills:
            legal = f"use one of: {', '.join(watermark.fills)}"
            raise BadSetting(
                "receiver.fill", f'= "{chosen}" does not suit {scenario.mark.kind}; {legal}'
            )
        fill = FILLS[chosen] if settings.use_mark else None
        # FFmpeg conceals only H.264, and in a still a watermark's gain must not be over grey holes.
        if name == "ffmpeg" and video.still and scenario.sender.codec != "h264":
            name = "bilinear"
    concealer = CONCEALERS[name]
    needs_motion = concealer.needs_motion or settings.blend == "pixel"
    cheap = _conceals_cheaply(scenario, video)
    return Parts(concealer, needs_motion, scenario.mark.carries, watermark, fill, cheap)
