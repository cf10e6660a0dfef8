"""What our session message and header extension would have said of a third-party stream.

Its format comes from its first packets, its frame rate from their timestamps, and each frame's
number from its own. A frame is the packets with one timestamp, since not every sender keeps the
marker bit for a frame's last.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from ...common.codecs.base import Slice
from ...common.wire import h264, rtp
from ...common.wire.messages import Session
from ...common.wire.sdp import Described
from ..cadence import FrameTimes, frame_rate
from ..interface import AccessUnit, Delivery, Due, Gap, Orientation
from .clock_rate import ClockRate, clock_rate
from .formats import FORMATS
from .jitter import Ordered
from .orientation import OrientationReader
from .recognise import Carriage, Recognised, explain, recognise
from .survey import survey

_RETRY_FRAMES, _MAX_WAITING_FRAMES, _MAX_WAITING_PACKETS = 30, 600, 40_000
_MAX_FRAME_PACKETS = 20_000
_MAX_GAP_S, _MAX_BACK_S, _SLACK_S = 30.0, 1.0, 5.0
_LOOK_AHEAD = 3  # frames that a concealer may read beyond a lost one


@dataclass
class _Frame:
    timestamp: int  # unwrapped, and carried on over restarts
    lost_before: int
    payloads: list[bytes | None] = field(default_factory=list)
    lost_within: int = 0
    marked: bool = False


class Inference:
    """One source, and any that take over from it. It has a `session` once it has a frame that can
    be decoded, so noise never does."""

    def __init__(self, ssrc: int, described: Described | None, learns_from: int) -> None:
        """It `learns_from` this many frames."""
        self.session: Session | None = None
        self.codec = ""
        self.lost = self.restarts = 0  # packets; and times that the sender began anew
        self._ssrc, self._described, self._until_learning = ssrc, described, learns_from
        self._waiting: deque[tuple[Ordered, int]] = deque(maxlen=_MAX_WAITING_PACKETS)
        self._waiting_frames: deque[int] = deque(maxlen=_MAX_WAITING_FRAMES)  # their timestamps
        self._last: tuple[Ordered, int] | None = None
        self._interval = rtp.CLOCK_HZ // 30
        self._carriage, self._times = Carriage(0), FrameTimes(30)
        self._open: _Frame | None = None
        self._marks_frames, self._unplaced_loss = True, 0
        self._frames = self._loss_before = 0
        self._carried: list[bytes] = []
        self._clock, self._rounding = ClockRate(rtp.CLOCK_HZ), 0.0  # ticks left over
        self._reader, self._orientation = OrientationReader(described), Orientation()
        self._unused = 0  # packets that hold something other than the video

    @property
    def ambiguity(self) -> str | None:
        packets = [each.packet for each, _ in self._waiting]
        return explain(packets, self._described) if packets else None

    def notes(self) -> Iterator[str]:
        if self._clock.note:
            yield self._clock.note
        yield from self._reader.notes()
        if self._unused:
            yield (
                f"{self._unused} packets in the video's SSRC hold something else, such as FEC or "
                "redundancy. That was not used, so the real receiver may have repaired more."
            )

    def as_shown(self) -> Session:
        """The `session` with the size that suits all packets so far. Ask before any `events`."""
        assert self.session
        found = self._found
        packets = [each.packet for each, _ in self._waiting if found.carriage.video_in(each.packet)]
        if not packets:
            return self.session
        width, height, aspect, self._orientation = survey(packets, found, self._reader)
        return self.session.model_copy(update={"width": width, "height": height, "aspect": aspect})

    def add(self, ordered: Ordered) -> None:
        before, timestamp = self._last, self._timestamp(ordered)
        self._last, self.lost = (ordered, timestamp), self.lost + ordered.lost_before
        if before:
            self.restarts += ordered.restart
        self._waiting.append(self._last)
        if self.session is None and not (before and before[1] == timestamp):
            self._waiting_frames.append(timestamp)
            self._until_learning -= 1
            if self._until_learning < 0:
                self.learn()
        if self.session is None and len(self._waiting) == _MAX_WAITING_PACKETS - 1:
            self.learn()  # before the first are forgotten

    def learn(self) -> None:
        self._until_learning = _RETRY_FRAMES
        if self.session or not self._waiting:
            return
        frames = set(self._waiting_frames)
        while self._waiting[0][1] not in frames:
            self._waiting.popleft()
        if found := recognise([each.packet for each, _ in self._waiting], self._described):
            self._found = found
            self._learn_clock(found)
            video = (at for each, at in self._waiting if found.carriage.video_in(each.packet))
            fps = frame_rate(video)
            with suppress(ValueError):
                known = {"ssrcs": (self._ssrc,), "expected_frames": 0, "keys": {}}
                self.session = Session(
                    fps=fps.as_integer_ratio(), **found.header._asdict(), **known
                )
                self.codec, self._format = FORMATS[found.name].DECODER, FORMATS[found.name]
                self._carriage, self._times = found.carriage, FrameTimes(float(fps))
                self._interval = round(rtp.CLOCK_HZ / fps)
                self._waiting = deque(self._waiting)  # from now on none may be forgotten

    def _learn_clock(self, found: Recognised) -> None:
        packets, before = [each for each, _ in self._waiting], self._clock.hz
        stated = self._described.clock_hz if self._described else {}
        video = [each for each in packets if found.carriage.video_in(each.packet)]
        self._clock = clock_rate(video, stated.get(found.carriage.own_type, rtp.CLOCK_HZ))
        if self._clock.hz == before:
            return
        self._waiting.clear()
        self._last = None
        for each in packets:
            self._last = each, self._timestamp(each)
            self._waiting.append(self._last)
        self._waiting_frames.clear()
        self._waiting_frames.extend(dict.fromkeys(at for _, at in self._waiting))

    def events(self, *, stream_over: bool) -> Iterator[Delivery | Gap | Due]:
        while self._waiting:
            yield from self._take(*self._waiting.popleft())
        if stream_over:
            yield from self._close(cut=False)
            yield Due(self._frames - 1, last=True)

    def _timestamp(self, ordered: Ordered) -> int:
        """At 90 kHz. Where the sender's clock has been set anew, the arrival tells the time."""
        if self._last is None:
            return ordered.packet.timestamp
        before, timestamp = self._last
        step = rtp.unwrap(ordered.packet.timestamp - before.packet.timestamp, 0, rtp.TIMESTAMP_SPAN)
        step_s, waited_s = step / self._clock.hz, max(ordered.arrival - before.arrival, 0)
        believable = -_MAX_BACK_S < step_s < min(waited_s + _SLACK_S, 20 * _MAX_GAP_S)
        if ordered.restart:
            believable &= step > 0 and abs(step_s - waited_s) < _MAX_BACK_S
        if not believable:
            return timestamp + max(round(min(waited_s, _MAX_GAP_S) * rtp.CLOCK_HZ), self._interval)
        if step:
            exact = step * rtp.CLOCK_HZ / self._clock.hz + self._rounding
            step = round(exact)
            self._rounding = exact - step
        return timestamp + step

    def _take(self, ordered: Ordered, timestamp: int) -> Iterator[Delivery | Gap | Due]:
        self._unplaced_loss += ordered.lost_before
        self._unused += self._carriage.holds_more(ordered.packet)
        if not (payload := self._carriage.video_in(ordered.packet)):
            return
        frame, lost, self._unplaced_loss = self._open, self._unplaced_loss, 0
        if frame and frame.timestamp == timestamp and len(frame.payloads) < _MAX_FRAME_PACKETS:
            self._marks_frames &= not frame.marked
            frame.payloads += [None] * (lost > 0)
            frame.lost_within += lost
        else:
            yield from self._close(
                cut=lost > 0 and not (frame and frame.marked and self._marks_frames)
            )
            frame = self._open = _Frame(timestamp, lost)
        frame.payloads.append(payload)
        frame.marked = ordered.packet.last_of_frame
        self._reader.study(ordered.packet)
        self._orientation = self._reader.read(ordered.packet) or self._orientation

    def _close(self, *, cut: bool) -> Iterator[Delivery | Gap | Due]:
        """`cut`: it may have lost its end."""
        frame, self._open = self._open, None
        if frame is None:
            return
        units, whole, key = self._format.assemble(frame.payloads + [None] * cut)
        is_h264, missing = self.codec == "h264", max(frame.lost_within, not whole)
        slices = [Slice(n, 0, nal) for n, nal in enumerate(filter(h264.is_slice, units)) if is_h264]
        self._loss_before += frame.lost_before
        if not (missing or (slices if is_h264 else units)):  # parameter sets or SEI by themselves
            self._carried = [*self._carried, *units][-64:]
            return
        gap = self._times.missing_before(frame.timestamp)
        if gap and self._frames and not self._loss_before:
            yield Gap(self._frames - 1, self._frames + gap)
        self._frames += gap or 0
        share = missing / (missing + len(frame.payloads)) if (slices if is_h264 else units) else 1.0
        unit = AccessUnit(
            frame.timestamp,
            self._carried + units,
            self._loss_before,
            share,
            gap is None,
            self._orientation,
        )
        yield Delivery(self._frames, slices, key, whole=unit)
        yield Due(self._frames - _LOOK_AHEAD)
        self._frames, self._loss_before, self._carried = self._frames + 1, 0, []
