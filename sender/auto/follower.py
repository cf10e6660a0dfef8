"""`auto` with `sender.causal = false`: FEC alone, chosen again as reports on each frame come."""

import math
from collections import deque

from ...common.wire import rtp
from ...common.wire.messages import FrameReport
from ..transport.feedback import Control, Reports, Steering
from ..transport.packetizer import PacketizedFrame
from . import model
from .channel import Belief, counted

_MEMORY_S = 3.0  # of reports
_REPLAN_S = 0.25
_MIN_BELIEVED_LOSS = 0.002


class Follower(Control):
    """Keeps the protection in step with the losses that the receiver reports."""

    def __init__(self, situation: model.Situation, belief: Belief, reports: Reports) -> None:
        super().__init__(reports)
        self._situation = situation
        self._keep = math.exp(-1 / (_MEMORY_S * situation.fps))
        self._sent: deque[tuple[int, list[rtp.Packet]]] = deque(maxlen=4 * reports.lag_frames + 100)
        # The configured channel counts as a memory's worth of reports, and fades like them.
        self._packets = _MEMORY_S * situation.fps * situation.bytes_per_frame / 800
        self._lost = self._packets * belief.loss
        self._bursts = self._lost / belief.burst
        self._recent: deque[tuple[int, int, int]] = deque(maxlen=max(round(2 * situation.fps), 16))
        self._was_lost = [False, False]
        self._planned_for = belief
        self._chosen = model.best(situation, belief)
        self._key_frame_at = 0
        self._wants_key = False

    def steer(self, frame: int, last: PacketizedFrame | None) -> Steering:
        if last:
            self._sent.append((frame - 1, list(map(rtp.Packet.parse, last.datagrams))))
            if last.coded.role.key:
                self._key_frame_at, self._wants_key = frame - 1, False
        for report in self.reports.due(frame):
            self._heed(report)
        new = self._protection(frame)
        return Steering(self._wants_key, fec=new and (new.share, new.packet_bytes))

    def _heed(self, report: FrameReport) -> None:
        self._wants_key |= report.beyond_repair and report.frame >= self._key_frame_at
        packets = next((packets for n, packets in self._sent if n == report.frame - 1), [])
        came, lost, bursts = set(report.came), 0, 0
        for path in (0, 1):
            on_path = [p for p in packets if p.extension and p.extension.path == path]
            drops = [
                self._was_lost[path],
                *((p.ssrc, p.sequence % rtp.SEQUENCE_SPAN) not in came for p in on_path),
            ]
            more, runs = counted(drops)
            lost, bursts = lost + more - drops[0], bursts + runs - drops[0]
            self._was_lost[path] = drops[-1]
        self._packets = self._keep * self._packets + len(packets)
        self._lost, self._bursts = (
            self._keep * self._lost + lost,
            self._keep * self._bursts + bursts,
        )
        self._recent.append((len(packets), lost, bursts))
        self._notice_a_jump()

    def _protection(self, frame: int) -> model.Protection | None:
        """A new choice, when one is due."""
        if frame % max(round(_REPLAN_S * self._situation.fps), 1):
            return None
        loss = self._lost / max(self._packets, 1)
        # Too little FEC costs far more than too much, so it leans towards the worse.
        loss *= 1 + 0.5 / math.sqrt(self._bursts + 1)
        belief = Belief.of(loss * (loss > _MIN_BELIEVED_LOSS), self._lost / max(self._bursts, 0.5))
        old = self._planned_for
        if all(abs(new - was) <= 0.1 * was for new, was in zip(belief, old, strict=True)):
            return None
        self._planned_for = belief
        self._chosen = model.nearby_best(self._situation, belief, self._chosen)
        return self._chosen

    def _notice_a_jump(self) -> None:
        """Forget older reports that cannot explain the last half second, or two seconds."""
        rate, burst, _ = self._planned_for
        recent = list(self._recent)
        for span in (len(recent) // 4, len(recent)):
            packets, lost, bursts = map(sum, zip(*recent[-span:], strict=True))
            spread = math.sqrt((packets * rate + 0.25) * (2 * burst - 1))
            if not -3 * spread < lost - packets * rate < 4 * spread:
                self._packets, self._lost, self._bursts = packets, lost, bursts
                return
