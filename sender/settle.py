"""Settling what a scenario left open: keys whose defaults depend on the source or the channel.

It happens once, before the stream is built, and may code the first few frames as a trial. A sender
that listens, or one with a live source, has not seen those yet. It tries made-up ones, which also
loads its parts in good time.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, repeat
from statistics import mean, median
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..common.errors import BadSetting
from ..common.picture import Picture, VideoFormat
from ..common.settings.encoding import encoding_of, with_preset
from ..common.settings.layers import changed, given
from ..common.settings.links import copies_of, links_used
from ..common.settings.lookahead import buffer_ms, is_whole_frames, with_lookahead
from ..common.settings.scenario import MAX_KBPS, Scenario
from ..common.settings.schemes import RIVALS
from ..common.timing import timing
from ..common.units import BYTES_PER_KBIT
from ..common.wire import rtp
from .auto import keys as auto_keys
from .auto.one_way import model, plan
from .auto.one_way.belief import Belief, configured
from .coding.coder import Coder, codes_at_capture
from .coding.lookahead import plans_ahead
from .coding.rate import Sample
from .coding.schedule import Schedule
from .halves import packetized, sender_for, session_for
from .source.coded.facts import Facts

_WATERMARK_SHARE = 1 / 3  # of a budget, unless mark.every says otherwise
_TRIAL_FRAMES = 6  # a key frame, and enough others to average; more delay the start
_TRIAL_QP = 28  # in the middle of those that usual budgets lead to
_BITS_PER_PIXEL = 0.2  # the default budget: about 600 kbit/s at CIF and 30 frames a second
_MIN_KBPS = 100  # below this, headers take much of a default budget
_STILL_QP = 24  # fine enough that damage, and not coding, decides a still's score
_DIGEST_LOSS = 0.2  # that a digest is made for, where the channel does not state one
_SYMBOLS_PER_FRAME = 48  # more would fit FEC closer to the losses, and cost more to solve
_SYMBOLS_PER_STILL = 40 * _SYMBOLS_PER_FRAME  # it is solved once, so it can afford as many
_MIN_SYMBOLS_PER_PACKET = 4  # with fewer, padding each packet to whole symbols wastes too much
_MIN_SYMBOL_BYTES = 32  # smaller ones make more to solve for next to no saving
_MAX_SYMBOL_BYTES = 4096  # for jumbo packets
_SYMBOL_STEP_BYTES = 16  # whole vector registers
# The default share of FEC is the loss p, plus this times √(p · burst): the spread of a count of
# losses grows so. Less leaves frames short of FEC; more takes bytes from the picture.
_FEC_MARGIN = 0.3
_MAX_FEC_SHARE = 0.8  # beyond this, too little is left for the picture
_MAX_BLOCK_FRAMES = 5  # longer blocks cost more to solve


class Settled(NamedTuple):
    """A scenario with no key left open, and what settling it found. `Stream` builds on it."""

    scenario: Scenario
    schedule: Schedule
    first: Picture
    trial: list[Sample]  # the first estimates for rate control
    choice: dict[str, Any] | None  # what `auto` believed, expects and replaced
    situation: model.Situation | None  # that `auto` chose its FEC for


def settle(asked: Scenario, video: VideoFormat, source: Iterable[Picture] | Facts) -> Settled:
    """`source` is the pictures to code, or the facts of a stream that is passed through."""
    if asked.scheme in RIVALS:
        raise BadSetting(
            "scheme", f'= "{asked.scheme}" is another program; use run, compare or sweep --live'
        )
    if isinstance(source, Facts):
        return _passed_through(asked, video, source)
    scenario = _with_defaults(asked, video)
    unseen = codes_at_capture(scenario)
    opening = list(islice(_made_up(video) if unseen else source, _TRIAL_FRAMES))

    situation = None
    if scenario.parity.code != "none":
        bytes_per_frame = _bytes_per_frame(scenario, video, opening)
        scenario = _with_fec(scenario, video, bytes_per_frame)
        if scenario.sender.auto:
            situation = plan.situation(scenario, video, bytes_per_frame, opening)

    choice = _auto_choice(asked, scenario, video) if scenario.sender.auto else None
    if choice and situation and not scenario.sender.listens:
        if configured(scenario, video).burst_ms:
            situation = situation._replace(key_frames=_key_frame_cost(scenario, video, opening))
        scenario = _protected_one_way(scenario, video, situation, choice)

    schedule = _schedule(scenario)
    trial = []
    if (_budget_kbps(scenario) or unseen) and not plans_ahead(encoding_of(scenario, video)):
        trial = _try(scenario, video, schedule, opening)
    if scenario.mark.kind != "none":
        schedule, trial = _with_watermarks(scenario, video, opening, trial)
    schedule = replace(schedule, qp_pattern=encoding_of(scenario, video).qp_pattern)
    return Settled(scenario, schedule, opening[0], trial, choice, situation)


def _passed_through(asked: Scenario, video: VideoFormat, facts: Facts) -> Settled:
    """Settle a stream that has its own rate and key frames. Only its protection is left open."""
    if asked.sender.qp:
        problem = "does not work with passthrough, which codes nothing; leave it out"
        raise BadSetting("sender.qp", problem)
    scenario = _with_defaults(changed(asked, {"sender.wire_kbps": None}), video)
    choice = _auto_choice(asked, scenario, video) if scenario.sender.auto else None
    situation = None
    if scenario.parity.code != "none":
        bytes_per_frame = facts.kbps * BYTES_PER_KBIT / float(video.fps) + rtp.HEADER_BYTES
        scenario = _with_fec(scenario, video, bytes_per_frame)
        situation = plan.situation(scenario, video, bytes_per_frame, ())
        # A loss lasts until a key frame that is not ours to send, so none can be had at any cost.
        situation = situation._replace(key_frames=math.inf, harm_db=model.USUAL_HARM_DB)
    if choice and situation and not scenario.sender.listens:
        scenario = _protected_one_way(scenario, video, situation, choice)
    first = Picture.flat(video.width, video.height)
    return Settled(scenario, _schedule(scenario), first, [], choice, situation)


def _protected_one_way(
    scenario: Scenario, video: VideoFormat, situation: model.Situation, choice: dict[str, Any]
) -> Scenario:
    """Return the scenario with the protection that `auto` picks, and note in `choice` what it
    expects of that."""
    best = model.best(situation, configured(scenario, video))
    choice["damaged_share"] = best.damaged_share
    return changed(scenario, plan.keys_for(best))


def _budget_kbps(scenario: Scenario) -> float | None:
    """Return the budget, or None for a codec without rate control."""
    return scenario.sender.wire_kbps if scenario.sender.has_rate_control else None


def _schedule(scenario: Scenario) -> Schedule:
    """Return the schedule of key frames. Frames of a block codec depend on no others, so none ranks
    as a key frame."""
    sender = scenario.sender
    return Schedule(sender.descriptions, None if sender.codes_blocks else sender.gop)


def _bytes_per_frame(scenario: Scenario, video: VideoFormat, opening: Sequence[Picture]) -> float:
    if kbps := _budget_kbps(scenario):
        return kbps * 1000 / 8 / float(video.fps) / copies_of(scenario)
    return median(_sizes(_try(scenario, video, _schedule(scenario), opening)))


def _key_frame_cost(scenario: Scenario, video: VideoFormat, opening: Sequence[Picture]) -> float:
    """Return a key frame's size, in frames of the usual size."""
    key, *others = _sizes(_try(scenario, video, Schedule(descriptions=1, gop=0), opening))
    return max(key / mean(others or [key]), 1)


