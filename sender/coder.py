"""The sender's pixel work: mark, split, encode and packetize, a frame at a time."""

from typing import NamedTuple

from ..common.marks import MARKS
from ..common.picture import Picture, VideoFormat
from ..common.settings import Scenario
from ..common.wire import rtp
from ..common.wire.messages import MarkLayout, Session
from .encoder import Encoder
from .packetizer import Packetizer
from .schedule import Role, Schedule


class CodedFrame(NamedTuple):
    number: int
    role: Role
    qp: int
    datagrams: list[bytes]

    @property
    def wire_bytes(self) -> int:
        return sum(map(rtp.wire_bytes, self.datagrams))


class Coder:
    def __init__(self, scenario: Scenario, video: VideoFormat, schedule: Schedule) -> None:
        self._scenario = scenario
        self._video = video
        self._schedule = schedule
        self._next = 0
        self._previous: Picture | None = None

        packet_bytes = scenario.sender.packet_bytes
        self._encoders = [
            Encoder(video, packet_bytes - rtp.HEADER_BYTES) for _ in range(schedule.descriptions)
        ]
        self._packetizers = [
            Packetizer(video, description, encoder.parameter_sets, packet_bytes, scenario.seed)
            for description, encoder in enumerate(self._encoders)
        ]
        self._layout = self.mark = None
        if schedule.mark_every:
            mark = scenario.mark
            self._layout = MarkLayout(kind=mark.kind, level=mark.level, carries=mark.carries)
            self.mark = MARKS[mark.kind](self._layout, mark.key, video.width, video.height)

    def session(self, expected_frames: int) -> Session:
        video = self._video
        return Session(
            scheme=self._scenario.scheme,
            width=video.width,
            height=video.height,
            fps=(video.fps.numerator, video.fps.denominator),
            matrix=video.matrix,
            ssrcs=tuple(packetizer.ssrc for packetizer in self._packetizers),
            parameter_sets=self._encoders[0].parameter_sets,
            expected_frames=expected_frames,
            mark=self._layout,
        )

    def code(self, picture: Picture, qp: int) -> CodedFrame:
        number, self._next = self._next, self._next + 1
        role = self._schedule.role(number)
        previous, self._previous = self._previous, picture
        if role.marked and self.mark:
            settings = self._scenario.mark
            subject = previous if previous and settings.carries == "previous" else picture
            alpha = settings.alpha or self.mark.alpha_for(qp)
            marked = self.mark.embed(picture.y, self.mark.marker(subject.y), number, alpha)
            picture = picture.with_luma(marked)
        description = number % len(self._encoders)
        slices = self._encoders[description].encode(picture, qp=qp, key=role.key)
        datagrams = self._packetizers[description].packetize(number, role, slices)
        return CodedFrame(number, role, qp, datagrams)
