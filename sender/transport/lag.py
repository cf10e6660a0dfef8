"""What a live sender does when coding cannot keep up with capture, so that the delay does not grow.

First it spends fewer bytes, which are quicker to code, send and decode. Then it drops frames.
"""

from ..interface import Request

_EASES_FROM, _MAX_PENALTY = 0.5, 2.0  # in frames


class Lag:
    def __init__(self, interval_s: float, delay_s: float, may_skip: bool) -> None:
        self.dropping = False  # the frame that was last asked for
        self._interval_s, self._acts = interval_s, may_skip
        self._too_late_s = max(delay_s / 3, interval_s)
        self._eases_from_s = max(self._too_late_s / 3, _EASES_FROM * interval_s)

    def allow(self, request: Request, late_s: float) -> Request:
        """`late_s` is how long ago this frame was captured."""
        self.dropping = self._acts and late_s > self._too_late_s and bool(request.copies)
        request = request._replace(copies=0) if self.dropping else request
        if not (self._acts and late_s > self._eases_from_s and request.last):
            return request
        penalty = min(late_s / self._interval_s, _MAX_PENALTY) * request.target_bytes
        last = request.last._replace(charged=request.last.charged + penalty)
        return request._replace(last=last)
