"""One foreign stream: finds out what it is, and then conceals it as far as it allows."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from ...common.errors import Malformed
from ...common.keys import too_large
from ...common.layers import changed, given
from ...common.picture import VideoFormat
from ...common.settings import Scenario
from ...common.wire import h264, rtp
from ...common.wire.messages import Session
from ..mender import Shown
from .decoding import Mending, Stock, decode, new_decoder
from .depacketizer import Depacketizer, Unit

_UNITS_TO_LEARN_FROM = 12
_MAX_WAITING_UNITS = 600  # for parameter sets
_FALLBACK_FPS = Fraction(25)


class ForeignStream:
    def __init__(
        self, scenario: Scenario, ssrc: int, parameter_sets: Sequence[bytes], patience_s: float
    ) -> None:
        chosen = given(scenario).keys() & {"scheme", "receiver.conceal"}
        ours = {} if chosen else {"receiver.conceal": "motion"}
        plain = {
            "sender.codec": "h264",
            "sender.descriptions": 1,
            "mark.kind": "none",
            "mark.carries": "self",
        }
        self.scenario = changed(scenario, ours | plain)
        self.ssrc = ssrc
        self.packets = Depacketizer(patience_s)
        self.session: Session | None = None  # once the stream is understood
        self.heard = self.frames = 0  # packets; frames shown
        self.notes: list[str] = []
        self._sets = dict.fromkeys(parameter_sets)
        self._waiting: deque[Unit] = deque(maxlen=_MAX_WAITING_UNITS)
        self._decoder: Mending | Stock | None = None
        self._partly_lost = 0

    def poll(self, now: float) -> Iterator[Shown]:
        """With `now` infinite, the stream is over."""
        for shown in self._pictures(now):
            self.frames += 1
            self._partly_lost += 0 < shown.lost_share < 1 and isinstance(self._decoder, Mending)
            yield shown._replace(frame=self.frames - 1)
        if now == math.inf and self._partly_lost:
            self.notes.append(
                f"FFmpeg concealed {self._partly_lost} frames that lost only part of their data, "
                "since a foreign stream has no exact loss map."
            )
            self._partly_lost = 0

    def _pictures(self, now: float) -> Iterator[Shown]:
        for unit in self.packets.units(now):
            sets = [nal for nal in unit.nals if h264.nal_type(nal) in (h264.SPS, h264.PPS)]
            if self._decoder is None:
                self._sets = dict.fromkeys([*self._sets, *sets][-16:])
            elif isinstance(self._decoder, Mending) and not self._sets.keys() >= set(sets):
                yield from self._decoder.flush()
                self._fall_back("its parameter sets change in mid-stream")
            self._waiting.append(unit)
            if self._decoder is None and len(self._waiting) % _UNITS_TO_LEARN_FROM == 0:
                self._learn()
            while self._decoder and self._waiting:
                yield from self._decoder.add(self._waiting.popleft())
        if now == math.inf:
            if self._decoder is None:
                self._learn()
            while self._decoder and self._waiting:
                yield from self._decoder.add(self._waiting.popleft())
            yield from self._decoder.flush() if self._decoder else ()

    def _learn(self) -> None:
        """The size comes from a trial decode, and the frame rate from the timestamps."""
        sets, codec = tuple(sorted(self._sets, key=h264.nal_type)), new_decoder()
        latest = list(self._waiting)[-_UNITS_TO_LEARN_FROM:] if sets else []
        trials = [*([*sets, *unit.slices] for unit in latest if unit.slices), None]
        first = next((frame for nals in trials for frame in decode(codec, nals)), None)
        if first is None or too_large(first.width, first.height):
            return
        steps = [b - a for a, b in pairwise(sorted({unit.timestamp for unit in self._waiting}))]
        usual = median_low([step for step in steps if step < 1.5 * min(steps)] or [0])
        fps = (
            Fraction(rtp.CLOCK_HZ, usual).limit_denominator(1001)
            if 90 <= usual <= 900_000
            else _FALLBACK_FPS
        )
        self._video = VideoFormat(first.width, first.height, fps, first.colorspace)
        self.session = Session(
            width=first.width,
            height=first.height,
            fps=(fps.numerator, fps.denominator),
            matrix=first.colorspace,
            ssrcs=(self.ssrc,),
            parameter_sets=tuple(nal for nal in sets if len(nal) < 400),
            expected_frames=0,
            keys={},
        )
        try:
            self._decoder = Mending(self.scenario, self.session, self._video)
        except Malformed as reason:
            self._fall_back(str(reason))

    def _fall_back(self, reason: str) -> None:
        self.notes.append(f"Fell back to FFmpeg's concealment: {reason}.")
        self._decoder = Stock(self._video, sorted(self._sets, key=h264.nal_type))
