"""A scenario's stream: settles what the scenario left open, then codes the source."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice, pairwise
from statistics import mean, median
from typing import Any

from ..common.errors import BadSetting
from ..common.host import keep_freed_memory
from ..common.layers import announced, changed, flatten, given, resolve
from ..common.picture import Picture
from ..common.settings import Scenario
from ..common.wire import messages, rtp
from .auto import model, plan
from .auto.channel import configured
from .backoff import Backoff
from .coder import CodedFrame, Coder, with_subjects
from .core import HEARTBEAT_S, Sender
from .defaults import settled, with_parity
from .feedback import Reports
from .protector import TAIL_FRAMES
from .rate import Bucket, Budget
from .schedule import Schedule
from .source import Source, open_source, read_ahead

_STILL_PACKETS_PER_S = 4000  # well within what three Python processes pass on
_MARK_SHARE = 1 / 3  # of a budget, unless mark.every says otherwise
_PEAK_WAIT_SHARE = 0.7  # of the play-out delay, that a frame may take to leave at the peak rate
_TRIAL_FRAMES = 6
_TRIAL_QP = 28


def sender_for(
    scenario: Scenario,
    session: messages.Session,
    on_report: Callable[[messages.Feedback], None] | None = None,
) -> Sender:
    hurried, peak_kbps = scenario.parity.code != "none", scenario.sender.peak_kbps
    delay_ms = scenario.receiver.delay_ms
    return Sender(session, delay_ms, on_report, hurried=hurried, peak_kbps=peak_kbps)


class Stream:
    """The same scenario, and the same reports if it listens, always give the same datagrams."""

    def __init__(self, scenario: Scenario, source: Source | None = None) -> None:
        keep_freed_memory()
        self.source = source or open_source(scenario)
        asked = given(scenario)
        self.scenario = scenario = settled(scenario, self.source.format)
        self.reads_ahead = False  # on a thread, so that a live sender can use a second core
        self._reports = Reports(scenario, float(self.source.format.fps))
        is_h264 = scenario.sender.codec == "h264"
        self._kbps = kbps = scenario.sender.wire_kbps if is_h264 else None
        opening = list(islice(self.source, _TRIAL_FRAMES))
        self._first = opening[0]
        # Frames of a block codec depend on no others, so none ranks as a key frame.
        self.schedule = Schedule(
            scenario.sender.descriptions, scenario.sender.gop if is_h264 else None
        )
        self.choice: dict[str, Any] | None = None  # what `auto` believed, expects and replaced
        if scenario.sender.auto:
            self.choice = configured(scenario.channel)._asdict() | {
                "damaged_share": 0.0,
                "replaced": {key: asked.get(key) for key in plan.OVERRIDDEN},
            }
        self._situation: model.Situation | None = None
        if scenario.parity.code != "none":
            self._plan_parity(opening)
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

    def sender(self) -> Sender:
        """A core to send this stream, which hands back the receiver's reports."""
        listens = self.scenario.sender.feedback
        return sender_for(self.scenario, self.session, self._reports.hear if listens else None)

    def coder(self, schedule: Schedule) -> Coder:
        return Coder(self.scenario, self.source.format, schedule, self._first)

    def _code(self) -> Iterator[CodedFrame]:
        scenario, coder = self.scenario, self.coder(self.schedule)
        budget = self._budget(self._kbps, coder) if self._kbps else None
        fixed_qp = scenario.sender.qp if scenario.sender.codec == "h264" else None
        backoff = follower = None
        if scenario.sender.feedback and self._situation:
            belief = configured(scenario.channel)
            follower = plan.Follower(self._situation, belief, self._reports.lag_frames)
        elif scenario.sender.feedback:
            backoff = Backoff(self._reports)

        pictures = read_ahead(self.source) if self.reads_ahead else self.source
        pairs = with_subjects(pictures, scenario.mark.carries)
        for number, (pair, following) in enumerate(pairwise(chain(pairs, [None]))):
            assert pair
            if follower:
                for report in self._reports.due(number):
                    follower.heed(report)
                if protection := follower.protection(number):
                    coder.protect_with(protection.share, protection.packet_bytes)
            frame = coder.code(
                *pair,
                budget.qp(number, pair[0]) if budget else fixed_qp,
                copies=backoff.copies(number) if backoff else 1,
                force_key=bool(follower and follower.wants_key_frame),
                last=following is None,
            )
            if budget:
                budget.spend(frame)
            if follower:
                follower.note(frame)
            yield frame

    def _try(self, schedule: Schedule, pictures: Sequence[Picture]) -> list[CodedFrame]:
        bare = changed(self.scenario, {"parity.code": "none"})
        coder = Coder(bare, self.source.format, schedule, self._first)
        return [coder.code(picture, picture, bare.sender.qp or _TRIAL_QP) for picture in pictures]

    def _plan_parity(self, opening: Sequence[Picture]) -> None:
        video = self.source.format
        if self._kbps:
            per_frame = self._kbps * 1000 / 8 / float(video.fps)
        else:
            per_frame = median(frame.wire_bytes for frame in self._try(self.schedule, opening))
        self.scenario = with_parity(self.scenario, video, per_frame)
        if self.choice:
            self._situation = plan.situation(self.scenario, video, per_frame, opening)
            belief = configured(self.scenario.channel)
            best = model.best(self._situation, belief)
            self.scenario = changed(self.scenario, plan.keys_for(best))
            self.choice["damaged_share"] = best.damaged_share

    def _affordable(self, kbps: float, marked: Sequence[CodedFrame]) -> int:
        """The shortest interval between marks that keeps them within their share."""
        extra = mean(f.wire_bytes for f in marked) - mean(f.wire_bytes for f in self._trial)
        every = max(1, math.ceil(extra * 8 * self.source.format.fps / (_MARK_SHARE * kbps * 1000)))
        # An odd interval lets two descriptions take turns.
        return every | 1 if self.schedule.descriptions == 2 else every

    def _budget(self, kbps: float, coder: Coder) -> Budget:
        fps, frames = float(self.source.format.fps), self.source.expected_frames
        # The scheme's name is left out of it, so that schemes with like parts code alike.
        keys = announced(
            changed(resolve({}), flatten(self.scenario.model_dump()) | {"scheme": "plain"})
        )
        like = self.session.model_copy(update={"keys": keys, "nonce": bytes(4)})
        heartbeat = rtp.wire_bytes(messages.pack(like))
        # The greeting and the end messages come to about two and a half heartbeats.
        signalling = heartbeat * (1 / (HEARTBEAT_S * fps) + 2.5 / frames)
        per_frame = kbps * 1000 / 8 / fps - signalling
        if self.scenario.parity.code == "sliding":
            per_frame /= 1 + TAIL_FRAMES * (self.scenario.parity.share or 0) / frames
        bucket = None
        if peak_kbps := self.scenario.sender.peak_kbps:
            rate = peak_kbps * 1000 / 8
            wait_s = max(_PEAK_WAIT_SHARE * self.scenario.receiver.delay_ms / 1000, 1 / fps)
            bucket = Bucket(drain=rate / fps, depth=rate * wait_s)
        return Budget(
            self.schedule,
            self._trial,
            bytes_per_frame=per_frame,
            fps=fps,
            frames=frames,
            overhead=coder.overhead,
            bucket=bucket,
        )

    def _pace(self, still: CodedFrame) -> tuple[int, int]:
        """A still's one frame lasts as long as it takes to send."""
        seconds = len(still.datagrams) / _STILL_PACKETS_PER_S
        if kbps := self.scenario.sender.wire_kbps:
            seconds = still.wire_bytes * 8 / 1000 / kbps
        fps = Fraction(1000, min(max(round(seconds * 1000), 40), 100_000))
        return fps.numerator, fps.denominator