def _auto_choice(asked: Scenario, scenario: Scenario, video: VideoFormat) -> dict[str, Any]:
    """Describe for the report what `auto` believed and replaced. A sender that listens is told
    nothing of the channel."""
    belief = Belief.of(0) if scenario.sender.listens else configured(scenario, video)
    replaced = {key: given(asked).get(key) for key in auto_keys.OVERRIDDEN}
    return belief._asdict() | {"damaged_share": 0.0, "replaced": replaced}


def _with_watermarks(
    scenario: Scenario, video: VideoFormat, opening: Sequence[Picture], unmarked: list[Sample]
) -> tuple[Schedule, list[Sample]]:
    """Choose which frames get a watermark, and add watermarked frames to the trial."""
    mark, sender = scenario.mark, scenario.sender
    if mark.frames == "key" and sender.codes_blocks:
        raise BadSetting("mark.frames", '= "key" needs the h264 codec; use "all"')
    schedule = _schedule(scenario)
    marked = _try(scenario, video, replace(schedule, mark_every=1), opening) if unmarked else []
    every = mark.every or 1
    kbps = _budget_kbps(scenario)
    if kbps and mark.frames == "all" and not mark.every:
        extra_bytes = mean(_sizes(marked)) - mean(_sizes(unmarked))
        every = max(1, math.ceil(extra_bytes * 8 * video.fps / (_WATERMARK_SHARE * kbps * 1000)))
        if sender.descriptions == 2 and every % 2 == 0:
            every += 1  # an odd interval lets the two take turns
    first_mark = 1 if mark.carries == "previous" else 0
    schedule = Schedule(
        schedule.descriptions, schedule.gop, every, first_mark, mark.frames == "key"
    )
    return schedule, unmarked + marked


