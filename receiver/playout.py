"""One stream at the receiver: where its packets go, and how its frames are made."""

from collections import defaultdict
from functools import partial

from ..common.errors import Malformed
from ..common.picture import VideoFormat
from ..common.settings import Scenario
from ..common.wire import messages, rtp
from . import early
from .late_repair import LateRepair
from .mender import Mender, Shown, frames_ahead, reads_later_frames
from .recovery import Recovery
from .reorder import ReorderBuffer
from .side import SideStream

_PATIENCE_S = 0.5  # for a late repair, before a key frame is the better cure
_MAX_REPORTED = 600  # packets of a frame; what fits a message


class Playout:
    def __init__(self, scenario: Scenario, session: messages.Session, video: VideoFormat) -> None:
        self.session = session
        self.video = video
        self.interval_s = float(1 / video.fps)
        # A still's delay starts when it has been sent whole. A sender that hides the next frame
        # has waited for it, which uses up that much of the delay.
        shift_s = (video.still - (scenario.mark.carries == "next")) * self.interval_s
        self.delay_s = max(scenario.receiver.delay_ms / 1000 + shift_s, 0)
        self.next_frame = 0
        self.recovered = 0  # packets that parity brought back
        self.frames_ahead = frames_ahead(scenario, video)
        late_repair = scenario.receiver.late_repair and scenario.sender.codec == "h264"
        plain = scenario.parity.code == "none" and not session.side_parameter_sets
        may_be_early = plain and not (late_repair or reads_later_frames(scenario))
        history = early.HISTORY if may_be_early else 0
        if late_repair:  # a packet can come back for as long as parity covers it, and then some
            history = round(1.5 * scenario.parity.window_ms / 1000 * video.fps) + 2
        self.buffer = ReorderBuffer(video.grid(scenario.sender.block_side), history)
        self._recovery = Recovery(scenario.parity) if scenario.parity.code != "none" else None
        self._side = None
        if session.side_parameter_sets:
            self._side = SideStream(session.side_parameter_sets, video, history + 1)
        new_mender = partial(Mender, scenario, session, video, self.buffer, self._side)
        self._early = early.EarlyMender(new_mender(), self.buffer) if may_be_early else None
        self.mender = self._early or (
            LateRepair(new_mender, self.buffer, video) if late_repair else new_mender()
        )
        self._reporting = scenario.sender.feedback
        self._damaged_for = 0  # frames
        self._came: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    @property
    def closed(self) -> int:
        """Packets of the frames before this one are late."""
        return self._early.closed if self._early else self.buffer.next_frame

    def skip_to(self, frame: int) -> None:
        """Before the first frame is shown."""
        self.next_frame = self.buffer.next_frame = frame
        if self._side:
            self._side.buffer.next_frame = frame

    def frame_of(self, packet: rtp.Packet) -> tuple[int, rtp.Label]:
        """Raises Malformed for a packet that is not this stream's."""
        label, ssrcs = packet.label, self.session.ssrcs
        if label is None:
            raise Malformed("a packet without a label")
        frame = rtp.unwrap(label.frame, self.next_frame, rtp.FRAME_SPAN)
        own = ssrcs[frame % len(ssrcs) if label.kind == rtp.MEDIA else 0]
        if frame < 0 or packet.ssrc != rtp.companion_ssrc(own, label.kind):
            raise Malformed("another session")
        return frame, label

    def add(self, frame: int, packet: rtp.Packet, label: rtp.Label, datagram: bytes) -> None:
        if self._recovery:
            self._recovery.hold(frame, packet, datagram)
        if label.kind != rtp.PARITY:
            self._file(frame, packet, label)
        if self._early:
            self._early.note(frame, self.next_frame)
        if self._reporting and frame >= self.next_frame - 1:
            self._came[frame].append((packet.ssrc, packet.sequence))

    def recover(self) -> None:
        """Use the parity that the next frame may count on."""
        if self._recovery is None:
            return
        for packet in self._recovery.release(self.next_frame + self.frames_ahead):
            try:
                frame, label = self.frame_of(packet)
                self._file(frame, packet, label)
            except Malformed:  # it was built from a packet with bit errors
                continue
            self.recovered += 1

    def show_next(self) -> Shown:
        frame, self.next_frame = self.next_frame, self.next_frame + 1
        if self._side:
            self._side.advance(frame)
        return self.mender.show(frame)

    def report_on(self, shown: Shown) -> messages.Feedback | None:
        """It lists the frame before's packets, since this one's parity may still be on its way."""
        if not self._reporting:
            return None
        self._damaged_for = 0 if shown.intact else self._damaged_for + 1
        came = tuple(self._came.pop(shown.frame - 1, ())[:_MAX_REPORTED])
        return messages.Feedback(
            frame=shown.frame,
            mark_errors=shown.reading.error_rate if shown.reading else None,
            came=came if self._recovery else (),
            beyond_repair=self._damaged_for * self.interval_s > _PATIENCE_S * self.mender.hopeful,
        )

    def _file(self, frame: int, packet: rtp.Packet, label: rtp.Label) -> None:
        if label.kind != rtp.SIDE:
            self.buffer.add(frame, packet, label)
        elif self._side:
            self._side.buffer.add(frame, packet, label)
