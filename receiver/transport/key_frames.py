"""Asking for a key frame by picture loss indication (PLI; RFC 4585, section 6.3.1).

`KeyFrameRequests` repeats a request until a key frame comes. When damage calls for one depends on
what the viewer sees meanwhile, so that is left to a `DamageRule`: `Freezing` or `Concealing`.
"""

import math
from typing import Protocol

from ...common.wire import rtcp
from ..interface import Progress
from .clock import PlayoutClock
from .eagerness import Eagerness
from .sequences import Missing, Sources

_FROZEN_S = 3.0  # libwebrtc's, before it asks for a key frame
_MAX_GAP_S = 0.7  # a key frame costs less than sending more than this again
_REPAIRABLE_S = 2.7  # late repair goes no further back
# Beyond a frame's time. After a longer silence the path is taken to be down, and the request waits
# for it to come back: a key frame sent into an outage would be lost.
_PATH_DOWN_S = 0.1


class DamageRule(Protocol):
    """Tells `KeyFrameRequests` when only a key frame will make the picture intact again."""

    waits_out_gaps: bool  # a long gap or a stalled link is no reason for a key frame
    needs_every_packet: bool  # a packet that is given up is a reason

    def on_original(self, now: float, frame: float, silence_s: float) -> None:
        """Note that an original came, after `silence_s` without one."""

    def on_repairing(self, now: float) -> None:
        """Note that packets are still being asked for."""

    def on_intact(self, frame: int) -> None:
        """Note that this frame was shown, and needs no cure."""

    def is_beyond_repair(self, now: float, shown: Progress) -> bool:
        """Whether the damage calls for a key frame. It is asked of each damaged frame in turn."""
        ...


class Freezing(DamageRule):
    """The rule where the picture waits for its packets, as libwebrtc's does."""

    def __init__(self) -> None:
        self.waits_out_gaps = True
        self.needs_every_packet = False
        self._frozen_since = math.inf

    def on_intact(self, frame: int) -> None:
        self._frozen_since = math.inf

    def is_beyond_repair(self, now: float, shown: Progress) -> bool:
        self._frozen_since = now if shown.fresh else min(self._frozen_since, now)
        return now - self._frozen_since >= _FROZEN_S


class Concealing(DamageRule):
    """The rule where errors spread through the picture until late repair or a key frame."""

    def __init__(self, clock: PlayoutClock, *, late_repair: bool, paced: bool) -> None:
        """A `paced` sender is under congestion control, and may skip frames."""
        self.waits_out_gaps = False
        self.needs_every_packet = late_repair
        self._clock = clock
        self._late_repair = late_repair
        self._paced = paced
        self._damaged_since = math.inf
        self._repairing_at = -math.inf  # when late repair last had something to work on or wait for
        self._shown_frame = -1
        self._newest_frame = -1.0

    def on_original(self, now: float, frame: float, silence_s: float) -> None:
        self._newest_frame = max(self._newest_frame, frame)
        resumed = self._paced and silence_s > self._clock.delay_s
        if frame <= self._shown_frame or resumed:  # late repair is at work on a slow stream
            self._repairing_at = now

    def on_repairing(self, now: float) -> None:
        self._repairing_at = now

    def on_intact(self, frame: int) -> None:
        self._shown_frame = frame
        self._damaged_since = math.inf

    def is_beyond_repair(self, now: float, shown: Progress) -> bool:
        self._shown_frame = shown.frame
        self._damaged_since = min(self._damaged_since, now)
        if self._paced and self._newest_frame <= shown.frame:
            # A stalled link, or a sender that skips frames, loses nothing that a key frame brings.
            return False
        if not self._late_repair:
            return True
        return now - max(self._repairing_at, self._damaged_since) > _MAX_GAP_S


class KeyFrameRequests:
    """Holds whether a key frame is `wanted`, and when it was last asked for. `RtcpFeedback` tells
    it what happens, and calls `ask` at each tick of its timer."""

    def __init__(
        self, sources: Sources, clock: PlayoutClock, eagerness: Eagerness, rule: DamageRule
    ) -> None:
        self.wanted = False
        self.rule = rule
        self._sources = sources
        self._clock = clock
        self._eagerness = eagerness
        self._key_frame = -1.0  # the newest of which a packet has come
        self._shown_frame = -1
        self._asked_at = -math.inf

    def on_key_frame(self, frame: float) -> None:
        if frame > self._key_frame:
            self._key_frame = frame
            self.wanted = False

    def on_given_up(self, missing: Missing) -> None:
        if self.rule.needs_every_packet and missing.frame >= self._key_frame:
            self.wanted = True

    def on_stall(self) -> None:
        if not self.rule.waits_out_gaps:
            self.wanted = True

    def on_intact(self, frame: int) -> None:
        self._shown_frame = frame
        self.rule.on_intact(frame)
        if self._key_frame >= 0:  # or else the request for the very first stands
            self.wanted = False

    def is_needed_for_damage(self, now: float, shown: Progress) -> bool:
        """Whether a damaged frame calls for a key frame. Ask of each in turn. None is needed while
        one waits to be shown."""
        self._shown_frame = shown.frame
        return self.rule.is_beyond_repair(now, shown) and self._key_frame <= shown.frame

    def is_needed_for_gap(self, now: float) -> bool:
        """Whether the packets that are missing since the last original call for a key frame."""
        since = self._sources.original_at
        if self.rule.waits_out_gaps or since == -math.inf:
            return False
        return now - since > max(_MAX_GAP_S, self._clock.delay_s) + 2 * self._clock.interval_s

    def shows_stall(self, frame: float) -> bool:
        """Whether an original of this frame was held up for longer than late repair reaches."""
        oldest = self._shown_frame - _REPAIRABLE_S / self._clock.interval_s
        return self._key_frame <= frame < oldest

    def ask(self, now: float, own_ssrc: int, round_trip_s: float) -> rtcp.PictureLoss | None:
        sources = self._sources
        if not (self.wanted and sources.by_ssrc):
            return None
        if now - sources.heard_at >= _PATH_DOWN_S + self._clock.interval_s:
            return None
        if now - self._asked_at < self._eagerness.key_again_s(round_trip_s):
            return None
        self._asked_at = now
        return rtcp.PictureLoss(own_ssrc, next(iter(sources.by_ssrc)))
