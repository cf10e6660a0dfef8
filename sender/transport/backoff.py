"""Lowering the data rate in a fade, with the watermark as the pilot (Phadikar et al. 2011, sec. 4).

The link's symbol rate is fixed. So the sender lowers its data rate by sending one frame in three,
or in five, with each bit that many times over, and the receiver takes a vote. The wire rate stays.

A repeated frame costs about as much as the bit errors that kill the watermark, so the rate falls
only when that is nearly dead. It is read after the vote, and how clean it is then tells how much of
the repetition is needed: the rate rises straight to the highest that should hold.
"""

from .feedback import Control, Reports, Steering
from .packetizer import PacketizedFrame

_FAILING = 0.4  # the watermark's error rate, when about 6 % of the link's bits are wrong
_FAILING_FRAMES = 3  # how long it must last: near its end a mark's health is hard to tell
_SLOWER = {1: 3, 3: 5}
# For each number of copies: fewer, and the error rate below which they keep the watermark alive.
# A vote of three leaves about 3 p² of a link's bit error rate p, and a vote of five 10 p³.
_FASTER = {1: (), 3: ((1, 0.025),), 5: ((1, 0.002), (3, 0.1))}
_FIRST_PATIENCE, _MAX_PATIENCE = 1, 16  # good reports in a row before the rate rises


class Backoff(Control):
    def __init__(self, reports: Reports) -> None:
        super().__init__(reports)
        self._copies = 1
        self._since = 0  # the frame at which the rate last changed
        self._good_reports = 0
        self._failing = 0  # frames
        self._patience = _FIRST_PATIENCE
        self._probing = False  # the rate has risen, and no report has yet said that it holds
        self._link_free = 0  # the first frame whose time the last one's copies do not take

    def steer(self, frame: int, last: PacketizedFrame | None) -> Steering:
        return Steering(copies=self.copies(frame))

    def copies(self, frame: int) -> int:
        """How many times to send each bit of this frame; 0 leaves it out."""
        for report in self.reports.due(frame):
            if report.mark_errors is not None and report.frame >= self._since:
                self._heed(report.mark_errors, frame)
        # Keeping to multiples makes sure that marked frames are among those sent.
        if frame < self._link_free or frame % self._copies:
            return 0
        self._link_free = frame + self._copies
        return self._copies

    def _heed(self, errors: float, frame: int) -> None:
        copies = self._copies
        faster = next((fewer for fewer, limit in _FASTER[copies] if errors < limit), None)
        self._good_reports = self._good_reports + 1 if faster else 0
        self._failing = self._failing + copies if errors > _FAILING else 0
        if self._failing >= _FAILING_FRAMES and copies in _SLOWER:
            # A rate that failed as soon as it was tried is tried less often.
            doubled = min(2 * self._patience, _MAX_PATIENCE)
            copies, self._patience = _SLOWER[copies], doubled if self._probing else _FIRST_PATIENCE
        elif faster and self._good_reports >= self._patience:
            copies = faster
        self._probing &= self._failing > 0
        if copies != self._copies:
            self._probing = copies < self._copies
            self._copies, self._since, self._good_reports, self._failing = copies, frame, 0, 0
