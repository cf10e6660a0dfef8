"""How fast a third party's packets come, which tells a long outage from a restart.

RFC 3550 takes any jump of over 3000 sequence numbers for a restart. At 5 Mbit/s, an outage of
seven seconds loses more than that.
"""

from ...common.wire import rtp

_FEWEST_PACKETS = 10  # that tell a rate
_SPREAD = 4  # times the mean rate, or that fraction; a restart's random jumps rarely fit as well


class Pace:
    """Follows one source's newest packets, from the first since any restart. The jitter buffer has
    one for each source."""

    def __init__(self, now: float, number: int, timestamp: int) -> None:
        self._first_number = self._number = number
        self._first_timestamp = self._timestamp = timestamp  # unwrapped
        self._first_at = self._at = now
        self._longest_silence_s = 0.0

    def add(self, now: float, number: int, timestamp: int) -> None:
        if number > self._number:
            self._longest_silence_s = max(self._longest_silence_s, now - self._at)
            self._number = number
            self._timestamp += self._ticks_to(timestamp)
            self._at = now

    def explains(self, now: float, number: int, timestamp: int) -> bool:
        """Whether a jump ahead is about as many packets as its timestamps and a silence allow for.
        That silence may be past, since a link's queue comes out first after a stall."""
        packets = self._number - self._first_number
        ticks = self._timestamp - self._first_timestamp
        flowed_s = self._at - self._first_at - self._longest_silence_s
        if packets < _FEWEST_PACKETS or ticks <= 0 or flowed_s <= 0:
            return False
        jump = number - self._number
        by_timestamps = packets * self._ticks_to(timestamp) / ticks
        by_silence = packets * max(self._longest_silence_s, now - self._at) / flowed_s
        return 0 < by_timestamps / _SPREAD < jump < _SPREAD * min(by_timestamps, by_silence)

    def _ticks_to(self, timestamp: int) -> int:
        return rtp.unwrap(timestamp - self._timestamp, 0, rtp.TIMESTAMP_SPAN)
