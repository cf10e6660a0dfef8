"""What the receiver tells a sender that listens."""

from collections import defaultdict

from ...common.wire import messages, rtp
from ..interface import Progress

_PATIENCE_S = 0.5  # for a late repair, before a key frame is the better cure
_MAX_REPORTED = 600  # packets of a frame; what fits a message


class FrameReports:
    def __init__(self, interval_s: float, *, lists_packets: bool) -> None:
        self._interval_s, self._lists_packets = interval_s, lists_packets
        self._damaged_for = self._next = 0  # frames
        self._came: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def note(self, frame: int, packet: rtp.Packet) -> None:
        if self._lists_packets and frame >= self._next - 1:
            self._came[frame].append((packet.ssrc, packet.sequence))

    def report_on(self, shown: Progress) -> messages.FrameReport:
        """It lists the frame before's packets, since this one's FEC may still be on its way."""
        self._damaged_for, self._next = (
            0 if shown.intact else self._damaged_for + 1,
            shown.frame + 1,
        )
        return messages.FrameReport(
            frame=shown.frame,
            mark_errors=shown.watermark_errors,
            came=tuple(self._came.pop(shown.frame - 1, ())[:_MAX_REPORTED]),
            beyond_repair=self._damaged_for * self._interval_s > _PATIENCE_S * shown.repair_pending,
        )
