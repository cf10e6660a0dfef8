"""The sender's pixel work: mark, split, encode and packetize, a frame at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from ..common.codecs import BLOCK_CODECS
from ..common.codecs.base import Piece
from ..common.marks import MARKS
from ..common.picture import Picture, VideoFormat
from ..common.settings import Scenario, announced
from ..common.wire import rtp
from ..common.wire.messages import Session
from .encoder import Encoder
from .packetizer import Packetizer, SliceCutter
from .schedule import Role, Schedule


class CodedFrame(NamedTuple):
    number: int
    role: Role
    qp: int | None
    datagrams: list[bytes]

    @property
    def wire_bytes(self) -> int:
        return sum(map(rtp.wire_bytes, self.datagrams))


def with_subjects(pictures: Iterable[Picture], carries: str) -> Iterator[tuple[Picture, Picture]]:
    """Each picture, with the one whose marker it would carry. At the ends that is itself."""
    pictures = iter(pictures)
    if carries == "self":
        yield from ((picture, picture) for picture in pictures)
    elif first := next(pictures, None):
        if carries == "previous":
            yield from ((now, before) for before, now in pairwise(chain([first] * 2, pictures)))
        else:
            yield from ((a, b or a) for a, b in pairwise(chain([first], pictures, [None])) if a)


class Coder:
    def __init__(
        self, scenario: Scenario, video: VideoFormat, schedule: Schedule, first: Picture
    ) -> None:
        self._scenario = scenario
        self._video = video
        self._schedule = schedule
        self._next = 0
        self._mark = MARKS[scenario.mark.kind](scenario, video) if schedule.mark_every else None

        descriptions = range(schedule.descriptions)
        limit = scenario.sender.packet_bytes - rtp.HEADER_BYTES
        self._block_codec = None
        if scenario.sender.codec == "h264":
            self._encoders = [
                Encoder(video, limit, scenario.sender.refresh_frames) for _ in descriptions
            ]
            self._parameter_sets = self._encoders[0].parameter_sets
            self._cutters = [SliceCutter(video, self._parameter_sets, limit) for _ in descriptions]
        else:
            codec = BLOCK_CODECS[scenario.sender.codec or ""]
            self._parameter_sets = codec.parameter_sets(scenario, first)
            self._block_codec = codec(scenario, video, self._parameter_sets)
        payload_type = rtp.BLOCKS_PAYLOAD_TYPE if self._block_codec else rtp.PAYLOAD_TYPE
        self._media = [Packetizer(video, scenario.seed, d, payload_type) for d in descriptions]
        self._side = self._media[0].companion(rtp.MARKER)

    def session(self, expected_frames: int) -> Session:
        video = self._video
        return Session(
            width=video.width,
            height=video.height,
            fps=(video.fps.numerator, video.fps.denominator),
            matrix=video.matrix,
            layout=video.layout,
            still=video.still,
            ssrcs=tuple(packetizer.ssrc for packetizer in self._media),
            parameter_sets=self._parameter_sets,
            expected_frames=expected_frames,
            keys=announced(self._scenario),
        )

    def code(
        self, picture: Picture, subject: Picture, qp: int | None, *, copies: int = 1
    ) -> CodedFrame:
        """`subject` is what a mark would hide. A block codec can send `copies` of each payload,
        and with none the frame is left out."""
        number, self._next = self._next, self._next + 1
        role = self._schedule.role(number)
        if copies == 0:
            return CodedFrame(number, Role(), None, [])
        datagrams = []
        if role.marked and self._mark:
            picture, side = self._mark.embed(picture, subject, number, qp)
            pieces = [Piece(index, 1, payload) for index, payload in enumerate(side)]
            datagrams += self._side.packetize(number, role, pieces)

        description = number % len(self._media)
        if self._block_codec:
            pieces = self._block_codec.encode(picture)
            pieces = [piece._replace(payload=piece.payload * copies) for piece in pieces]
        else:
            assert qp
            slices = self._encoders[description].encode(picture, qp=qp, key=role.key)
            pieces = self._cutters[description].cut(number, role.key, slices)
        datagrams += self._media[description].packetize(number, role, pieces)
        return CodedFrame(number, role, qp, datagrams)
