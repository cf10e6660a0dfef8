"""A scenario's stream: settles what the scenario left open, then codes the source."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from statistics import mean

from ..common.picture import Picture
from ..common.settings import Scenario, changed
from ..common.wire import messages, rtp
from .coder import CodedFrame, Coder
from .core import HEARTBEAT_S
from .rate import Budget
from .schedule import Schedule
from .source import Source

_DEFAULT_BITS_PER_PIXEL = 0.2
_MIN_DEFAULT_KBPS = 100
_MARK_SHARE = 1 / 3  # of a budget, unless mark.every says otherwise
_TRIAL_FRAMES = 6
_TRIAL_QP = 28


def with_rate(scenario: Scenario, source: Source) -> Scenario:
    """With neither a quantiser nor a budget, the budget follows the picture's size and rate."""
    if scenario.sender.qp or scenario.sender.wire_kbps:
        return scenario
    video = source.format
    kbps = video.width * video.height * video.fps * _DEFAULT_BITS_PER_PIXEL / 1000
    return changed(scenario, {"sender.wire_kbps": min(max(round(kbps), _MIN_DEFAULT_KBPS), 10**6)})


class Stream:
    """The same scenario always gives the same datagrams."""

    def __init__(self, scenario: Scenario) -> None:
        self.source = Source(scenario.source)
        self.scenario = scenario = with_rate(scenario, self.source)
        self.schedule = Schedule(scenario.sender.descriptions, scenario.sender.gop)
        self._trial: list[CodedFrame] = []
        kbps = scenario.sender.wire_kbps
        opening = list(islice(self.source, _TRIAL_FRAMES)) if kbps else []
        if kbps:
            self._trial += self._try(self.schedule, opening)

        if scenario.mark.kind != "none":
            first_mark = int(scenario.mark.carries == "previous")
            marked = self._try(replace(self.schedule, mark_every=1), opening) if kbps else []
            every = scenario.mark.every or (self._affordable(kbps, marked) if kbps else 1)
            self.schedule = replace(self.schedule, mark_every=every, first_mark=first_mark)
            self._trial += marked
        self.session = self._coder(self.schedule).session(self.source.expected_frames)

    def __iter__(self) -> Iterator[CodedFrame]:
        coder = self._coder(self.schedule)
        if qp := self.scenario.sender.qp:
            yield from (coder.code(picture, qp) for picture in self.source)
            return
        budget = self._budget()
        for number, picture in enumerate(self.source):
            frame = coder.code(picture, budget.qp(number, picture))
            budget.spend(frame)
            yield frame

    def _coder(self, schedule: Schedule) -> Coder:
        return Coder(self.scenario, self.source.format, schedule)

    def _try(self, schedule: Schedule, pictures: Sequence[Picture]) -> list[CodedFrame]:
        coder = self._coder(schedule)
        return [coder.code(picture, _TRIAL_QP) for picture in pictures]

    def _affordable(self, kbps: float, marked: Sequence[CodedFrame]) -> int:
        """The shortest interval between marks that keeps them within their share."""
        extra = mean(f.wire_bytes for f in marked) - mean(f.wire_bytes for f in self._trial)
        every = max(1, math.ceil(extra * 8 * self.source.format.fps / (_MARK_SHARE * kbps * 1000)))
        # An odd interval lets two descriptions take turns.
        return every | 1 if self.schedule.descriptions == 2 else every

    def _budget(self) -> Budget:
        fps, frames = float(self.source.format.fps), self.source.expected_frames
        heartbeat = rtp.wire_bytes(messages.pack(self.session))
        # The greeting and the end messages come to about three heartbeats.
        signalling = heartbeat * (1 / (HEARTBEAT_S * fps) + 3 / frames)
        per_frame = (self.scenario.sender.wire_kbps or 0) * 1000 / 8 / fps - signalling
        return Budget(self.schedule, self._trial, bytes_per_frame=per_frame, fps=fps, frames=frames)
