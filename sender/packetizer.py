"""One description's slices as labelled RTP packets."""

from collections.abc import Sequence
from random import Random

from ..common.picture import VideoFormat
from ..common.wire import h264, payload, rtp
from .schedule import Role

_PARAMETER_SETS_EVERY_S = 1


class Packetizer:
    def __init__(
        self,
        video: VideoFormat,
        description: int,
        parameter_sets: Sequence[bytes],
        packet_bytes: int,
        seed: int,
    ) -> None:
        random = Random(f"{seed} description {description}")
        self.ssrc = random.getrandbits(32)
        self._sequence = random.randrange(rtp.SEQUENCE_SPAN)
        self._first_timestamp = random.randrange(rtp.TIMESTAMP_SPAN)
        self._video = video
        self._description = description
        self._parameter_sets = parameter_sets
        self._parameter_sets_due = 0
        self._limit = packet_bytes - rtp.HEADER_BYTES

    def packetize(self, frame: int, role: Role, slices: Sequence[bytes]) -> list[bytes]:
        rows, columns = self._video.macroblocks
        starts = [*map(h264.first_macroblock, slices), rows * columns]
        pieces = [
            (first, end - first, part)
            for nal, first, end in zip(slices, starts[:-1], starts[1:], strict=True)
            for part in payload.fragment(nal, self._limit)
        ]
        # Our receiver has the parameter sets from the session message; these are for others.
        if role.key and frame >= self._parameter_sets_due:
            self._parameter_sets_due = frame + round(_PARAMETER_SETS_EVERY_S * self._video.fps)
            together = payload.aggregate([*self._parameter_sets, slices[0][: self._limit]])
            if len(together) <= self._limit:
                pieces[0] = (0, starts[1], together)
            else:
                pieces.insert(0, (0, 0, payload.aggregate(self._parameter_sets)))

        timestamp = self._first_timestamp + round(frame * rtp.CLOCK_HZ / self._video.fps)
        datagrams = []
        for index, (first, count, part) in enumerate(pieces):
            label = rtp.Label(
                role.priority_byte, frame, self._description, first, count, role.key, role.marked
            )
            last = index == len(pieces) - 1
            packet = rtp.Packet(self.ssrc, self._sequence + index, timestamp, last, label, part)
            datagrams.append(packet.pack())
        self._sequence += len(pieces)
        return datagrams
