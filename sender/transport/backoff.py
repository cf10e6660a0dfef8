"""Lowering the data rate in a fade, with the watermark as the pilot (Phadikar et al. 2011, sec. 4).

The link's symbol rate is fixed. So the sender lowers its data rate by sending one frame in three,
or in five, with each bit that many times over, and the receiver takes a vote. The wire rate stays.

A repeated frame costs about as much as the bit errors that kill the watermark, so the rate falls
only when that is nearly dead. It is read after the vote, and how clean it is then tells how much of
the repetition is needed: the rate rises straight to the highest that should hold.
"""

from collections import deque

from .policy import Policy, Steering

_FAILING = 0.4  # the watermark's error rate, when about 6 % of the link's bits are wrong
_FAILING_FRAMES = 3  # how long it must last: near its end a watermark's health is hard to tell
_SLOWER = {1: 3, 3: 5}
# For each number of copies: fewer, and the error rate below which they keep the watermark alive.
# A vote of three leaves about 3 p² of a link's bit error rate p, and a vote of five 10 p³.
_FASTER = {1: (), 3: ((1, 0.025),), 5: ((1, 0.002), (3, 0.1))}
# Good reports in a row before the rate rises. It doubles each time that a rise fails at once.
_FIRST_PATIENCE = 1
_MAX_PATIENCE = 16  # more would stay slow for seconds after a fade
_MAX_UNREAD = 1000  # reports; bounds the memory against a flood


class Backoff(Policy):
    """The policy of a watermarked raw stream that listens. It holds the number of copies."""

    def __init__(self) -> None:
        self._unread: deque[tuple[int, float]] = deque(maxlen=_MAX_UNREAD)  # frame and errors
        self._copies = 1
        self._since = 0  # the frame at which the rate last changed
        self._good_reports = 0
        self._failing = 0  # frames
        self._patience = _FIRST_PATIENCE
        self._probing = False  # the rate has risen, and no report has yet said that it holds
        self._link_free = 0  # the first frame whose time the last one's copies do not take

    def on_watermark_report(self, frame: int, errors: float) -> None:
        self._unread.append((frame, errors))

    def steer(self, frame: int) -> Steering:
        while self._unread:
            reported_frame, errors = self._unread.popleft()
            if reported_frame >= self._since:
                self._heed(errors, frame)
        # Keeping to multiples makes sure that marked frames are among those sent.
        if frame < self._link_free or frame % self._copies:
            return Steering(copies=0)
        self._link_free = frame + self._copies
        return Steering(copies=self._copies)

    def _heed(self, errors: float, frame: int) -> None:
        faster = next((fewer for fewer, limit in _FASTER[self._copies] if errors < limit), None)
        self._good_reports = self._good_reports + 1 if faster else 0
        if errors > _FAILING:
            self._failing += self._copies
        else:
            self._failing = 0
            self._probing = False

        if self._failing >= _FAILING_FRAMES and self._copies in _SLOWER:
            if self._probing:
                self._patience = min(2 * self._patience, _MAX_PATIENCE)
            else:
                self._patience = _FIRST_PATIENCE
            self._change_to(_SLOWER[self._copies], frame)
        elif faster and self._good_reports >= self._patience:
            self._change_to(faster, frame)

    def _change_to(self, copies: int, frame: int) -> None:
        self._probing = copies < self._copies
        self._copies = copies
        self._since = frame
        self._good_reports = 0
        self._failing = 0
