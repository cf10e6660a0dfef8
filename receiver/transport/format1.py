"""Format 1's feedback. This file exists only so that runs stored in format 1 can be repeated.

A sender with `sender.causal = false` gets a `FrameReport` message for each frame shown, in place of
RTCP; `sender/format1.py` reads them. Only `own_stream._feedback_for` knows of this file. Its
constants are format 1's, and a change to one changes the figures of those runs.
"""

from collections import defaultdict

from ...common.wire import messages, rtp
from ..interface import Progress
from .feedback import FeedbackSender
from .peer import Peer

_PATIENCE_S = 0.5  # for a late repair, before a key frame is the better cure
_MAX_REPORTED = 600  # packets of a frame; what fits a message


class FrameReports(FeedbackSender):
    """A report lists the frame before's packets, since this one's FEC may still be on its way."""

    def __init__(self, peer: Peer, interval_s: float, *, lists_packets: bool) -> None:
        self._peer = peer
        self._interval_s = interval_s
        self._lists_packets = lists_packets
        self._damaged_frames = 0  # in a row
        self._next_frame = 0
        self._came: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)  # by frame

    def on_taken(self, frame: int, packet: rtp.Packet) -> None:
        if self._lists_packets and frame >= self._next_frame - 1:
            self._came[frame].append((packet.ssrc, packet.sequence))

    def on_shown(self, now: float, shown: Progress) -> None:
        self._damaged_frames = 0 if shown.intact else self._damaged_frames + 1
        self._next_frame = shown.frame + 1
        patience_s = _PATIENCE_S if shown.repair_pending else 0.0
        report = messages.FrameReport(
            frame=shown.frame,
            mark_errors=shown.watermark_errors,
            came=tuple(self._came.pop(shown.frame - 1, ())[:_MAX_REPORTED]),
            beyond_repair=self._damaged_frames * self._interval_s > patience_s,
        )
        self._peer.send(report)