def _sizes(trial: Sequence[Sample]) -> list[float]:
    return [size for _role, _qp, size in trial]


def _made_up(video: VideoFormat) -> Iterator[Picture]:
    """Yield trial pictures of a smooth texture that pans."""
    noise = np.random.default_rng(0).integers(0, 256, (video.height // 8 + 2, video.width // 8 + 2))
    texture = cv2.resize(noise.astype(np.uint8), None, fx=8, fy=8, interpolation=cv2.INTER_CUBIC)
    for shift in range(_TRIAL_FRAMES):
        luma = texture[: video.height, shift : shift + video.width].astype(np.uint8)
        yield Picture.flat(video.width, video.height, video.layout).with_luma(luma)


def _try(
    scenario: Scenario, video: VideoFormat, schedule: Schedule, pictures: Sequence[Picture]
) -> list[Sample]:
    """Code these pictures at one quantiser. Plain x264 stands in for the other encoders, whose
    frames come out too late."""
    keys: dict[str, Any] = {"parity.code": "none", "mark.carries": "self"}
    if is_whole_frames(scenario):
        keys |= {"sender.codec": "h264", "sender.lookahead_ms": 0}
    bare = changed(scenario, keys)
    qp = bare.sender.qp or _TRIAL_QP
    coder = Coder(bare, video, schedule, pictures[0], pictures, repeat(qp))
    frames = packetized(sender_for(bare, session_for(bare, video, coder, 0)), coder.code)
    return [(frame.coded.role, qp, frame.cost.media) for frame in frames]


def with_budget(scenario: Scenario, video: VideoFormat) -> Scenario:
    if scenario.sender.wire_kbps:
        return scenario
    kbps = video.width * video.height * video.fps * _BITS_PER_PIXEL / 1000
    return changed(scenario, {"sender.wire_kbps": min(max(round(kbps), _MIN_KBPS), MAX_KBPS)})


def _with_defaults(scenario: Scenario, video: VideoFormat) -> Scenario:
    sender = scenario.sender
    codec = sender.codec or ("h264" if video.layout == "yuv420" else "raw")
    scenario = with_lookahead(changed(scenario, {"sender.codec": codec}), video)
    values: dict[str, Any] = {}
    if scenario.sender.has_rate_control and not sender.qp:
        if video.still:
            values["sender.qp"] = _STILL_QP
        else:
            scenario = with_budget(scenario, video)
    if scenario.mark.kind == "digest" and scenario.digest.expected_loss is None:
        channel = links_used(scenario)[0].scenario.channel
        rows, columns = video.grid(sender.block_side)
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
    scenario = with_preset(changed(scenario, values), video)
    if sender.auto:
        scenario = changed(scenario, auto_keys.keys_for(scenario, video))
    return scenario


def _with_fec(scenario: Scenario, video: VideoFormat, bytes_per_frame: float) -> Scenario:
    settings, belief = scenario.parity, configured(scenario, video)
    ahead = timing(buffer_ms(scenario), float(1 / video.fps), burst_pacing=True).frames_ahead
    symbol_bytes = min(
        bytes_per_frame / (_SYMBOLS_PER_STILL if video.still else _SYMBOLS_PER_FRAME),
        scenario.sender.usual_packet_bytes / _MIN_SYMBOLS_PER_PACKET,
        _MAX_SYMBOL_BYTES,
    )
    symbol_bytes = round(symbol_bytes / _SYMBOL_STEP_BYTES) * _SYMBOL_STEP_BYTES
    share = min(belief.loss + _FEC_MARGIN * (belief.loss * belief.burst) ** 0.5, _MAX_FEC_SHARE)
    defaults = {
        "share": round(share, 2),
        "block_frames": min(ahead + 1, _MAX_BLOCK_FRAMES),  # its first frame's FEC is just in time
        "symbol_bytes": max(symbol_bytes, _MIN_SYMBOL_BYTES),
    }
    unset = {key: value for key, value in defaults.items() if getattr(settings, key) is None}
    return changed(scenario, {f"parity.{key}": value for key, value in unset.items()})
