"""Only to repeat results of format 1: a sender that listens, with `sender.causal = false`.

It codes ahead and speaks no RTCP. The receiver's `transport/format1.py` sends it a `FrameReport` on
each frame shown, and each takes effect a fixed number of frames after its frame. As long as they
come within that many, a live run codes the same stream as an offline one. `auto` then has FEC
alone, which it plans again as the reports come.

`Stream.sender` is the one caller. Stored results pin all of this, constants included.
"""

import math
from collections import deque
from functools import cache
from typing import NamedTuple

from ..common.settings.scenario import Scenario
from ..common.wire import messages, rtp
from . import halves
from .auto.one_way import model
from .auto.one_way.belief import Belief, configured, counted
from .transport.back_channel import NoBackChannel
from .transport.backoff import Backoff
from .transport.core import Sender
from .transport.packetizer import PacketizedFrame
from .transport.parts import Parts
from .transport.policy import Fec, Policy, Steering

_AHEAD_S = 0.18  # of coding; less than usual, so that reports change what is coded soon
_MARGIN_S = 0.25  # in the lag: for coding ahead, and for a busy host
_MAX_UNREAD = 1000  # reports; bounds the memory against a flood

_MEMORY_S = 3.0  # of reports; shorter follows chance, longer is slow to follow the channel
_USUAL_PACKET_BYTES = 800  # turns the budget into a number of packets, for the first belief
_REPLAN_S = 0.25  # a plan takes some milliseconds of the sender's time
_REPLAN_CHANGE = 0.1  # a belief that has moved by a smaller share is not worth a new plan
_MIN_BELIEVED_LOSS = 0.002  # below this, FEC costs more than it saves
# Standard deviations by which the latest losses must be off for older reports to be forgotten.
_FALL_DEVIATIONS = 3
_RISE_DEVIATIONS = 4  # more, as bursts give the count a long upper tail
_MOVES = ((0, 0), (1, 0), (-1, 0), (3, 0), (-3, 0), (0, 1), (0, -1))  # steps of share and of size


def applies(scenario: Scenario) -> bool:
    return scenario.sender.feedback and not scenario.sender.speaks_rtcp


def sender_for(
    scenario: Scenario,
    session: messages.Session,
    target_bytes: float,
    situation: model.Situation | None,
    fps: float,
) -> Sender:
    """`situation` is `auto`'s. Without one, the stream backs off by its watermark."""
    round_trip_ms = scenario.receiver.delay_ms + scenario.channel.delay_ms + scenario.reply.delay_ms
    lag_frames = math.ceil((round_trip_ms / 1000 + _MARGIN_S) * fps) + 1
    if situation:
        belief = configured(scenario.channel)._replace(burst_ms=0)
        policy = _Follower(situation, belief, lag_frames)
    else:
        policy = _Backoff()
    sender = halves.sender_for(
        scenario, session, target_bytes, lambda parts: _FrameReports(parts, policy, lag_frames)
    )
    sender.supply.limit_lead(_AHEAD_S)
    return sender


class _Backoff(Backoff):
    def on_frame_report(self, report: messages.FrameReport) -> None:
        if report.mark_errors is not None:
            self.on_watermark_report(report.frame, report.mark_errors)


class _Tally(NamedTuple):
    packets: float
    lost: float
    bursts: float


