"""Choosing a stream's protection before it starts, and again as reports come."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...common.picture import Picture, VideoFormat
from ...common.settings import Scenario
from ...common.timing import timing
from ...common.wire import rtp
from ...common.wire.messages import Feedback
from ..coder import CodedFrame
from . import model
from .channel import Belief, configured, counted

_KEY_FRAME_EVERY_S = 10  # parity keeps the picture whole; these are for late joiners and outages
_LINK_USE, _PEAK_LINK_USE = 0.92, 0.99  # of a slow link, so that its queues stay short
_ONE_SLICE = 100_000_000
_FRAGMENT_ALLOWANCE = rtp.SYMBOL_NUMBER_BYTES + 2
_DB_PER_DOUBLING = 4.0
_MIN_HARM_DB, _MAX_HARM_DB = 4.0, 12.0
_MEMORY_S = 3.0  # of reports
_REPLAN_S = 0.25
_MIN_BELIEVED_LOSS = 0.002

# What `auto` may set in place of the user. A budget that it lowers is not among them.
OVERRIDDEN = (
    *("sender.descriptions", "sender.gop", "sender.slice_bytes", "sender.cut_bytes"),
    *("sender.alternate_paths", "sender.peak_kbps", "parity.code", "parity.share"),
    *("parity.symbol_bytes", "parity.block_frames"),
)


def choose(scenario: Scenario, video: VideoFormat) -> dict[str, Any]:
    """The keys that do not depend on the pictures."""
    channel, sender = scenario.channel, scenario.sender
    protected = configured(channel).loss > 0 or sender.feedback
    keys: dict[str, Any] = {
        "sender.descriptions": 1,
        "sender.gop": round(_KEY_FRAME_EVERY_S * video.fps),
        # Until the packets' size is chosen, whatever an earlier run of this scenario chose:
        "sender.slice_bytes": _ONE_SLICE,
        "sender.cut_bytes": None,
        "sender.alternate_paths": channel.paths == 2,
        "parity.code": "sliding" if protected else "none",
    }
    if channel.rate_kbps:
        link_kbps = min(channel.rate_kbps * channel.paths, 10**6)
        keys["sender.peak_kbps"] = max(
            min(sender.peak_kbps or math.inf, _PEAK_LINK_USE * link_kbps), 1
        )
        if sender.wire_kbps:
            keys["sender.wire_kbps"] = max(min(sender.wire_kbps, _LINK_USE * link_kbps), 1)
    return keys


def keys_for(protection: model.Protection) -> dict[str, Any]:
    """Slices span two packets: each costs bytes, but lets part of a frame be used."""
    slice_bytes = 2 * (protection.packet_bytes - rtp.HEADER_BYTES - _FRAGMENT_ALLOWANCE)
    return {
        "parity.share": protection.share,
        "sender.cut_bytes": protection.packet_bytes,
        "sender.slice_bytes": slice_bytes,
    }


def situation(
    scenario: Scenario, video: VideoFormat, bytes_per_frame: float, opening: Sequence[Picture]
) -> model.Situation:
    fps = float(video.fps)
    lumas = [picture.y[::2, ::2].astype(np.float32) for picture in opening]
    change = np.mean([np.mean((a - b) ** 2) for a, b in pairwise(lumas)] or [0])
    # The more a clip changes from frame to frame, the further concealment falls short.
    harm_db = min(max(3 + 3 * math.log10(1 + change), _MIN_HARM_DB), _MAX_HARM_DB)
    return model.Situation(
        bytes_per_frame=bytes_per_frame,
        fps=fps,
        frames_ahead=timing(scenario.receiver.delay_ms, 1 / fps, hurried=True).frames_ahead,
        window_frames=max(round(scenario.parity.window_ms * fps / 1000), 1),
        max_packet_bytes=scenario.sender.packet_bytes,
        symbol_bytes=scenario.parity.symbol_bytes or 0,
        paths=2 if scenario.sender.alternate_paths and scenario.channel.paths == 2 else 1,
        db_per_doubling=_DB_PER_DOUBLING,
        harm_db=harm_db,
    )


class Follower:
    """Keeps the protection in step with the losses that the receiver reports."""

    def __init__(self, situation: model.Situation, belief: Belief, lag_frames: int) -> None:
        self._situation = situation
        self._keep = math.exp(-1 / (_MEMORY_S * situation.fps))
        self._sent: deque[tuple[int, list[rtp.Packet]]] = deque(maxlen=4 * lag_frames + 100)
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

    def note(self, frame: CodedFrame) -> None:
        self._sent.append((frame.number, [rtp.Packet.parse(data) for data in frame.datagrams]))
        if frame.role.key:
            self._key_frame_at, self._wants_key = frame.number, False

    def heed(self, report: Feedback) -> None:
        self._wants_key |= report.beyond_repair and report.frame >= self._key_frame_at
        packets = next((packets for n, packets in self._sent if n == report.frame - 1), [])
        came, lost, bursts = set(report.came), 0, 0
        for path in (0, 1):
            on_path = [p for p in packets if p.label and p.label.path == path]
            verdicts = [
                self._was_lost[path],
                *((p.ssrc, p.sequence % rtp.SEQUENCE_SPAN) not in came for p in on_path),
            ]
            more, runs = counted(verdicts)
            lost, bursts = lost + more - verdicts[0], bursts + runs - verdicts[0]
            self._was_lost[path] = verdicts[-1]
        self._packets = self._keep * self._packets + len(packets)
        self._lost, self._bursts = (
            self._keep * self._lost + lost,
            self._keep * self._bursts + bursts,
        )
        self._recent.append((len(packets), lost, bursts))
        self._notice_a_jump()

    @property
    def wants_key_frame(self) -> bool:
        return self._wants_key

    def protection(self, frame: int) -> model.Protection | None:
        """A new choice, when one is due."""
        if frame % max(round(_REPLAN_S * self._situation.fps), 1):
            return None
        loss = self._lost / max(self._packets, 1)
        # Too little parity costs far more than too much, so it leans towards the worse.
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
        rate, burst = self._planned_for
        recent = list(self._recent)
        for span in (len(recent) // 4, len(recent)):
            packets, lost, bursts = map(sum, zip(*recent[-span:], strict=True))
            spread = math.sqrt((packets * rate + 0.25) * (2 * burst - 1))
            if not -3 * spread < lost - packets * rate < 4 * spread:
                self._packets, self._lost, self._bursts = packets, lost, bursts
                return
