"""From a coded frame to its datagrams: RTP packets (RFC 6184), then any FEC."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import cycle
from typing import NamedTuple

from ...common.codecs.base import Slice
from ...common.settings.scenario import ParitySettings, SenderSettings
from ...common.wire import h264, payload, rtp
from ...common.wire.messages import Session
from ..interface import CodedFrame, Cost, Role
from .fec import FecEncoder
from .rtp_stream import RtpStream

_PRIORITIES = (rtp.PRIORITY_KEY, rtp.PRIORITY_MARKED, rtp.PRIORITY_OTHER)


class PacketizedFrame(NamedTuple):
    coded: CodedFrame
    datagrams: list[bytes]
    cost: Cost
    packets: Sequence[rtp.Packet] = ()


class _Fragmenter:
    """One H.264 stream's slices as payloads."""

    def __init__(self, parameter_sets: Sequence[bytes], fps: Fraction) -> None:
        self._sets, self._sets_due, self._frames_per_s = parameter_sets, 0, round(fps)

    def cut(self, frame: int, key: bool, slices: Sequence[Slice], limit: int) -> list[Slice]:
        if not slices:
            return []
        parts = [Slice(a, n, part) for a, n, nal in slices for part in payload.fragment(nal, limit)]
        # Our receiver has the parameter sets from the session. Others get them each second.
        if (key or h264.is_recovery_point(slices[0].payload)) and frame >= self._sets_due:
            self._sets_due = frame + self._frames_per_s
            together = payload.aggregate([*self._sets, slices[0].payload[:limit]])
            if len(together) <= limit and not payload.is_fragment(parts[0].payload):
                parts[0] = slices[0]._replace(payload=together)
            else:
                parts.insert(0, Slice(0, 0, payload.aggregate(self._sets)))
        return parts


class Packetizer:
    """Holds the RTP streams of a session. `Sender` calls it for each frame in turn."""

    def __init__(
        self,
        settings: SenderSettings,
        fec: ParitySettings,
        header_bytes: int,
        session: Session,
        seed: int,
    ) -> None:
        fps, self._is_h264 = Fraction(*session.fps), settings.codec == "h264"
        payload_type = rtp.PAYLOAD_TYPE if self._is_h264 else rtp.BLOCKS_PAYLOAD_TYPE
        paths = cycle((0, 1)) if settings.alternate_paths else None
        self._media = [
            RtpStream(fps, seed, d, payload_type, paths) for d in range(settings.descriptions)
        ]
        self.ssrcs = tuple(stream.ssrc for stream in self._media)
        self.first_sequences = tuple(stream.sequence for stream in self._media)
        self.first_timestamps = tuple(stream.first_timestamp for stream in self._media)
        self._watermark, self._side, repair = map(
            self._media[0].companion, (rtp.WATERMARK, rtp.SIDE_STREAM, rtp.FEC)
        )
        self._fragmenters = [_Fragmenter(session.parameter_sets, fps) for _ in self._media]
        self._side_fragmenter = _Fragmenter(session.side_parameter_sets, fps)
        self._header_bytes = header_bytes
        self.packet_bytes = settings.usual_packet_bytes  # may change between frames
        self._side_limit = self.packet_bytes - self._header_bytes
        self.fec = (
            FecEncoder(fec, float(fps), repair, waits=not settings.retransmit)
            if fec.code != "none"
            else None
        )

    def set_fec(self, share: float, packet_bytes: int) -> None:
        """From the next frame on, if the stream has an FEC code."""
        if self.fec:
            self.fec.share = share
            self.packet_bytes = packet_bytes

    def overhead(self) -> dict[int, float]:
        """FEC bytes for each byte of a frame, by its priority."""
        return self.fec.overhead() if self.fec else dict.fromkeys(_PRIORITIES, 0.0)

    def packetize(self, coded: CodedFrame) -> PacketizedFrame:
        number, role, slices = coded.number, coded.role, coded.slices
        if not slices:
            if self.fec:
                self.fec.skip()
            return PacketizedFrame(coded, [], Cost(0, 0, 0, (0, 0)))
        parts = self._side_fragmenter.cut(
            number, coded.side_stream_key, coded.side_stream, self._side_limit
        )
        side = self._side.packetize(number, Role(coded.side_stream_key), parts, rtp.PRIORITY_KEY)
        parts = [Slice(index, 1, data) for index, data in enumerate(coded.watermark)]
        packets = side + self._watermark.packetize(number, role, parts)
        description, limit = number % len(self._media), self.packet_bytes - self._header_bytes
        if self._is_h264:
            slices = self._fragmenters[description].cut(number, role.key, slices, limit)
        packets += self._media[description].packetize(number, role, slices)
        side_share = (_wire_bytes(side), _wire_bytes(packets)) if side else (0, 0)

        count, overhead = len(packets), 0.0
        if self.fec:
            packets = self.fec.protect(number, role, packets, self.packet_bytes, last=coded.last)
            overhead = self.fec.overhead()[role.priority_byte]
        datagrams = [packet.pack() for packet in packets]
        sizes = list(map(rtp.wire_bytes, datagrams))
        media = sum(sizes[:count])
        cost = Cost(media, media * (1 + overhead), sum(sizes), side_share)
        return PacketizedFrame(coded, datagrams, cost, packets)


def _wire_bytes(packets: Sequence[rtp.Packet]) -> int:
    return sum(rtp.wire_bytes(packet.pack()) for packet in packets)
