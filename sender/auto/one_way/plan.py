"""From a scenario to the model's terms, and from the model's choice back to keys."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ....common.picture import Picture, VideoFormat
from ....common.settings.links import links_used, scheduler_of
from ....common.settings.lookahead import buffer_ms
from ....common.settings.scenario import Scenario
from ....common.timing import timing
from ....common.wire import rtp
from ...transport.policy import Fec, Steering
from . import model
from .belief import Belief

KEY_FRAME_EVERY_S = 10  # FEC keeps the picture whole; these are for late joiners and outages
# Of a network that is not heard from: a bad link, since too little protection costs more than
# too much.
_ASSUMED = Belief.of(0.1, burst_ms=50.0)
_DB_PER_DOUBLING = 4.0  # of bytes, as is typical of H.264 at these rates
# What a concealed frame falls short by: in a picture that barely moves, and at the most.
_MIN_HARM_DB = 4.0
_MAX_HARM_DB = 12.0


def keys_for(protection: model.Protection) -> dict[str, Any]:
    """Return the scenario keys that apply this protection. With FEC, slices span two packets: each
    slice costs bytes, but lets part of a frame be used."""
    if protection.gop:
        return {"parity.code": "none", "sender.gop": protection.gop, "sender.slice_bytes": None}
    slice_bytes = 2 * (protection.packet_bytes - rtp.HEADER_BYTES - model.FRAGMENT_BYTES)
    return {
        "parity.share": protection.share,
        "sender.cut_bytes": protection.packet_bytes,
        "sender.slice_bytes": slice_bytes,
    }


def fallback(situation: model.Situation) -> Steering:
    """Return the protection for a sender that listens in vain. It is told nothing, and has seen
    none of its clip."""
    usual = situation._replace(harm_db=model.USUAL_HARM_DB)
    best = model.best(usual, _ASSUMED)
    gop = best.gop or round(KEY_FRAME_EVERY_S * situation.fps)
    return Steering(gop=gop, fec=Fec(best.share, best.packet_bytes))


def situation(
    scenario: Scenario, video: VideoFormat, bytes_per_frame: float, opening: Sequence[Picture]
) -> model.Situation:
    fps = float(video.fps)
    return model.Situation(
        bytes_per_frame=bytes_per_frame,
        fps=fps,
        frames_ahead=timing(buffer_ms(scenario), 1 / fps, burst_pacing=True).frames_ahead,
        window_frames=max(round(scenario.parity.window_ms * fps / 1000), 1),
        max_packet_bytes=scenario.sender.packet_bytes,
        symbol_bytes=scenario.parity.symbol_bytes or 0,
        paths=len(links_used(scenario)) if scheduler_of(scenario) == "alternate" else 1,
        db_per_doubling=_DB_PER_DOUBLING,
        harm_db=_harm_db(opening),
        bits_per_pixel=8 * bytes_per_frame / (video.width * video.height),
    )


def _harm_db(opening: Sequence[Picture]) -> float:
    """Estimate the dB that a lost frame costs. The more a clip changes from frame to frame, the
    further concealment falls short."""
    lumas = [picture.y[::2, ::2].astype(np.float32) for picture in opening]
    change = np.mean([np.mean((a - b) ** 2) for a, b in pairwise(lumas)] or [0])
    return min(max(3 + 3 * math.log10(1 + change), _MIN_HARM_DB), _MAX_HARM_DB)
