"""The receiver's replies on several links. Each comes on all of them, and its first copy counts."""

from collections import OrderedDict

from ....common.errors import Malformed
from ....common.wire import bonding, rtcp, rtp
from ..congestion.filters import WindowedMin

_REPORTS_KEPT = 500  # some seconds of them, so that a slow link's copy still finds its report
# With no news for this long, any number counts, since a new receiver starts again from 1. Less
# takes a slow link's copies for news; more leaves a restarted receiver unheard.
_RESTART_S = 1.5
_WINDOW_S = 3.0  # of the least delay, as in `Gauge`


class Replies:
    """Holds the newest reply's number, and how long each link's way back takes. `Bond` hands it
    each datagram that comes in."""

    def __init__(self, key: bytes, links: int) -> None:
        self._seal = bonding.Seal(key, back=True)
        self._newest: int | None = None
        self._newest_link = 0
        self._newest_at = 0.0
        self._left_s: OrderedDict[int, float] = OrderedDict()  # of reports, by number
        self._back_s = [WindowedMin(_WINDOW_S) for _ in range(links)]

    def open(self, now: float, datagram: bytes) -> bytes | None:
        """Return a reply's content, or None if a copy or a newer reply has come before it. Raises
        Malformed. A router's or a busy receiver's refusal has no link header."""
        if not bonding.is_sealed(datagram):
            if rtcp.is_rtcp(datagram):
                raise Malformed("RTCP with no proof that it belongs to the session")
            return datagram
        sealed = bonding.parse(datagram)
        self._seal.check(sealed)
        if sealed.link >= len(self._back_s):
            raise Malformed("a reply on a link that this sender does not have")
        number = sealed.number
        if now > self._newest_at + _RESTART_S:
            self._left_s.clear()
        elif self._newest is not None:
            number = rtp.unwrap(number, self._newest, bonding.NUMBER_SPAN)
            if number <= self._newest:
                if (left_s := self._left_s.get(number)) is not None:
                    self._back_s[sealed.link].add(now, now - left_s)
                return None
        self._newest = number
        self._newest_link = sealed.link
        self._newest_at = now
        return sealed.content

    def on_report(self, now: float, reported_s: float) -> None:
        """Note when the reply that was last opened had left, on the clock of the arrival times."""
        assert self._newest is not None
        self._left_s[self._newest] = reported_s
        if len(self._left_s) > _REPORTS_KEPT:
            self._left_s.popitem(last=False)
        self._back_s[self._newest_link].add(now, now - reported_s)

    def back_s(self, link: int) -> float:
        """Return what this link's way back adds to a gauge's delay, to give its own round trip. It
        is infinite until a report has come that way."""
        return self._back_s[link].value
