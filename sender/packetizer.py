"""From slices to payloads, and from payloads to labelled RTP packets."""

import copy
from collections.abc import Sequence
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
        self._limit = limit

    def cut(self, frame: int, key: bool, slices: Sequence[bytes]) -> list[Piece]:
        rows, columns = self._video.macroblocks
        starts = [*map(h264.first_macroblock, slices), rows * columns]
        pieces = [
            Piece(first, end - first, part)
            for nal, first, end in zip(slices, starts[:-1], starts[1:], strict=True)
            for part in payload.fragment(nal, self._limit)
        ]
        # Our receiver has the parameter sets from the session message; these are for others.
        if key and frame >= self._parameter_sets_due:
            self._parameter_sets_due = frame + round(_PARAMETER_SETS_EVERY_S * self._video.fps)
            together = payload.aggregate([*self._parameter_sets, slices[0][: self._limit]])
            if len(together) <= self._limit:
                pieces[0] = Piece(0, starts[1], together)
            else:
                pieces.insert(0, Piece(0, 0, payload.aggregate(self._parameter_sets)))
        return pieces


class Packetizer:
    """One SSRC."""

    def __init__(self, video: VideoFormat, seed: int, description: int, payload_type: int) -> None:
        random = Random(f"{seed} description {description}")
        self.ssrc = random.getrandbits(32)
        self._sequence = random.randrange(rtp.SEQUENCE_SPAN)
        self._first_timestamp = random.randrange(rtp.TIMESTAMP_SPAN)
        self._fps = video.fps
        self._description = description
        self._payload_type = payload_type
        self._kind = rtp.MEDIA

    def companion(self, kind: int) -> Self:
        """For packets of another kind that go with this description's."""
        other = copy.copy(self)
        other.ssrc, other._kind = rtp.companion_ssrc(self.ssrc, kind), kind
        other._payload_type = rtp.BLOCKS_PAYLOAD_TYPE + kind
        return other

    def packetize(self, frame: int, role: Role, pieces: Sequence[Piece]) -> list[bytes]:
        timestamp = self._first_timestamp + round(frame * rtp.CLOCK_HZ / self._fps)
        head = role.priority_byte, frame, self._description
        datagrams = []
        for index, (first, count, part) in enumerate(pieces):
            label = rtp.Label(*head, first, count, role.key, role.marked, self._kind)
            sequence, last = self._sequence + index, index == len(pieces) - 1
            packet = rtp.Packet(
                self.ssrc, sequence, timestamp, last, label, part, self._payload_type
            )
            datagrams.append(packet.pack())
        self._sequence += len(pieces)
        return datagrams