class _Follower(Policy):
    """Keeps `auto`'s FEC in step with the losses that the receiver reports."""

    def __init__(self, situation: model.Situation, belief: Belief, lag_frames: int) -> None:
        self._situation = situation
        self._keep = math.exp(-1 / (_MEMORY_S * situation.fps))
        self._sent: deque[tuple[int, list[rtp.Packet]]] = deque(maxlen=4 * lag_frames + 100)
        self._unread: list[messages.FrameReport] = []
        # The configured channel counts as a memory's worth of reports, and fades like them.
        packets = _MEMORY_S * situation.fps * situation.bytes_per_frame / _USUAL_PACKET_BYTES
        lost = packets * belief.loss
        self._tally = _Tally(packets, lost, lost / belief.burst)
        self._recent: deque[_Tally] = deque(maxlen=max(round(2 * situation.fps), 16))  # by frame
        self._was_lost = [False, False]  # the last packet on each path
        self._planned_for = belief
        self._chosen = model.best(situation, belief)
        self._key_frame_at = 0
        self._wants_key = False

    def on_frame_report(self, report: messages.FrameReport) -> None:
        self._unread.append(report)

    def steer(self, frame: int, last: PacketizedFrame | None) -> Steering:
        if last:
            self._sent.append((frame - 1, list(map(rtp.Packet.parse, last.datagrams))))
            if last.coded.role.key:
                self._key_frame_at = frame - 1
                self._wants_key = False
        for report in self._unread:
            self._heed(report)
        self._unread.clear()
        return Steering(key=self._wants_key, fec=self._new_fec(frame))

    def _heed(self, report: messages.FrameReport) -> None:
        if report.beyond_repair and report.frame >= self._key_frame_at:
            self._wants_key = True
        new = self._tally_of(report)
        self._tally = _Tally(
            packets=self._keep * self._tally.packets + new.packets,
            lost=self._keep * self._tally.lost + new.lost,
            bursts=self._keep * self._tally.bursts + new.bursts,
        )
        self._recent.append(new)
        self._notice_a_jump()

    def _tally_of(self, report: messages.FrameReport) -> _Tally:
        """A report lists the packets of the frame before its own."""
        packets = next((packets for n, packets in self._sent if n == report.frame - 1), [])
        came = set(report.came)
        lost = bursts = 0
        for path in (0, 1):
            on_path = [p for p in packets if p.extension and p.extension.path == path]
            drops = [(p.ssrc, p.sequence % rtp.SEQUENCE_SPAN) not in came for p in on_path]
            losses = counted(drops, was_lost=self._was_lost[path])
            lost += losses.packets
            bursts += losses.bursts
            if drops:
                self._was_lost[path] = drops[-1]
        return _Tally(len(packets), lost, bursts)

    def _notice_a_jump(self) -> None:
        """Forget older reports that cannot explain the last half second, or two seconds."""
        loss, burst = self._planned_for.loss, self._planned_for.burst
        recent = list(self._recent)
        for span in (len(recent) // 4, len(recent)):
            tally = _Tally(*map(sum, zip(*recent[-span:], strict=True)))
            spread = math.sqrt((tally.packets * loss + 0.25) * (2 * burst - 1))
            excess = tally.lost - tally.packets * loss
            if not -_FALL_DEVIATIONS * spread < excess < _RISE_DEVIATIONS * spread:
                self._tally = tally
                return

    def _new_fec(self, frame: int) -> Fec | None:
        """A new choice, when one is due."""
        if frame % max(round(_REPLAN_S * self._situation.fps), 1):
            return None
        tally = self._tally
        loss = tally.lost / max(tally.packets, 1)
        # Too little FEC costs far more than too much, so it leans towards the worse.
        loss *= 1 + 0.5 / math.sqrt(tally.bursts + 1)
        if loss <= _MIN_BELIEVED_LOSS:
            loss = 0.0
        belief = Belief.of(loss, tally.lost / max(tally.bursts, 0.5))
        changes = zip(belief, self._planned_for, strict=True)
        if all(abs(new - old) <= _REPLAN_CHANGE * old for new, old in changes):
            return None
        self._planned_for = belief
        self._chosen = _nearby_best(self._situation, belief, self._chosen)
        return Fec(self._chosen.share, self._chosen.packet_bytes)


def _nearby_best(
    situation: model.Situation, belief: Belief, start: model.Protection
) -> model.Protection:
    """As `model.best`, by going downhill from an earlier choice: quick enough for mid-stream."""
    if belief.loss == 0:
        return model.best(situation, belief)
    sizes = model.packet_sizes(situation)
    most_steps = round(model.MAX_SHARE / model.SHARE_STEP)

    @cache
    def judged(steps: int, size: int) -> model.Protection:
        return model.judge(situation, belief, round(steps * model.SHARE_STEP, 2), sizes[size])

    # Below about one and a half times the loss, all shares fail alike and there is no slope.
    steps = min(math.ceil(max(start.share, 1.5 * belief.loss) / model.SHARE_STEP), most_steps)
    size = sizes.index(start.packet_bytes)
    while True:
        near = [
            (steps + more, size + larger)
            for more, larger in _MOVES
            if 0 < steps + more <= most_steps and 0 <= size + larger < len(sizes)
        ]
        lowest = min(near, key=lambda place: judged(*place).cost_db)
        if lowest == (steps, size):
            return judged(steps, size)
        steps, size = lowest


class _FrameReports(NoBackChannel):
    """Hands each report to the policy `lag_frames` after its frame."""

    listens = True

    def __init__(self, parts: Parts, policy: _Follower | _Backoff, lag_frames: int) -> None:
        super().__init__(parts)
        self._policy = policy
        self._lag_frames = lag_frames
        self._heard: deque[messages.FrameReport] = deque(maxlen=_MAX_UNREAD)

    def hear(self, now: float, datagram: bytes) -> None:
        message = messages.parse(datagram)
        if isinstance(message, messages.FrameReport):
            self._heard.append(message)

    def steer(self, frame: int, last: PacketizedFrame | None) -> Steering:
        while self._heard and self._heard[0].frame + self._lag_frames <= frame:
            self._policy.on_frame_report(self._heard.popleft())
        return self._policy.steer(frame, last)
