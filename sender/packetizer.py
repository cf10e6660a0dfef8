"""From slices to payloads, and from payloads to labelled RTP packets."""

import copy
from collections.abc import Iterator, Sequence
from itertools import repeat
from random import Random
from typing import Self

from ..common.codecs.base import Piece
from ..common.picture import VideoFormat
from ..common.wire import h264, payload, rtp
from .schedule import Role

_PARAMETER_SETS_EVERY_S = 1


class SliceCutter:
    """One H.264 stream's slices as payloads of at most `limit` bytes."""

    def __init__(self, video: VideoFormat, parameter_sets: Sequence[bytes], limit: int) -> None:
        self._video = video
        self._parameter_sets = parameter_sets
        self._parameter_sets_due = 0
        self.limit = limit

    def cut(self, frame: int, key: bool, slices: Sequence[bytes]) -> list[Piece]:
        rows, columns = self._video.macroblocks
        starts = [*map(h264.first_macroblock, slices), rows * columns]
        pieces = [
            Piece(first, end - first, part)
            for nal, first, end in zip(slices, starts[:-1], starts[1:], strict=True)
            for part in payload.fragment(nal, self.limit)
        ]
        # Our receiver has the parameter sets from the session message; these are for others.
        if key and frame >= self._parameter_sets_due:
            self._parameter_sets_due = frame + round(_PARAMETER_SETS_EVERY_S * self._video.fps)
            together = payload.aggregate([*self._parameter_sets, slices[0][: self.limit]])
            if len(together) <= self.limit and not payload.is_fragment(pieces[0].payload):
                pieces[0] = Piece(0, starts[1], together)
            else:
                pieces.insert(0, Piece(0, 0, payload.aggregate(self._parameter_sets)))
        return pieces


class Packetizer:
    """One SSRC."""

    def __init__(
        self,
        video: VideoFormat,
        seed: int,
        description: int,
        payload_type: int,
        paths: Iterator[int] | None = None,
    ) -> None:
        """Each packet takes the next of `paths`, or else its description's own."""
        random = Random(f"{seed} description {description}")
        self.ssrc = random.getrandbits(32)
        self._sequence = random.randrange(rtp.SEQUENCE_SPAN)
        self._first_timestamp = random.randrange(rtp.TIMESTAMP_SPAN)
        self._fps = video.fps
        self._paths = paths or repeat(description)
        self._payload_type = payload_type
        self._kind = rtp.MEDIA

    def companion(self, kind: int) -> Self:
        """For packets of another kind that go with this description's."""
        other = copy.copy(self)
        other.ssrc, other._kind = rtp.companion_ssrc(self.ssrc, kind), kind
        other._payload_type = rtp.BLOCKS_PAYLOAD_TYPE + kind
        return other

    def packetize(self, frame: int, role: Role, pieces: Sequence[Piece]) -> list[rtp.Packet]:
        timestamp = self._first_timestamp + round(frame * rtp.CLOCK_HZ / self._fps)
        packets = []
        for index, (first, count, part) in enumerate(pieces):
            head = role.priority_byte, frame, next(self._paths)
            label = rtp.Label(*head, first, count, role.key, role.marked, self._kind)
            sequence, last = self._sequence + index, index == len(pieces) - 1
            packet = rtp.Packet(
                self.ssrc, sequence, timestamp, last, label, part, self._payload_type
            )
            packets.append(packet)
        self._sequence += len(pieces)
        return packets
