"""How often the receiver asks and reports: the two values of `receiver.nack`.

`webrtc` asks as libwebrtc does: on a gap, and again once a round trip by a 20 ms timer, ten times
at most. `eager` repeats its whole list far more often, and also reports when a frame is overdue.
The sender knows when each packet left, so it can tell from these which to send, a lost report
costs little, and it hears of an outage while that lasts.
"""

import math
from typing import Protocol

_WEBRTC_TIMER_S = 0.02  # libwebrtc's
_WEBRTC_MAX_TRIES = 10  # libwebrtc's
_WEBRTC_REPORT_EVERY_S = 1.0  # libwebrtc's
_WEBRTC_KEY_AGAIN_S = 0.1  # beyond a round trip: time to code and send the key frame

# The eager timer is a tenth of the round trip, from 10 ms to libwebrtc's 20. Shorter costs more
# bytes on the way back; longer loses more time with each lost NACK.
_EAGER_TICKS_A_ROUND_TRIP = 10
_EAGER_LEAST_TIMER_S = 0.01
_EAGER_REPORT_EVERY_S = 0.25  # longer leaves the sender's loss rate stale; shorter costs bytes
_EAGER_KEY_AGAIN_S = 0.05  # longer leaves the picture damaged for longer after a lost request


class Eagerness(Protocol):
    """How often the receiver asks and reports. `RtcpFeedback` and its three parts consult one."""

    max_tries: float  # NACKs for one packet
    report_every_s: float  # between full reports
    waits_out_reordering: bool  # a first NACK waits as long as packets have lately been overtaken
    reports_at_every_tick: bool  # with nothing to ask too, and whenever a frame is overdue

    def timer_s(self, round_trip_s: float) -> float:
        """Return the time from one look at what is still wanted to the next."""
        ...

    def repeats_nack(self, waited_s: float, round_trip_s: float) -> bool:
        """Whether to ask again for a packet that was last asked for this long ago."""
        ...

    def key_again_s(self, round_trip_s: float) -> float:
        """Return the time from one request for a key frame to the next."""
        ...


class LikeWebrtc:
    """The `Eagerness` of libwebrtc, which asks once a round trip."""

    max_tries: float = _WEBRTC_MAX_TRIES
    report_every_s = _WEBRTC_REPORT_EVERY_S
    waits_out_reordering = False
    reports_at_every_tick = False

    def timer_s(self, round_trip_s: float) -> float:
        return _WEBRTC_TIMER_S

    def repeats_nack(self, waited_s: float, round_trip_s: float) -> bool:
        return waited_s >= round_trip_s

    def key_again_s(self, round_trip_s: float) -> float:
        return round_trip_s + _WEBRTC_KEY_AGAIN_S


class Eager:
    """The `Eagerness` that repeats every NACK at each tick, and reports overdue frames."""

    max_tries = math.inf
    report_every_s = _EAGER_REPORT_EVERY_S
    waits_out_reordering = True
    reports_at_every_tick = True

    def timer_s(self, round_trip_s: float) -> float:
        tick_s = round_trip_s / _EAGER_TICKS_A_ROUND_TRIP
        return max(_EAGER_LEAST_TIMER_S, min(tick_s, _WEBRTC_TIMER_S))

    def repeats_nack(self, waited_s: float, round_trip_s: float) -> bool:
        return True

    def key_again_s(self, round_trip_s: float) -> float:
        return _EAGER_KEY_AGAIN_S
