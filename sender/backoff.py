"""Lowering the data rate in a fade, with the mark as the pilot (Phadikar et al. 2011, section 4).

The link's symbol rate is fixed. So the sender lowers its data rate by sending one frame in three,
or in five, with each bit that many times over, and the receiver takes a vote. The wire rate stays.
"""

from ..common.wire.messages import Feedback
from .feedback import Reports

_COPIES = (1, 3, 5)
_UNHEALTHY, _HEALTHY = 0.15, 0.02  # the mark's bit error rate
_FIRST_PATIENCE, _MAX_PATIENCE = 2, 16  # healthy reports before a higher rate is tried


class Backoff:
    def __init__(self, reports: Reports) -> None:
        self._reports = reports
        self._level = 0
        self._since = 0  # the frame at which the level last changed
        self._healthy = 0
        self._patience = _FIRST_PATIENCE
        self._probing = False
        self._next_sent = 0

    def copies(self, frame: int) -> int:
        """How many times to send each bit of this frame; 0 leaves it out."""
        for report in self._reports.due(frame):
            self._heed(report, frame)
        if frame < self._next_sent:
            return 0
        self._next_sent = frame + _COPIES[self._level]
        return _COPIES[self._level]

    def _heed(self, report: Feedback, frame: int) -> None:
        if report.mark_errors is None or report.frame < self._since:  # it tells of an older rate
            return
        step = 0
        self._healthy = self._healthy + 1 if report.mark_errors < _HEALTHY else 0
        if report.mark_errors > _UNHEALTHY and self._level < len(_COPIES) - 1:
            # A rate that failed as soon as it was tried is tried less often.
            doubled = min(2 * self._patience, _MAX_PATIENCE)
            step, self._patience = 1, doubled if self._probing else _FIRST_PATIENCE
        elif self._healthy >= self._patience and self._level:
            step = -1
        self._probing = step < 0
        if step:
            self._level, self._since, self._healthy = self._level + step, frame, 0
