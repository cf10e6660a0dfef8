"""The books of a budget: what has been overspent, and what the link and a peak rate allow."""

import math
from dataclasses import dataclass

from ...common.wire.rtp import PRIORITY_OTHER
from ..interface import Cost, Request

_MAX_CREDIT_S = 0.5  # of unspent budget: more floods the link after an outage, less wastes bytes
_LIMITED_CREDIT_FRAMES = 2  # the same under congestion control: more comes as a burst that queues
_RESERVE_S = 0.35  # of repairs, kept back: less overspends at the end, more underspends
_MAX_RESERVED_SHARE = 0.25  # repairs beyond this are mostly FEC, which is paid for at once
_MAX_SKIPPED_S = 1.0  # then a frame goes anyway: less overruns a slow link, more freezes longer


@dataclass
class Bucket:
    """The bytes that wait to leave at a peak rate. Rate control keeps them within its depth."""

    drain: float  # in a frame's time
    depth: float
    level: float = 0.0


class Account:
    """Holds the debt. A rate control hands it each frame's request, and asks what may be spent."""

    def __init__(
        self, fps: float, frames: int | None, bucket: Bucket | None = None, swing_frames: int = 0
    ) -> None:
        """`frames` is the clip's length, if that is known. B-frames leave up to `swing_frames` of
        budget unspent, which the next large frame takes."""
        self.fps = fps
        self.frames = frames
        self.bucket = bucket
        self.debt = 0.0  # bytes overspent so far; negative, it is credit
        self.target_bytes = 0.0  # for a frame: what the debt is counted against
        self.limit_bytes = 0.0  # and the most that it may have
        self._swing_frames = swing_frames

    @property
    def is_open_ended(self) -> bool:
        return self.frames is None

    @property
    def is_limited(self) -> bool:
        """Whether a congestion controller allows less than the target."""
        return self.limit_bytes < self.target_bytes

    def update(self, request: Request) -> None:
        """Charge for the last frame, and take the next one's target. Call it for each, in turn."""
        target_before = self.target_bytes
        self.target_bytes = request.target_bytes
        self.limit_bytes = request.target_bytes
        if limit := request.limit:
            self.limit_bytes = min(limit.frame_bytes, request.target_bytes)
            if limit.room_bytes is None:  # the controller leaves overspending to us
                self.target_bytes = self.limit_bytes
            if target_before and self.target_bytes:  # so it takes no longer to pay
                self.debt *= min(self.target_bytes / target_before, 1)
        if request.last:
            self._charge(request.last, target_before)
        if self.limit_bytes < request.target_bytes:
            self._cap_credit((_LIMITED_CREDIT_FRAMES + self._swing_frames) * self.limit_bytes)

    def reserve(self, request: Request) -> float:
        """Return the bytes to keep back for repairs. A stream of unknown length may end at any
        time, with repairs still to pay for. On a limited link it stays under its budget anyway."""
        if self.is_limited or not self.is_open_ended:
            return 0.0
        share = min(request.overhead[PRIORITY_OTHER], _MAX_RESERVED_SHARE)
        return _RESERVE_S * self.fps * self.target_bytes * share

    @property
    def peak_room(self) -> float:
        """The most bytes that the peak rate lets the next frame have."""
        return self.bucket.depth - self.bucket.level if self.bucket else math.inf

    def _charge(self, cost: Cost, target_bytes: float) -> None:
        self.debt += cost.charged - target_bytes
        if bucket := self.bucket:
            bucket.level = max(bucket.level + cost.sent - bucket.drain, 0)
            self._cap_credit(bucket.depth)
        if self.is_open_ended:
            self._cap_credit((_MAX_CREDIT_S * self.fps + self._swing_frames) * target_bytes)

    def _cap_credit(self, most_bytes: float) -> None:
        """Limit the unspent budget. What a peak rate, a slow link or an outage kept from being
        spent cannot be made up."""
        self.debt = max(self.debt, -most_bytes)


class Skipper:
    """Saves up the bytes of skipped frames, until they pay for one."""

    def __init__(self, fps: float) -> None:
        self._max_waited = round(_MAX_SKIPPED_S * fps)
        self._waited = 0  # frames
        self._saved = 0.0

    def count_frame(self) -> None:
        self._waited += 1

    def lets_through(self, *, earned: float, needed: float, key: bool) -> bool:
        self._saved = min(self._saved, needed) + earned
        if self._saved < needed and self._waited < self._max_waited and not key:
            return False
        self._saved = max(self._saved - needed, 0)
        self._waited = 0
        return True
