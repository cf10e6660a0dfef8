"""From a coded frame to its datagrams: RTP packets, then any FEC."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from ...common.codecs.base import Slice
from ...common.errors import BadSetting
from ...common.settings.scenario import ParitySettings, SenderSettings
from ...common.video_codecs import SENT_CODECS
from ...common.wire import h264, payload, rtp
from ...common.wire.formats.base import SentFormat
from ...common.wire.messages import Session
from ..interface import CodedFrame, Cost, Role
from .fec import BlockFec, FecEncoder, SlidingFec
from .rtp_stream import RtpStream

_PRIORITIES = (rtp.PRIORITY_KEY, rtp.PRIORITY_MARKED, rtp.PRIORITY_OTHER)


class PacketizedFrame(NamedTuple):
    """A coded frame with its datagrams and their cost, as `Packetizer` hands it to `Sender`."""

    coded: CodedFrame
    datagrams: list[bytes]
    cost: Cost
    packets: Sequence[rtp.Packet] = ()


class _Fragmenter:
    """Cuts one H.264 stream's slices into RTP payloads."""

    def __init__(self, parameter_sets: Sequence[bytes], fps: Fraction) -> None:
        self._sets = parameter_sets
        self._sets_due = 0  # the first frame that may carry them again
        self._frames_per_s = round(fps)

    def cut(self, frame: int, key: bool, slices: Sequence[Slice], limit: int) -> list[Slice]:
        if not slices:
            return []
        parts = [
            Slice(first_block, blocks, fragment)
            for first_block, blocks, nal in slices
            for fragment in payload.fragment(nal, limit)
        ]
        # Our receiver has the parameter sets from the session. Others get them each second.
        if (key or h264.is_recovery_point(slices[0].payload)) and frame >= self._sets_due:
            self._sets_due = frame + self._frames_per_s
            together = payload.aggregate([*self._sets, slices[0].payload[:limit]])
            if len(together) <= limit and not payload.is_fragment(parts[0].payload):
                parts[0] = slices[0]._replace(payload=together)
            else:
                parts.insert(0, Slice(0, 0, payload.aggregate(self._sets)))
        return parts


class _WholeFrames:
    """Packs whole frames in their codec's payload format, and gives each packet its place."""

    def __init__(self, payload_format: SentFormat) -> None:
        self._format = payload_format
        self._last_referenced = -1

    def cut(self, coded: CodedFrame, limit: int) -> list[Slice]:
        payloads = self._format.payloads([each.payload for each in coded.slices], limit)
        if len(payloads) > rtp.MAX_FRAME_PACKETS:
            problem = f"is too small: a frame takes over {rtp.MAX_FRAME_PACKETS} packets"
            raise BadSetting("sender.packet_bytes", problem)
        since = coded.number - self._last_referenced
        if coded.referenced:
            self._last_referenced = coded.number
        return [
            Slice(*rtp.Place(number, len(payloads), since, coded.repeats).pack(), data)
            for number, data in enumerate(payloads)
        ]


