"""The numbering and the header extension of one SSRC's packets."""

import copy
from collections.abc import Sequence
from fractions import Fraction
from random import Random
from typing import Self

from ...common.codecs.base import Slice
from ...common.wire import rtp
from ..interface import Role


class RtpStream:
    """Numbers the packets of one SSRC. `Packetizer` has one for each description, and a `companion`
    for each other kind."""

    def __init__(self, fps: Fraction, seed: int, description: int, payload_type: int) -> None:
        random = Random(f"{seed} description {description}")
        self.ssrc = random.getrandbits(32)
        self.sequence = random.randrange(rtp.SEQUENCE_SPAN)
        self.first_timestamp = random.randrange(rtp.TIMESTAMP_SPAN)
        self._ticks_per_frame = rtp.CLOCK_HZ / fps
        self._description = description
        self._payload_type = payload_type
        self._kind = rtp.MEDIA

    def companion(self, kind: int) -> Self:
        """Return a stream for the packets of another kind that go with this description's."""
        other = copy.copy(self)
        other.ssrc = rtp.companion_ssrc(self.ssrc, kind)
        other._kind = kind
        other._payload_type = rtp.BLOCKS_PAYLOAD_TYPE + kind
        return other

    def packetize(
        self,
        frame: int,
        role: Role,
        payloads: Sequence[Slice],
        priority: int | None = None,
        *,
        shown_after: int = 0,
        referenced: bool = False,
    ) -> list[rtp.Packet]:
        if not payloads:
            return []
        timestamp = self.first_timestamp + round((frame + shown_after) * self._ticks_per_frame)
        packets = []
        for index, (first_block, blocks, payload) in enumerate(payloads):
            extension = rtp.Extension(
                priority_byte=priority or role.priority_byte,
                frame=frame,
                path=self._description,
                first_block=first_block,
                blocks=blocks,
                key=role.key,
                marked=role.marked,
                kind=self._kind,
                referenced=referenced,
            )
            packet = rtp.Packet(
                ssrc=self.ssrc,
                sequence=self.sequence + index,
                timestamp=timestamp,
                last_of_frame=index == len(payloads) - 1,
                extension=extension,
                payload=payload,
                payload_type=self._payload_type,
            )
            packets.append(packet)
        self.sequence += len(payloads)
        return packets
