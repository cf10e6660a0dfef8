"""Settling what a scenario left open: keys whose defaults depend on the source or the channel.

It happens once, before the stream is built, and may code the first few frames as a trial. A causal
sender, or one with a live source, has not seen those yet. It tries made-up ones, which also loads
its parts in good time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, repeat
from statistics import mean, median
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..common.errors import BadSetting
from ..common.picture import Picture, VideoFormat
from ..common.settings.layers import changed, conceals_cheaply, given
from ..common.settings.scenario import Scenario
from ..common.settings.schemes import RIVALS
from ..common.timing import timing
from .auto import keys as auto_keys
from .auto.one_way import model, plan
from .auto.one_way.belief import Belief, configured
from .coding.coder import Coder, codes_at_capture
from .coding.rate import Sample
from .coding.schedule import Schedule
from .halves import packetized, sender_for, session_for
from .source import Source

_WATERMARK_SHARE = 1 / 3  # of a budget, unless mark.every says otherwise
_TRIAL_FRAMES = 6
_TRIAL_QP = 28
_BITS_PER_PIXEL = 0.2
_MIN_KBPS = 100
_STILL_QP = 24
_DIGEST_LOSS = 0.2
_SYMBOLS_PER_FRAME = 48  # more would fit FEC closer to the losses, and cost more to solve


class Settled(NamedTuple):
    scenario: Scenario
    schedule: Schedule
    first: Picture
    trial: list[Sample]  # the first estimates for rate control
    choice: dict[str, Any] | None  # what `auto` believed, expects and replaced
    situation: model.Situation | None  # that `auto` chose its FEC for


def settle(asked: Scenario, source: Source) -> Settled:
    if asked.scheme in RIVALS:
        raise BadSetting(
            "scheme", f'= "{asked.scheme}" is another program; use run, compare or sweep --live'
        )
    video = source.format
    scenario = _with_defaults(asked, video)
    causal = scenario.sender.speaks_rtcp
    unseen = codes_at_capture(scenario)
    opening = list(islice(_made_up(video) if unseen else source, _TRIAL_FRAMES))
    sender, mark, is_h264 = scenario.sender, scenario.mark, scenario.sender.codec == "h264"
    kbps = sender.wire_kbps if is_h264 else None
    # Frames of a block codec depend on no others, so none ranks as a key frame.
    schedule = Schedule(sender.descriptions, sender.gop if is_h264 else None)
    belief, choice, situation = configured(scenario.channel), None, None
    if sender.auto:
        replaced = {key: given(asked).get(key) for key in auto_keys.OVERRIDDEN}
        told = Belief.of(0) if causal else belief
        choice = told._asdict() | {"damaged_share": 0.0, "replaced": replaced}
    if scenario.parity.code != "none":
        if kbps:
            per_frame = kbps * 1000 / 8 / float(video.fps)
        else:
            per_frame = median(size for *_, size in _try(scenario, video, schedule, opening))
        scenario = _with_fec(scenario, video, per_frame)
        if choice:
            situation = plan.situation(scenario, video, per_frame, opening)
        if choice and situation and not causal:
            if belief.burst_ms:
                key, *others = (size for *_, size in _try(scenario, video, Schedule(1, 0), opening))
                situation = situation._replace(key_frames=max(key / mean(others or [key]), 1))
            best = model.best(situation, belief)
            scenario = changed(scenario, plan.keys_for(best))
            schedule = replace(schedule, gop=scenario.sender.gop)
            choice["damaged_share"] = best.damaged_share
    trial = _try(scenario, video, schedule, opening) if kbps or unseen else []

    if mark.kind != "none":
        if mark.frames == "key" and not is_h264:
            raise BadSetting("mark.frames", '= "key" needs the h264 codec; use "all"')
        marked = _try(scenario, video, replace(schedule, mark_every=1), opening) if trial else []
        every = mark.every or 1
        if kbps and mark.frames == "all" and not mark.every:
            extra = mean(size for *_, size in marked) - mean(size for *_, size in trial)
            every = max(1, math.ceil(extra * 8 * video.fps / (_WATERMARK_SHARE * kbps * 1000)))
            every |= sender.descriptions == 2  # an odd interval lets the two take turns
        first_mark, keys_only = int(mark.carries == "previous"), mark.frames == "key"
        schedule = Schedule(schedule.descriptions, schedule.gop, every, first_mark, keys_only)
        trial += marked
    return Settled(scenario, schedule, opening[0], trial, choice, situation)


def _made_up(video: VideoFormat) -> Iterator[Picture]:
    """A smooth texture that pans."""
    noise = np.random.default_rng(0).integers(0, 256, (video.height // 8 + 2, video.width // 8 + 2))
    texture = cv2.resize(noise.astype(np.uint8), None, fx=8, fy=8, interpolation=cv2.INTER_CUBIC)
    for shift in range(_TRIAL_FRAMES):
        luma = texture[: video.height, shift : shift + video.width].astype(np.uint8)
        yield Picture.flat(video.width, video.height, video.layout).with_luma(luma)


def _try(
    scenario: Scenario, video: VideoFormat, schedule: Schedule, pictures: Sequence[Picture]
) -> list[Sample]:
    bare = changed(scenario, {"parity.code": "none", "mark.carries": "self"})
    qp = bare.sender.qp or _TRIAL_QP
    coder = Coder(bare, video, schedule, pictures[0], pictures, repeat(qp))
    frames = packetized(sender_for(bare, session_for(bare, video, coder, 0)), coder.code)
    return [(frame.coded.role, qp, frame.cost.media) for frame in frames]


def with_budget(scenario: Scenario, video: VideoFormat) -> Scenario:
    if scenario.sender.wire_kbps:
        return scenario
    kbps = video.width * video.height * video.fps * _BITS_PER_PIXEL / 1000
    return changed(scenario, {"sender.wire_kbps": min(max(round(kbps), _MIN_KBPS), 10**6)})


def _with_defaults(scenario: Scenario, video: VideoFormat) -> Scenario:
    sender = scenario.sender
    values: dict[str, Any] = {}
    codec = values["sender.codec"] = sender.codec or ("h264" if video.layout == "yuv420" else "raw")
    if codec == "h264" and video.still and not sender.qp:
        values["sender.qp"] = _STILL_QP
    elif codec == "h264" and not sender.qp:
        scenario = with_budget(scenario, video)
    if scenario.mark.kind == "digest" and scenario.digest.expected_loss is None:
        channel, (rows, columns) = scenario.channel, video.grid(sender.block_side)
        loss = channel.blocks / (rows * columns) if channel.blocks is not None else channel.loss
        values["digest.expected_loss"] = _DIGEST_LOSS if loss is None else min(loss, 1)
    listens = sender.auto or (codec == "raw" and scenario.mark.kind != "none")
    if sender.feedback and not (listens or sender.resends):
        raise BadSetting(
            "sender.feedback", "needs the auto scheme, or a mark on the raw codec as in qim"
        )
    if sender.auto and video.still:  # one picture leaves no time to learn anything
        values["sender.feedback"] = False
    elif sender.congestion != "none" and video.still:
        raise BadSetting("sender.congestion", "needs a clip; a still leaves no time to adapt")
    scenario = changed(scenario, values)
    scenario = changed(scenario, auto_keys.keys_for(scenario, video)) if sender.auto else scenario
    cheap = conceals_cheaply(scenario, large=video.needs_two_cores)  # for the report to say so
    return changed(scenario, {"receiver.conceal": "copy"}) if cheap else scenario


def _with_fec(scenario: Scenario, video: VideoFormat, bytes_per_frame: float) -> Scenario:
    settings, belief = scenario.parity, configured(scenario.channel)
    ahead = timing(scenario.receiver.delay_ms, float(1 / video.fps), burst_pacing=True).frames_ahead
    frame_symbols = _SYMBOLS_PER_FRAME * (40 if video.still else 1)
    symbol_bytes = min(
        bytes_per_frame / frame_symbols, scenario.sender.usual_packet_bytes / 4, 4096
    )
    # Enough for the mean loss and a margin that grows with its bursts. `auto` works it out better.
    share = min(belief.loss + 0.3 * (belief.loss * belief.burst) ** 0.5, 0.8)
    defaults = {
        "share": round(share, 2),
        "block_frames": min(ahead + 1, 5),  # the first frame's FEC is then just in time
        "symbol_bytes": max(round(symbol_bytes / 16) * 16, 32),
    }
    unset = {key: value for key, value in defaults.items() if getattr(settings, key) is None}
    return changed(scenario, {f"parity.{key}": value for key, value in unset.items()})
