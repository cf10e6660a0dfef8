"""A scenario's stream: settles what the scenario left open, then codes the source."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from statistics import mean
from typing import Any

from ..common.errors import BadSetting
from ..common.picture import Picture
from ..common.settings import Scenario, changed
from ..common.wire import messages, rtp
from .backoff import Backoff
from .coder import CodedFrame, Coder, with_subjects
from .core import HEARTBEAT_S, Sender
from .feedback import Reports
from .rate import Budget
from .schedule import Schedule
from .source import Source, open_source

_DEFAULT_BITS_PER_PIXEL = 0.2
_MIN_DEFAULT_KBPS = 100
_STILL_QP = 24
_STILL_PACKETS_PER_S = 4000  # well within what three Python processes pass on
_MARK_SHARE = 1 / 3  # of a budget, unless mark.every says otherwise
_TRIAL_FRAMES = 6
_TRIAL_QP = 28
_DIGEST_DEFAULT_LOSS = 0.2


def settled(scenario: Scenario, source: Source) -> Scenario:
    """With the keys filled in whose defaults depend on the source or the channel."""
    video, sender = source.format, scenario.sender
    values: dict[str, Any] = {}
    codec = sender.codec or ("h264" if video.layout == "yuv420" else "raw")
    if sender.codec is None:
        values["sender.codec"] = codec
    if codec == "h264" and video.still and not sender.qp:
        values["sender.qp"] = _STILL_QP
    elif codec == "h264" and not (sender.qp or sender.wire_kbps):
        kbps = video.width * video.height * video.fps * _DEFAULT_BITS_PER_PIXEL / 1000
        values["sender.wire_kbps"] = min(max(round(kbps), _MIN_DEFAULT_KBPS), 10**6)
    if scenario.mark.kind == "digest" and scenario.digest.expected_loss is None:
        channel, (rows, columns) = scenario.channel, video.grid(sender.block_side)
        loss = channel.blocks / (rows * columns) if channel.blocks is not None else channel.loss
        values["digest.expected_loss"] = _DIGEST_DEFAULT_LOSS if loss is None else min(loss, 1)
    if sender.feedback and (codec, scenario.mark.kind != "none") != ("raw", True):
        raise BadSetting("sender.feedback", "needs the raw codec and a mark, as in the qim scheme")
    return changed(scenario, values) if values else scenario


class Stream:
    """The same scenario, and the same reports if it listens, always give the same datagrams."""

    def __init__(self, scenario: Scenario) -> None:
        self.source = open_source(scenario)
        self.scenario = scenario = settled(scenario, self.source)
        self._reports = Reports(scenario, float(self.source.format.fps))
        is_h264 = scenario.sender.codec == "h264"
        self._kbps = kbps = scenario.sender.wire_kbps if is_h264 else None
        opening = list(islice(self.source, _TRIAL_FRAMES if kbps else 1))
        self._first = opening[0]
        # Frames of a block codec depend on no others, so none ranks as a key frame.
        self.schedule = Schedule(
            scenario.sender.descriptions, scenario.sender.gop if is_h264 else None
        )
        self._trial = self._try(self.schedule, opening) if kbps else []

        if (mark := scenario.mark).kind != "none":
            if mark.frames == "key" and not is_h264:
                raise BadSetting("mark.frames", '= "key" needs the h264 codec; use "all"')
            marked = self._try(replace(self.schedule, mark_every=1), opening) if kbps else []
            thinned = kbps and mark.frames == "all"
            self.schedule = replace(
                self.schedule,
                mark_every=mark.every
                or (self._affordable(kbps, marked) if kbps and thinned else 1),
                first_mark=int(mark.carries == "previous"),
                mark_keys_only=mark.frames == "key",
            )
            self._trial += marked
        self.session = self.coder(self.schedule).session(self.source.expected_frames)
        self._still: list[CodedFrame] = []
        if self.source.format.still:
            self._still = list(self._code())
            self.session = self.session.model_copy(update={"fps": self._pace(self._still[0])})

    def __iter__(self) -> Iterator[CodedFrame]:
        return iter(self._still) if self._still else self._code()

    def sender(self, playout_delay_ms: float | None = None) -> Sender:
        """A core to send this stream, which hands back the receiver's reports."""
        delay_ms = self.scenario.receiver.delay_ms if playout_delay_ms is None else playout_delay_ms
        listens = self.scenario.sender.feedback
        return Sender(self.session, delay_ms, self._reports.hear if listens else None)

    def coder(self, schedule: Schedule) -> Coder:
        return Coder(self.scenario, self.source.format, schedule, self._first)

    def _code(self) -> Iterator[CodedFrame]:
        coder, settings = self.coder(self.schedule), self.scenario.sender
        budget = self._budget(self._kbps) if self._kbps else None
        backoff = Backoff(self._reports)
        fixed_qp = settings.qp if settings.codec == "h264" else None
        pairs = with_subjects(self.source, self.scenario.mark.carries)
        for number, (picture, subject) in enumerate(pairs):
            qp = budget.qp(number, picture) if budget else fixed_qp
            frame = coder.code(picture, subject, qp, copies=backoff.copies(number))
            if budget:
                budget.spend(frame)
            yield frame

    def _try(self, schedule: Schedule, pictures: Sequence[Picture]) -> list[CodedFrame]:
        coder = self.coder(schedule)
        return [coder.code(picture, picture, _TRIAL_QP) for picture in pictures]

    def _affordable(self, kbps: float, marked: Sequence[CodedFrame]) -> int:
        """The shortest interval between marks that keeps them within their share."""
        extra = mean(f.wire_bytes for f in marked) - mean(f.wire_bytes for f in self._trial)
        every = max(1, math.ceil(extra * 8 * self.source.format.fps / (_MARK_SHARE * kbps * 1000)))
        # An odd interval lets two descriptions take turns.
        return every | 1 if self.schedule.descriptions == 2 else every

    def _budget(self, kbps: float) -> Budget:
        fps, frames = float(self.source.format.fps), self.source.expected_frames
        heartbeat = rtp.wire_bytes(messages.pack(self.session))
        # The greeting and the end messages come to about two and a half heartbeats.
        signalling = heartbeat * (1 / (HEARTBEAT_S * fps) + 2.5 / frames)
        per_frame = kbps * 1000 / 8 / fps - signalling
        return Budget(self.schedule, self._trial, bytes_per_frame=per_frame, fps=fps, frames=frames)

    def _pace(self, still: CodedFrame) -> tuple[int, int]:
        """A still's one frame lasts as long as it takes to send."""
        seconds = len(still.datagrams) / _STILL_PACKETS_PER_S
        if kbps := self.scenario.sender.wire_kbps:
            seconds = still.wire_bytes * 8 / 1000 / kbps
        fps = Fraction(1000, min(max(round(seconds * 1000), 40), 100_000))
        return fps.numerator, fps.denominator
