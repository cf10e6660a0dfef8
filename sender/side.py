"""The side stream: the video again at half size and top priority, within a share of the bytes."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from ..common.picture import Picture, VideoFormat
from ..common.settings import Scenario
from ..common.wire import rtp
from .encoder import Encoder
from .packetizer import Packetizer, SliceCutter
from .schedule import Role, Schedule

_FIRST_OFFSET = 6.0  # above the main stream's quantiser
_MIN_OFFSET, _MAX_OFFSET = -6.0, 24.0


class SideCoder:
    def __init__(
        self, scenario: Scenario, video: VideoFormat, limit: int, packetizer: Packetizer
    ) -> None:
        self._video = video.halved()
        self._encoder = Encoder(self._video, limit)
        self.parameter_sets = self._encoder.parameter_sets
        self._cutter = SliceCutter(self._video, self.parameter_sets, limit)
        self._packetizer = packetizer
        self._schedule = Schedule(1, scenario.sender.gop)
        self._share = scenario.sender.side_share
        self._offset = _FIRST_OFFSET
        self._side_bytes = self._all_bytes = 0.0  # of late

    def code(self, frame: int, picture: Picture, main_qp: int) -> list[rtp.Packet]:
        large = picture.padded(2 * self._video.width, 2 * self._video.height)
        small = (
            cv2.resize(p, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for p in large.planes
        )
        key, qp = self._schedule.role(frame).key, min(max(round(main_qp + self._offset), 1), 51)
        slices = self._encoder.encode(
            Picture(tuple(np.asarray(p, np.uint8) for p in small)), qp=qp, key=key
        )
        packets = self._packetizer.packetize(frame, Role(key), self._cutter.cut(frame, key, slices))
        return [
            replace(p, label=p.label and p.label._replace(priority_byte=rtp.PRIORITY_KEY))
            for p in packets
        ]

    def balance(self, own: Sequence[rtp.Packet], main: Sequence[rtp.Packet]) -> None:
        """Nudge the quantiser towards the share, given what a frame took in each stream."""
        side, rest = (sum(rtp.wire_bytes(p.pack()) for p in each) for each in (own, main))
        self._side_bytes = 0.9 * self._side_bytes + side
        self._all_bytes = 0.9 * self._all_bytes + side + rest
        excess = np.log2(self._side_bytes / (self._share * self._all_bytes))
        self._offset = min(max(self._offset + 0.5 * float(excess), _MIN_OFFSET), _MAX_OFFSET)
