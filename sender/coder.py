"""The sender's pixel work: mark, split, encode and packetize, a frame at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain, cycle, pairwise
from typing import NamedTuple

from ..common.codecs import BLOCK_CODECS
from ..common.codecs.base import Piece
from ..common.layers import announced
from ..common.marks import MARKS
from ..common.picture import Picture, VideoFormat
from ..common.settings import Scenario
from ..common.wire import rtp
from ..common.wire.messages import Session
from .encoder import Encoder
from .packetizer import Packetizer, SliceCutter
from .protector import Protector
from .schedule import Role, Schedule
from .side import SideCoder


class CodedFrame(NamedTuple):
    number: int
    role: Role
    qp: int | None
    datagrams: list[bytes]
    parity_bytes: int = 0  # on the wire

    @property
    def wire_bytes(self) -> int:
        return sum(map(rtp.wire_bytes, self.datagrams))

    @property
    def media_bytes(self) -> int:
        return self.wire_bytes - self.parity_bytes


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
        sender = scenario.sender
        self._block_codec = None
        self._cutters: list[SliceCutter] = []
        if sender.codec == "h264":
            limit = self._payload_limit(sender.usual_packet_bytes)
            slice_bytes = sender.slice_bytes or limit
            self._encoders = [
                Encoder(video, slice_bytes, sender.refresh_frames, sender.qp) for _ in descriptions
            ]
            self._parameter_sets = self._encoders[0].parameter_sets
            self._cutters = [SliceCutter(video, self._parameter_sets, limit) for _ in descriptions]
        else:
            codec = BLOCK_CODECS[scenario.sender.codec or ""]
            self._parameter_sets = codec.parameter_sets(scenario, first)
            self._block_codec = codec(scenario, video, self._parameter_sets)
        payload_type = rtp.BLOCKS_PAYLOAD_TYPE if self._block_codec else rtp.PAYLOAD_TYPE
        paths = cycle((0, 1)) if sender.alternate_paths else None
        self._media = [
            Packetizer(video, scenario.seed, d, payload_type, paths) for d in descriptions
        ]
        self._marker = self._media[0].companion(rtp.MARKER)
        self._side = None
        if sender.side_share:
            limit = self._payload_limit(sender.usual_packet_bytes)
            self._side = SideCoder(scenario, video, limit, self._media[0].companion(rtp.SIDE))
        self._protector = None
        if scenario.parity.code != "none":
            parity = self._media[0].companion(rtp.PARITY)
            self._protector = Protector(scenario, float(video.fps), parity)

    def overhead(self, role: Role) -> float:
        """Parity bytes for each byte of such a frame."""
        return self._protector.overhead(role) if self._protector else 0.0

    def protect_with(self, share: float, packet_bytes: int) -> None:
        """Change the parity share and the packets' size from the next frame on."""
        assert self._protector
        self._protector.share, self._protector.packet_bytes = share, packet_bytes
        for cutter in self._cutters:
            cutter.limit = self._payload_limit(packet_bytes)

    def _payload_limit(self, packet_bytes: int) -> int:
        return packet_bytes - rtp.header_bytes(self._scenario.parity.code)

    def session(self, expected_frames: int) -> Session:
        video = self._video
        return Session(
            width=video.width,
            height=video.height,
            fps=(video.fps.numerator, video.fps.denominator),
            matrix=video.matrix,
            layout=video.layout,
            still=video.still,
            aspect=(video.aspect.numerator, video.aspect.denominator),
            ssrcs=tuple(packetizer.ssrc for packetizer in self._media),
            parameter_sets=self._parameter_sets,
            side_parameter_sets=self._side.parameter_sets if self._side else (),
            expected_frames=expected_frames,
            keys=announced(self._scenario),
        )

    def code(
        self,
        picture: Picture,
        subject: Picture,
        qp: int | None,
        *,
        copies: int = 1,
        force_key: bool = False,
        last: bool = False,
    ) -> CodedFrame:
        """`subject` is what a mark would hide. A block codec can send `copies` of each payload,
        and with none the frame is left out."""
        number, self._next = self._next, self._next + 1
        role = self._schedule.role(number)
        role = Role(key=True, marked=role.marked) if force_key else role
        if copies == 0:
            return CodedFrame(number, Role(), None, [])
        packets = self._side.code(number, picture, qp or 0) if self._side else []
        side_packets = len(packets)
        if role.marked and self._mark:
            picture, payloads = self._mark.embed(picture, subject, number, qp)
            pieces = [Piece(index, 1, payload) for index, payload in enumerate(payloads)]
            packets += self._marker.packetize(number, role, pieces)

        description = number % len(self._media)
        if self._block_codec:
            pieces = self._block_codec.encode(picture)
            pieces = [piece._replace(payload=piece.payload * copies) for piece in pieces]
        else:
            assert qp
            slices = self._encoders[description].encode(picture, qp=qp, key=role.key)
            pieces = self._cutters[description].cut(number, role.key, slices)
        packets += self._media[description].packetize(number, role, pieces)
        if self._side:
            self._side.balance(packets[:side_packets], packets[side_packets:])

        media = len(packets)
        if self._protector:
            packets = self._protector.protect(number, role, packets, last=last)
        datagrams = [packet.pack() for packet in packets]
        return CodedFrame(number, role, qp, datagrams, sum(map(rtp.wire_bytes, datagrams[media:])))
