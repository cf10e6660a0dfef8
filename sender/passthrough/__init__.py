"""The picture half for a stream that was coded elsewhere. It codes nothing, so it can follow a link
only by leaving frames out.

A frame that no other depends on goes first, whenever there is no room for it. Any other is sent
regardless, since leaving it out costs every picture up to the next key frame. Only when those too
have had no room for long are they left out, up to a key frame for which the queue has drained.
A link that has proved too slow gets no such patience for a while, or every frame would be late.
"""

import math
from collections.abc import Iterator

from ...common.settings.scenario import MAX_KBPS, Scenario
from ...common.units import BYTES_PER_KBIT
from ...common.video_codecs import SENT_CODECS
from ..coding.shedding import has_no_room
from ..interface import CodedFrame, Request, Role, as_slices
from ..source.coded.facts import Coded
from ..source.coded.timeline import Slot

# The ceiling, in multiples of the busiest second. Half of it may go on retransmissions.
_HEADROOM = 2
_UNSEEN_HEADROOM = 4  # for a live source, whose opening may be far calmer than the rest
_LEAST_CEILING_KBPS = 300.0  # headers and RTCP outweigh a smaller stream
_LEAST_UNSEEN_BITS_PER_PIXEL = 0.2
# The share of a delay's worth of the stream that is kept free for frames which others need. Less
# sheds the rest only once all are late; more sheds them after each key frame.
_RESERVE = 0.3
# Most stalls of a mobile link end sooner, and the receiver then catches up.
_LEAST_PATIENCE_S = 2.0
_WARY_PATIENCES = 5  # after that, for so many times as long, none is waited out; it outlasts a GOP


def ceiling_kbps(coded: Coded, *, is_live: bool) -> float:
    """Return the rate that stands for a budget in the transport half. Congestion control starts
    from it, and retransmissions get their quota by it."""
    kbps, video = _HEADROOM * coded.facts.peak_kbps, coded.format
    if is_live:
        usual = _LEAST_UNSEEN_BITS_PER_PIXEL * video.width * video.height * float(video.fps) / 1000
        kbps = max(_UNSEEN_HEADROOM * coded.facts.peak_kbps, usual)
    return min(max(kbps, _LEAST_CEILING_KBPS), MAX_KBPS)


class Passer:
    """Holds the source's slots, and the bytes that wait for the link. A driver calls `code`, on any
    one thread."""

    def __init__(self, scenario: Scenario, coded: Coded) -> None:
        self._slots: Iterator[Slot] = coded.slots()
        self._codec = SENT_CODECS[coded.facts.codec]
        self._coded = coded
        fps, delay_s = float(coded.format.fps), scenario.receiver.delay_ms / 1000
        self._delay_frames = max(delay_s * fps, 1)
        self._patience = max(2 * delay_s, _LEAST_PATIENCE_S) * fps
        self._peak_bytes = (scenario.sender.peak_kbps or math.inf) * BYTES_PER_KBIT / fps
        self._waiting_bytes = 0.0
        self._reserve = round(_RESERVE * coded.facts.kbps * BYTES_PER_KBIT * delay_s)
        self._is_short = False  # the last frame that others need had no room
        self._shortage = 0  # slots in which that was so, less those in which it was not
        self._since_key = 0  # frames that were sent
        self._awaits_key = False
        self._gave_up_at = -math.inf  # the last slot in which a needed frame had to go
        self._spliced_at = 0  # a picture. Those before it predict from frames that were left out

    def code(self, request: Request) -> CodedFrame | None:
        """Return the next slot's frame, or None after the last."""
        if (slot := next(self._slots, None)) is None:
            return None
        number, picture, frame, after_last = slot
        room = self._room(request)
        left_out = CodedFrame(number, Role(), qp=None, shown_after=picture - number)
        left_out = left_out._replace(haste_s=self._coded.haste_s)
        sent = left_out._replace(last=number == self._coded.expected_frames - 1)
        if frame is None:  # or the receiver could not tell the pause from a loss
            unit = (after_last and self._codec.end_of_stream) or self._codec.filler
            return sent._replace(slices=as_slices([unit]), repeats=True)

        needs = frame.size if frame.referenced else frame.size + self._reserve
        fits = not has_no_room(request, needs, room)
        self._is_short = not fits if frame.referenced else self._is_short
        self._shortage = max(self._shortage + (1 if self._is_short else -1), 0)
        units = frame.units
        if frame.key and self._awaits_key and not has_no_room(request, 1, room):
            self._awaits_key, self._spliced_at = False, picture
            units = self._codec.as_splice(units)
        elif frame.referenced and not frame.key and self._is_out_of_patience(number):
            self._awaits_key, self._gave_up_at, self._shortage = True, number, 0
        if self._awaits_key or picture < self._spliced_at or not (fits or frame.referenced):
            return left_out
        self._since_key = 0 if frame.key else self._since_key + 1
        role = Role(key=frame.key)
        return sent._replace(role=role, slices=as_slices(units), referenced=frame.referenced)

    def _room(self, request: Request) -> float:
        """Return the bytes that could still leave in time, at the peak rate or at the rate of a
        controller that leaves overspending to us. Ask once for each slot."""
        drain, limit = self._peak_bytes, request.limit
        if limit and limit.room_bytes is None:
            drain = min(drain, limit.frame_bytes)
        last_bytes = request.last.sent if request.last else 0
        self._waiting_bytes = max(self._waiting_bytes + last_bytes - drain, 0)
        return drain * self._delay_frames - self._waiting_bytes

    def _is_out_of_patience(self, number: int) -> bool:
        # A decoder shows a key frame only once so many more frames have come.
        if not self._is_short or self._since_key < self._coded.facts.reorder:
            return False
        is_known_short = number - self._gave_up_at < _WARY_PATIENCES * self._patience
        return is_known_short or self._shortage > self._patience
