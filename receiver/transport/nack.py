"""NACKs (RFC 4585, section 6.2.1): which missing packets to ask for, and when to give one up."""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from ...common.wire import rtcp
from ..interface import Progress
from .clock import PlayoutClock
from .eagerness import Eagerness
from .sequences import Missing, Sources

# Assumed until a NACK has been answered. Lower repeats the first NACKs in vain on a long path;
# higher is slow to repeat them on a short one.
_FIRST_ROUND_TRIP_S = 0.1
# The least of this many is taken, since an answer may be to a later try than the first. More are
# slower to follow a path that has grown longer.
_ROUND_TRIPS_KEPT = 16
_MAX_AGE_S = 1.0  # beyond two round trips; libwebrtc's sender keeps a packet this long at least
# Each original shortens the wait for reordered packets by this factor, so 140 halve it. Faster asks
# for more packets that are on their way; slower delays NACKs long after the reordering has ceased.
_REORDER_DECAY = 0.995


class Usefulness(Enum):
    """Tells for how long a missing packet is worth asking for."""

    UNTIL_SHOWN = auto()  # until its frame is shown
    UNTIL_INTACT = auto()  # after that too: late repair uses it, or a frozen picture waits for it
    FOR_THE_DELAY = auto()  # a third party's: the jitter buffer then goes on without it


class Asked(NamedTuple):
    """The NACKs of one tick and the packets given up, which `RtcpFeedback` acts on."""

    nacks: list[rtcp.Nack]
    given_up: list[Missing]


class NackGenerator:
    """Makes NACKs from the missing packets in `Sources`, and measures the round trip and the
    reordering. `RtcpFeedback` calls `ask` at each tick of its timer."""

    def __init__(
        self, sources: Sources, clock: PlayoutClock, eagerness: Eagerness, usefulness: Usefulness
    ) -> None:
        self.round_trip_s = _FIRST_ROUND_TRIP_S  # from asking to getting
        self.reorder_s = 0.0  # how long a gap waits for its first NACK
        self._sources = sources
        self._clock = clock
        self._eagerness = eagerness
        self._usefulness = usefulness
        self._round_trips = deque[float](maxlen=_ROUND_TRIPS_KEPT)

    @property
    def any_missing(self) -> bool:
        return any(source.missing for source in self._sources.by_ssrc.values())

    def on_original(self, now: float, missing: Missing | None) -> None:
        """Learn of reordering from an original. If it was `missing`, a later packet had overtaken
        it."""
        if not self._eagerness.waits_out_reordering:
            return
        self.reorder_s *= _REORDER_DECAY
        if missing:
            overtaken_s = min(now - missing.noticed_at, self._clock.delay_s / 2)
            self.reorder_s = max(self.reorder_s, overtaken_s)

    def on_retransmission(self, now: float, missing: Missing | None) -> None:
        if missing and missing.tries:
            self._round_trips.append(now - missing.first_asked_at)
            self.round_trip_s = min(self._round_trips)

    def on_shown(self, shown: Progress) -> None:
        if shown.intact or self._usefulness is Usefulness.UNTIL_SHOWN:
            for source in self._sources.by_ssrc.values():
                source.missing = {
                    number: missing
                    for number, missing in source.missing.items()
                    if missing.frame > shown.frame
                }

    def on_key_frame_wanted(self) -> None:
        """Stop asking for packets for late repair, whose place the key frame takes."""
        if self._usefulness is Usefulness.UNTIL_INTACT:
            for source in self._sources.by_ssrc.values():
                source.missing = {}
                source.overflowed = False

    def ask(self, now: float, own_ssrc: int) -> Asked:
        asked = Asked([], [])
        for ssrc, source in self._sources.by_ssrc.items():
            wanted = []
            for number, missing in list(source.missing.items()):
                if self._is_beyond_asking(now, missing):
                    del source.missing[number]
                    asked.given_up.append(missing)
                elif self._is_due(now, missing):
                    missing.first_asked_at = min(missing.first_asked_at, now)
                    missing.asked_at = now
                    missing.tries += 1
                    wanted.append(number)
            if wanted:
                asked.nacks.append(rtcp.Nack(own_ssrc, ssrc, wanted))
        return asked

    def _is_due(self, now: float, missing: Missing) -> bool:
        if now < missing.noticed_at + self.reorder_s:
            return False
        return self._eagerness.repeats_nack(now - missing.asked_at, self.round_trip_s)

    def _is_beyond_asking(self, now: float, missing: Missing) -> bool:
        clock = self._clock
        if self._usefulness is Usefulness.FOR_THE_DELAY and now > clock.after(missing.noticed_at):
            return True
        if missing.tries >= self._eagerness.max_tries:
            return True
        oldest_s = max(_MAX_AGE_S, clock.delay_s) + 2 * (self.round_trip_s + clock.interval_s)
        return missing.tries > 0 and now - missing.since > oldest_s
