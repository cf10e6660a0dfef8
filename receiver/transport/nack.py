"""The receiver's RTCP: reports, NACKs for missing packets, and PLIs for a key frame.

`webrtc` asks as libwebrtc does: on a gap, and again once a round trip by a 20 ms timer, ten times
at most. `eager` repeats its whole list far more often, and also reports when a frame is overdue.
The sender knows when each packet left, so it can tell from these which to send, a lost report
costs little, and it hears of an outage while that lasts.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal

from ...common.settings.scenario import ReceiverSettings
from ...common.wire import rtcp, rtp
from ..interface import Progress
from .arrivals import ArrivalLog
from .clock import PlayoutClock
from .sequences import Missing, Sequences

_SSRC = 0x666D7278
_TIMER_S, _MAX_TRIES, _REPORT_EVERY_S = 0.02, 10, 1.0  # libwebrtc's
_FROZEN_S = 3.0  # before it asks for a key frame
_EAGER_TIMER_S, _EAGER_REPORT_EVERY_S = 0.01, 0.25
_FIRST_ROUND_TRIP_S = 0.1
_OVERDUE_S = 0.006  # more than the sender's margin, so that the first report convinces it
_MAX_GAP_S = 0.7  # a key frame costs less than sending more than this again
_MAX_AGE_S = 1.0  # beyond two round trips
_REPAIRABLE_S = 2.7  # late repair goes no further back
_SILENCE_S = 5.0  # after which it stops asking
_KEY_AGAIN_S = 0.1  # beyond a round trip

How = Literal["original", "retransmission", "fec"]


class Requests:
    """`Transport` tells it of each packet and each frame shown, and sends what `poll` returns."""

    def __init__(
        self,
        settings: ReceiverSettings,
        clock: PlayoutClock,
        *,
        nacks: bool,
        in_order: bool = False,
        paced: bool = False,
    ) -> None:
        """`in_order` streams give up on a packet once the play-out delay has passed."""
        self.sources: dict[int, Sequences] = {}
        self.arrivals = ArrivalLog() if paced else None  # `Transport` fills it in
        self._clock, self._nacks, self._in_order = clock, nacks, in_order
        self._eager, self._freezes = nacks and settings.nack == "eager", settings.freeze
        self._uses_late = (settings.late_repair or settings.freeze) and not in_order
        self._round_trips = deque([math.inf], maxlen=16)  # from asking to getting
        self._reorder_s = 0.0  # how long after a later packet one has lately come
        self._heard_at = self._media_at = self._sent_at = self._key_asked_at = -math.inf
        self._at = self._report_at = math.inf  # when to look at the list; when to report anyway
        self._whole_frame, self._lateness_s = -1, 0.0  # the last to end; how long after its time
        self._last_frame, self._key_frame = math.inf, -1
        self._wants_key, self._damaged_since, self._busy_at = False, math.inf, -math.inf
        self._shown, self._newest_frame = -1, -1.0
        self._extras: list[rtcp.Part] = []

    def expect(self, now: float, firsts: Iterable[tuple[int, int]]) -> None:
        """SSRCs with their first sequence numbers, so that a loss at the very start is noticed."""
        self.sources |= {ssrc: Sequences(ssrc, first) for ssrc, first in firsts}
        self._heard_at = self._media_at = now

    def keep_only(self, ssrcs: set[int]) -> None:
        self.sources = {ssrc: each for ssrc, each in self.sources.items() if ssrc in ssrcs}

    def on_packet(self, now: float, packet: rtp.Packet, frame: float, how: How) -> None:
        known = self.sources.get(packet.ssrc)
        if not known or (self._in_order and known.is_far_behind(packet.sequence)):
            self.sources[packet.ssrc] = Sequences(packet.ssrc, packet.sequence)
        source, extension = self.sources[packet.ssrc], packet.extension
        number = source.unwrap(packet.sequence)
        self._extend(now, source, number - 1, frame)
        missing, self._heard_at = source.fill(number), now
        self._report_at = min(self._report_at, now + self._report_every_s)
        if how == "original":
            source.count(now, packet)
            resumed = self.arrivals and now - self._media_at > self._clock.delay_s
            if (
                self.arrivals
                and self._key_frame <= frame < self._shown - _REPAIRABLE_S / self._clock.interval_s
            ):
                self._wants_key, self._at = (
                    self._wants_key or not self._freezes,
                    now,
                )  # a long stall
            self._media_at, self._newest_frame = now, max(self._newest_frame, frame)
            if frame <= self._shown or resumed:  # late repair is at work on a slow stream
                self._busy_at = now
            waited_s = min(now - missing.noticed_at, self._clock.delay_s / 2) if missing else 0
            self._reorder_s = max(0.995 * self._reorder_s, waited_s) * self._eager
        elif how == "retransmission" and missing and missing.tries:
            self._round_trips.append(now - missing.first_asked_at)
        if extension and extension.kind == rtp.MEDIA:
            if extension.key and frame > self._key_frame:
                self._key_frame, self._wants_key = frame, False
            if packet.last_of_frame and frame > self._whole_frame:
                late_s = now - self._clock.start - frame * self._clock.interval_s
                late_s = (
                    min(late_s, self._clock.interval_s) if how == "original" else self._lateness_s
                )
                self._whole_frame = frame
                self._lateness_s += 0.2 * (late_s - self._lateness_s)

    def on_rtcp(self, now: float, parts: Iterable[rtcp.Part]) -> None:
        for part in parts:
            if (source := self.sources.get(part.ssrc)) is None:
                continue
            self._heard_at = now
            if isinstance(part, rtcp.SenderReport):
                source.on_sender_report(now, part)
                self._report_at = now
            elif isinstance(part, rtcp.Probe):
                self._extend(now, source, source.unwrap(part.sequence), math.inf)
                self._at = now

    def on_end(self, frames: int) -> None:
        self._last_frame = frames - 1

    def on_shown(self, now: float, shown: Progress) -> None:
        self._shown = shown.frame
        if shown.watermark_errors is not None and not self._nacks:
            self._extras.append(rtcp.WatermarkReport(_SSRC, shown.frame, shown.watermark_errors))
            self._at = now
        if shown.intact or not (self._uses_late or self._in_order):
            for source in self.sources.values():
                source.missing = {n: m for n, m in source.missing.items() if m.frame > shown.frame}
        if shown.intact or not self._nacks:
            self._damaged_since, self._wants_key = math.inf, self._wants_key and self._key_frame < 0
            return
        self._damaged_since = (
            now if shown.fresh and self._freezes else min(self._damaged_since, now)
        )
        if self._freezes:
            hopeless = now - self._damaged_since >= _FROZEN_S
        else:
            hopeless = (
                not self._uses_late or now - max(self._busy_at, self._damaged_since) > _MAX_GAP_S
            )
        # A stalled link, or a sender that skips frames, loses nothing that a key frame would bring.
        hopeless &= not self.arrivals or self._freezes or self._newest_frame > shown.frame
        if hopeless and self._key_frame <= shown.frame:
            self._want_key(now)

    def match(self, packet: rtp.Packet) -> int | None:
        """The SSRC that this retransmits, if it starts with a number that was asked for."""
        for ssrc, source in self.sources.items():
            missing = source.missing.get(source.unwrap(int.from_bytes(packet.payload[:2])))
            if missing and missing.tries and ssrc != packet.ssrc:
                return ssrc
        return None

    @property
    def deadline(self) -> float:
        return min(self._asks_at, self.arrivals.deadline) if self.arrivals else self._asks_at

    @property
    def _asks_at(self) -> float:
        at = min(self._at, self._report_at)
        if self._eager and self._whole_frame < self._last_frame:
            interval_s, first = self._clock.interval_s, self._whole_frame + 1
            overdue_at = self._clock.start + first * interval_s + self._lateness_s + _OVERDUE_S
            if overdue_at <= self._sent_at:  # again by the timer, or when the next frame is overdue
                frames = (self._sent_at - overdue_at + 1e-6) // interval_s + 1
                overdue_at = min(overdue_at + frames * interval_s, self._sent_at + self._timer_s)
            at = min(at, overdue_at)
        return at if at < self._heard_at + _SILENCE_S + 2 * self._clock.interval_s else math.inf

    def poll(self, now: float, *, goodbye: bool = False) -> bytes | None:
        """At or after the deadline."""
        parts = self._report(now, goodbye) if goodbye or now >= self._asks_at else []
        if self.arrivals and (parts or now >= self.arrivals.deadline):
            parts.append(self.arrivals.report(now, _SSRC))
        return rtcp.pack(*parts, *[rtcp.Bye(_SSRC)] * goodbye) if parts else None

    def _report(self, now: float, goodbye: bool) -> list[rtcp.Part]:
        asks, self._extras = [*self._ask(now), *self._extras], []
        waiting = self._wants_key or any(source.missing for source in self.sources.values())
        self._at = now + self._timer_s if waiting else math.inf
        routine = goodbye or now >= self._report_at
        if not (asks or routine or self._eager):
            return []
        self._sent_at = now
        blocks = [
            each.block(now)
            for n, each in enumerate(self.sources.values())
            if each.received or not n
        ]
        parts: list[rtcp.Part] = [rtcp.ReceiverReport(_SSRC, blocks[:31])]
        if routine or not self._eager:  # the others are reduced-size (RFC 5506)
            parts.append(rtcp.Name(_SSRC))
            self._report_at = now + self._report_every_s
        return parts + asks

    @property
    def _round_trip_s(self) -> float:
        return least if (least := min(self._round_trips)) < math.inf else _FIRST_ROUND_TRIP_S

    @property
    def _timer_s(self) -> float:
        return (
            max(_EAGER_TIMER_S, min(self._round_trip_s / 10, _TIMER_S)) if self._eager else _TIMER_S
        )

    @property
    def _report_every_s(self) -> float:
        return _EAGER_REPORT_EVERY_S if self._eager else _REPORT_EVERY_S

    def _extend(self, now: float, source: Sequences, number: int, frame: float) -> None:
        if not (self._nacks and source.extend(number, Missing(self._media_at, now, frame))):
            return
        self._at = min(self._at, now + self._reorder_s)
        longest_s = max(_MAX_GAP_S, self._clock.delay_s) + 2 * self._clock.interval_s
        long_gap = now - self._media_at > longest_s
        if source.overflowed or (long_gap and not self._freezes and self._media_at > -math.inf):
            self._want_key(now)

    def _want_key(self, now: float) -> None:
        self._wants_key, self._at = True, now
        for source in self.sources.values() if self._uses_late else ():
            source.missing, source.overflowed = {}, False

    def _ask(self, now: float) -> Iterator[rtcp.Part]:
        trip_s = self._round_trip_s
        for ssrc, source in self.sources.items():
            wanted = []
            for number, missing in list(source.missing.items()):
                self._busy_at = now
                again = self._eager or now - missing.asked_at >= trip_s
                if self._is_beyond_asking(now, missing, trip_s):
                    del source.missing[number]
                    waits_for_it = self._uses_late and not self._freezes
                    self._wants_key |= waits_for_it and missing.frame >= self._key_frame
                elif again and now >= missing.noticed_at + self._reorder_s:
                    missing.first_asked_at = min(missing.first_asked_at, now)
                    missing.asked_at, missing.tries = now, missing.tries + 1
                    wanted.append(number)
            if wanted:
                yield rtcp.Nack(_SSRC, ssrc, wanted)
        again_s = _KEY_AGAIN_S / 2 if self._eager else trip_s + _KEY_AGAIN_S
        path_up = now - self._heard_at < _KEY_AGAIN_S + self._clock.interval_s
        if self._wants_key and self.sources and path_up and now - self._key_asked_at >= again_s:
            self._key_asked_at = now
            yield rtcp.PictureLoss(_SSRC, next(iter(self.sources)))

    def _is_beyond_asking(self, now: float, missing: Missing, trip_s: float) -> bool:
        if self._in_order and now > self._clock.after(missing.noticed_at):
            return True
        if not self._eager and missing.tries >= _MAX_TRIES:
            return True
        oldest_s = max(_MAX_AGE_S, self._clock.delay_s) + 2 * (trip_s + self._clock.interval_s)
        return missing.tries > 0 and now - missing.since > oldest_s