class Packetizer:
    """Holds the RTP streams of a session. `Sender` calls it for each frame in turn."""

    def __init__(
        self,
        settings: SenderSettings,
        fec: ParitySettings,
        header_bytes: int,
        session: Session,
        seed: int,
        link_header_bytes: int = 0,
    ) -> None:
        self._link_header_bytes = link_header_bytes
        fps = Fraction(*session.fps)
        self._codes_blocks = settings.codes_blocks
        payload_type = rtp.BLOCKS_PAYLOAD_TYPE if settings.codes_blocks else rtp.PAYLOAD_TYPE
        self._whole = _WholeFrames(SENT_CODECS[session.codec].payload) if session.codec else None
        self._media = [RtpStream(fps, seed, d, payload_type) for d in range(settings.descriptions)]
        self.ssrcs = tuple(stream.ssrc for stream in self._media)
        self.first_sequences = tuple(stream.sequence for stream in self._media)
        self.first_timestamps = tuple(stream.first_timestamp for stream in self._media)
        self._watermark = self._media[0].companion(rtp.WATERMARK)
        self._side_stream = self._media[0].companion(rtp.SIDE_STREAM)
        self._fragmenters = [_Fragmenter(session.parameter_sets, fps) for _ in self._media]
        self._side_stream_fragmenter = _Fragmenter(session.side_parameter_sets, fps)
        self._header_bytes = header_bytes
        self.packet_bytes = settings.usual_packet_bytes  # may change between frames
        self._side_stream_limit = self.packet_bytes - self._header_bytes
        self.fec: FecEncoder | None = None
        if fec.code == "sliding":
            stream = self._media[0].companion(rtp.FEC)
            self.fec = SlidingFec(fec, stream, float(fps), waits=not settings.retransmit)
        elif fec.code == "rs":
            self.fec = BlockFec(fec, self._media[0].companion(rtp.FEC))

    def set_fec(self, share: float, packet_bytes: int) -> None:
        """Set the FEC share and packet size from the next frame on, if the stream has a code."""
        if self.fec:
            self.fec.share = share
            self.packet_bytes = packet_bytes

    def overhead(self) -> dict[int, float]:
        """Return the FEC bytes for each byte of a frame, by its priority."""
        return self.fec.overhead() if self.fec else dict.fromkeys(_PRIORITIES, 0.0)

    def packetize(self, coded: CodedFrame) -> PacketizedFrame:
        if not coded.slices:
            if self.fec:
                self.fec.skip()
            return PacketizedFrame(coded, [], Cost(media=0, charged=0, sent=0))
        side_stream = self._side_stream_packets(coded)
        media = side_stream + self._watermark_packets(coded) + self._picture_packets(coded)
        packets = media
        if self.fec:
            packets = self.fec.protect(
                coded.number, coded.role, media, self.packet_bytes, last=coded.last
            )
        datagrams = [packet.pack() for packet in packets]
        sizes = [rtp.wire_bytes(datagram) + self._link_header_bytes for datagram in datagrams]
        media_bytes = sum(sizes[: len(media)])  # FEC packets come last
        cost = Cost(
            media=media_bytes,
            charged=media_bytes * (1 + self.overhead()[coded.role.priority_byte]),
            sent=sum(sizes),
            side_stream=_wire_bytes(side_stream),
            with_side_stream=_wire_bytes(media) if side_stream else 0,
        )
        return PacketizedFrame(coded, datagrams, cost, packets)

    def _side_stream_packets(self, coded: CodedFrame) -> list[rtp.Packet]:
        key = coded.side_stream_key
        payloads = self._side_stream_fragmenter.cut(
            coded.number, key, coded.side_stream, self._side_stream_limit
        )
        return self._side_stream.packetize(coded.number, Role(key), payloads, rtp.PRIORITY_KEY)

    def _watermark_packets(self, coded: CodedFrame) -> list[rtp.Packet]:
        payloads = [Slice(index, 1, data) for index, data in enumerate(coded.watermark)]
        return self._watermark.packetize(coded.number, coded.role, payloads)

    def _picture_packets(self, coded: CodedFrame) -> list[rtp.Packet]:
        description = coded.number % len(self._media)
        payloads, limit = coded.slices, self.packet_bytes - self._header_bytes
        if self._whole:
            payloads = self._whole.cut(coded, limit)
        elif not self._codes_blocks:
            fragmenter = self._fragmenters[description]
            payloads = fragmenter.cut(coded.number, coded.role.key, coded.slices, limit)
        return self._media[description].packetize(
            coded.number,
            coded.role,
            payloads,
            coded.priority_byte,
            shown_after=coded.shown_after,
            referenced=coded.referenced,
        )


def _wire_bytes(packets: Sequence[rtp.Packet]) -> int:
    return sum(rtp.wire_bytes(packet.pack()) for packet in packets)
