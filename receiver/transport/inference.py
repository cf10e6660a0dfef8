"""What our session message and header extension would have said of a third-party stream.

Its format comes from its parameter sets, its frame rate from its first timestamps, and its frame
numbers from the timestamps and the gaps in its sequence numbers.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from ...common.codecs.base import Slice
from ...common.errors import Malformed
from ...common.wire import h264, rtp
from ...common.wire.messages import Session
from ..interface import AccessUnit, Delivery, Due
from .jitter import Unit

_FRAMES_TO_LEARN_FROM = 12
_MAX_WAITING_FRAMES = 600  # for parameter sets
_MAX_FRAME_PACKETS = 20_000
_FALLBACK_FPS = Fraction(25)
_LOOK_AHEAD = 3  # frames that a concealer may read beyond a lost one


@dataclass
class _Frame:
    timestamp: int  # unwrapped
    lost_before: int
    nals: list[bytes] = field(default_factory=list)
    packets: int = 0
    lost_within: int = 0
    cut_short: bool = False  # a fragment is missing, or the frame's first or last packet


class Inference:
    """One SSRC. It has a `session` once it has a frame that can be decoded, so noise never does."""

    def __init__(self, ssrc: int, parameter_sets: Sequence[bytes]) -> None:
        self.session: Session | None = None
        self.heard = 0  # packets
        self._ssrc, self._sets = ssrc, dict.fromkeys(parameter_sets)
        self._open: _Frame | None = None
        self._waiting: deque[_Frame] = deque(maxlen=_MAX_WAITING_FRAMES)
        self._timestamp: int | None = None  # of the last packet
        self._numbered: int | None = None  # and of the last frame that got a number
        self._frames = self._unplaced_loss = 0
        self._carried: list[bytes] = []

    def add(self, unit: Unit) -> None:
        near = unit.last.timestamp if self._timestamp is None else self._timestamp
        self._timestamp = rtp.unwrap(unit.last.timestamp, near, rtp.TIMESTAMP_SPAN)
        frame = self._open
        if frame and (frame.timestamp != self._timestamp or frame.packets > _MAX_FRAME_PACKETS):
            frame.cut_short |= bool(unit.lost_before)
            self.close()
        frame = self._open = self._open or _Frame(self._timestamp, unit.lost_before)
        frame.lost_within += unit.lost_before * bool(frame.packets)
        frame.packets += unit.packets
        # Some senders pack several NAL units as one, with start codes between them.
        frame.nals += [part for nal in unit.nals for part in h264.split_annex_b(nal)]
        frame.cut_short |= not unit.whole
        if unit.last.last_of_frame:
            self.close()

    def close(self, *, stream_over: bool = False) -> None:
        if frame := self._open:
            self._waiting.append(frame)
            self._open = None
            if self.session is None:
                sets = filter(h264.is_parameter_set, frame.nals)
                self._sets = dict.fromkeys([*self._sets, *sets][-16:])
        if self.session is None and (stream_over or len(self._waiting) >= _FRAMES_TO_LEARN_FROM):
            with suppress(ValueError):
                self._learn()

    def events(self, *, stream_over: bool) -> Iterator[Delivery | Due]:
        assert self.session
        while self._waiting:
            frame = self._waiting.popleft()
            slices = [Slice(n, 0, nal) for n, nal in enumerate(filter(h264.is_slice, frame.nals))]
            with suppress(Malformed):
                frame.cut_short |= bool(slices and h264.first_macroblock(slices[0].payload))
            missing = max(frame.lost_within, frame.cut_short)
            self._unplaced_loss += frame.lost_before
            if not (slices or missing):  # parameter sets or SEI by themselves
                self._carried = [*self._carried, *frame.nals][-64:]
                continue
            if self._numbered is not None:
                gap = rtp.frames_between(self._numbered, frame.timestamp, self.session.fps)
                self._frames += min(gap, self._unplaced_loss)
            share = missing / (missing + frame.packets) if slices else 1.0
            nals = [*self._carried, *frame.nals]
            whole = AccessUnit(frame.timestamp, nals, self._unplaced_loss, share)
            key = not share and h264.nal_type(slices[0].payload) == h264.IDR_SLICE
            yield Delivery(self._frames, slices, key, whole=whole)
            yield Due(self._frames - _LOOK_AHEAD)
            self._numbered, self._unplaced_loss, self._carried = frame.timestamp, 0, []
            self._frames += 1
        if stream_over:
            yield Due(self._frames - 1, last=True)

    def _learn(self) -> None:
        sets = sorted(self._sets, key=h264.nal_type)
        if len({*map(h264.nal_type, sets)}) < 2:
            return
        if not any(h264.is_slice(nal) for frame in self._waiting for nal in frame.nals):
            return
        sps = h264.parse_sps(sets[0])
        steps = [b - a for a, b in pairwise(sorted({frame.timestamp for frame in self._waiting}))]
        usual = median_low([step for step in steps if step < 1.5 * min(steps)] or [0])
        fps = Fraction(rtp.CLOCK_HZ, usual) if 90 <= usual <= 900_000 else _FALLBACK_FPS
        self.session = Session(
            width=sps.size[0],
            height=sps.size[1],
            fps=fps.limit_denominator(1001).as_integer_ratio(),
            matrix=sps.matrix,
            ssrcs=(self._ssrc,),
            parameter_sets=tuple(nal for nal in sets if len(nal) < 400),
            expected_frames=0,
            keys={},
        )
        self._carried = sets
