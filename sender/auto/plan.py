"""Choosing a stream's protection before it starts."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...common.errors import BadSetting
from ...common.picture import Picture, VideoFormat
from ...common.settings.layers import given
from ...common.settings.scenario import Scenario
from ...common.timing import timing
from ...common.wire import rtp
from . import model
from .channel import Belief, configured

_KEY_FRAME_EVERY_S = 10  # FEC keeps the picture whole; these are for late joiners and outages
_LINK_USE, _PEAK_LINK_USE = 0.92, 0.99  # of a slow link, so that its queues stay short
_LISTENING_WINDOW_MS = 1000.0  # of FEC; retransmission takes care of older losses
_ASSUMED = Belief(0.1, 1 / 0.9, 50.0)  # of a network that is not heard from
_ONE_SLICE = 100_000_000
_FRAGMENT_ALLOWANCE = rtp.SYMBOL_NUMBER_BYTES + 2
_DB_PER_DOUBLING = 4.0
_MIN_HARM_DB, _MAX_HARM_DB = 4.0, 12.0

# What `auto` may set in place of the user. A budget that it lowers is not among them.
OVERRIDDEN = (
    *("sender.descriptions", "sender.gop", "sender.slice_bytes", "sender.cut_bytes"),
    *("sender.alternate_paths", "sender.peak_kbps", "parity.code", "parity.share"),
    *("parity.symbol_bytes", "parity.block_frames", "sender.retransmit", "parity.window_ms"),
    *("sender.congestion", "receiver.conceal"),
)


def choose(scenario: Scenario, video: VideoFormat) -> dict[str, Any]:
    """The keys that do not depend on the pictures."""
    channel, sender = scenario.channel, scenario.sender
    protected = configured(channel).loss > 0 or sender.feedback
    keys: dict[str, Any] = {
        "sender.descriptions": 1,
        "sender.gop": round(_KEY_FRAME_EVERY_S * video.fps),
        # Until the packets' size is chosen, whatever an earlier run of this scenario chose:
        "sender.slice_bytes": _ONE_SLICE,
        "sender.cut_bytes": None,
        "sender.alternate_paths": channel.paths == 2,
        "parity.code": "sliding" if protected else "none",
    }
    if sender.feedback and sender.causal:
        if not given(scenario).get("sender.retransmit", True):
            raise BadSetting("sender.retransmit", "= false needs sender.feedback = false with auto")
        keys |= {"sender.retransmit": True, "sender.gop": 0, "parity.share": 0.0}
        keys |= {"parity.window_ms": _LISTENING_WINDOW_MS, "sender.slice_bytes": None}
    elif channel.rate_kbps:
        link_kbps = min(channel.rate_kbps * channel.paths, 10**6)
        keys["sender.peak_kbps"] = max(
            min(sender.peak_kbps or math.inf, _PEAK_LINK_USE * link_kbps), 1
        )
        if sender.wire_kbps:
            keys["sender.wire_kbps"] = max(min(sender.wire_kbps, _LINK_USE * link_kbps), 1)
    return keys


def keys_for(protection: model.Protection) -> dict[str, Any]:
    """Slices span two packets: each costs bytes, but lets part of a frame be used."""
    if protection.gop:
        return {"parity.code": "none", "sender.gop": protection.gop, "sender.slice_bytes": None}
    slice_bytes = 2 * (protection.packet_bytes - rtp.HEADER_BYTES - _FRAGMENT_ALLOWANCE)
    return {
        "parity.share": protection.share,
        "sender.cut_bytes": protection.packet_bytes,
        "sender.slice_bytes": slice_bytes,
    }


def fallback(situation: model.Situation) -> model.Protection:
    """For a sender that listens in vain. It is told nothing, and has seen none of its clip."""
    usual = situation._replace(harm_db=(_MIN_HARM_DB + _MAX_HARM_DB) / 2, key_frames=5.0)
    best = model.best(usual, _ASSUMED)
    return best._replace(gop=best.gop or round(_KEY_FRAME_EVERY_S * situation.fps))


def situation(
    scenario: Scenario, video: VideoFormat, bytes_per_frame: float, opening: Sequence[Picture]
) -> model.Situation:
    fps = float(video.fps)
    lumas = [picture.y[::2, ::2].astype(np.float32) for picture in opening]
    change = np.mean([np.mean((a - b) ** 2) for a, b in pairwise(lumas)] or [0])
    # The more a clip changes from frame to frame, the further concealment falls short.
    harm_db = min(max(3 + 3 * math.log10(1 + change), _MIN_HARM_DB), _MAX_HARM_DB)
    return model.Situation(
        bytes_per_frame=bytes_per_frame,
        fps=fps,
        frames_ahead=timing(scenario.receiver.delay_ms, 1 / fps, burst_pacing=True).frames_ahead,
        window_frames=max(round(scenario.parity.window_ms * fps / 1000), 1),
        max_packet_bytes=scenario.sender.packet_bytes,
        symbol_bytes=scenario.parity.symbol_bytes or 0,
        paths=2 if scenario.sender.alternate_paths and scenario.channel.paths == 2 else 1,
        db_per_doubling=_DB_PER_DOUBLING,
        harm_db=harm_db,
        bits_per_pixel=8 * bytes_per_frame / (video.width * video.height),
    )
