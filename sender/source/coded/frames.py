"""From a container's packets to frames that can travel alone: units, and key frames that bring
their parameter sets."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import av
from av.bitstream import BitStreamFilterContext
from av.error import FFmpegError

from ....common.errors import BadSetting, Malformed
from ....common.settings.scenario import SourceSettings
from ....common.video_codecs import SENT_CODECS
from ....common.video_codecs.decoder import open_decoder
from ..clip import codec_of
from ..connection import seconds_of

_TO_ANNEX_B = {"h264": "h264_mp4toannexb", "h265": "hevc_mp4toannexb"}
_AV1_RECORD_BYTES = 4  # before the sequence header, in MP4 and Matroska
_HEAD_BYTES = 16  # of a unit: enough to tell its kind
_PAYLOAD_BYTES = 60_000  # an aggregate states its units' lengths in 16 bits
_LONGEST_RUN = 64  # frames that a decoder may take before it gives a picture


class Frame(NamedTuple):
    """One coded frame of the source."""

    units: Sequence[bytes]
    key: bool
    referenced: bool
    at_s: float | None  # when it is shown, by the source's clock
    hidden: bool = False  # by an edit list
    spliced: bool = False  # a key frame that does not follow the frame that was coded before it

    @property
    def size(self) -> int:
        return sum(map(len, self.units))


def refusal(problem: str) -> BadSetting:
    """Return the error for a source that cannot be sent as it is."""
    return BadSetting("sender.codec", f'= "passthrough" {problem}')


def check_settings(settings: SourceSettings) -> None:
    for key in ("size", "fps"):
        if getattr(settings, key):
            problem = "does not work with passthrough, which sends the video as it is; leave it out"
            raise BadSetting(f"source.{key}", problem)


class FrameReader:
    """Holds the parameter sets of one open stream. `CodedFile` and `CodedLive` pass its packets
    through `frames`."""

    def __init__(self, stream: av.VideoStream, name: str) -> None:
        if (codec := codec_of(stream)) not in SENT_CODECS:
            raise refusal(f"carries H.264, H.265 or AV1, and {name} is {codec}; code it anew")
        self.codec = codec
        self.damaged = False
        self.before_key = 0  # frames that came before the first key frame
        self._format = SENT_CODECS[codec].payload
        self._filter = None
        if codec in _TO_ANNEX_B:  # which also rewrites the stream's own parameter sets
            self._filter = BitStreamFilterContext(_TO_ANNEX_B[codec], stream, stream)
        stated = stream.codec_context.extradata or b""
        if codec == "av1" and stated[:1] >= b"\x80":
            stated = stated[_AV1_RECORD_BYTES:]
        self._sets: dict[int, list[bytes]] = {}  # the latest of each kind, by their first byte
        with suppress(Malformed):
            self._learn(self._format.split(stated))

    @property
    def parameter_sets(self) -> list[bytes]:
        """The latest ones, in the order in which a decoder needs them."""
        return [unit for kind in sorted(self._sets) for unit in self._sets[kind]]

    def frames(self, packets: Iterable[Any]) -> Iterator[Frame]:
        """Yield the frames from the first key frame on. Those that cannot be read are left out."""
        has_begun = False
        for packet in packets:
            try:
                frame = self._frame_of(packet)
            except (FFmpegError, Malformed):
                frame = None
            if frame is None:
                self.damaged = True
            elif has_begun:
                yield frame
            elif frame.key and self._sets:
                has_begun = True
                yield frame._replace(spliced=True)
            else:
                self.before_key += 1

    def _frame_of(self, packet: Any) -> Frame | None:
        key, hidden, at_s = packet.is_keyframe, packet.is_discard, seconds_of(packet)
        self.damaged |= packet.is_corrupt
        data = b"".join(map(bytes, self._filter.filter(packet) if self._filter else [packet]))
        if not (units := list(filter(self._can_travel, self._format.split(data)))):
            return None
        stated = self._learn(units)
        if key and stated != self._sets.keys():
            units = [*self.parameter_sets, *units]
        referenced = key or self._format.is_referenced(units, self.parameter_sets)
        return Frame(units, key, referenced, at_s, hidden)

    def _can_travel(self, unit: bytes) -> bool:
        """Whether the payload format takes a unit. It does not take other layers, or the types that
        RTP has given a meaning of its own."""
        try:
            self._format.check(self._format.payloads([unit[:_HEAD_BYTES]], 2 * _HEAD_BYTES)[0])
        except Malformed:
            return False
        return True

    def _learn(self, units: Sequence[bytes]) -> set[int]:
        """Keep the parameter sets among these units, and return their kinds."""
        sets = sorted(dict.fromkeys(self._format.parameter_sets(units)), key=self._kind)
        found = {kind: list(group) for kind, group in groupby(sets, self._kind)}
        self._sets |= found
        return set(found)

    def _kind(self, unit: bytes) -> int:
        return unit[0] & 0x1F if self.codec == "h264" else unit[0]


def packet_of(codec: str, frame: Frame) -> av.Packet:
    """Return a frame as it is once it has been through its payload format."""
    payload = SENT_CODECS[codec].payload
    units = payload.assemble(payload.payloads(frame.units, _PAYLOAD_BYTES)).units
    return av.Packet(b"".join(payload.for_decoder(units)))


def decoded(codec: str, numbered: Iterable[tuple[int, Frame]]) -> Iterator[av.VideoFrame]:
    """Decode frames as a receiver does. Each picture has its frame's number as its `pts`."""
    decoder = open_decoder(codec)
    for number, frame in numbered:
        packet = packet_of(codec, frame)
        packet.pts = number
        with suppress(FFmpegError):
            yield from decoder.decode(packet) if packet.size else ()
    with suppress(FFmpegError):
        yield from decoder.decode(None)


def timed_by_decoding(codec: str, frames: Iterable[Frame], fps: float) -> Iterator[Frame]:
    """Give times to frames that are reordered and have none, as in a bare stream or in AVI. Only a
    decoder knows their order, so each frame is held until its picture has come out."""
    waiting: deque[tuple[int, Frame]] = deque()
    times: dict[int | None, float] = {}

    def fed() -> Iterator[tuple[int, Frame]]:
        for numbered in enumerate(frames):
            waiting.append(numbered)
            yield numbered

    def known(most_waiting: int) -> Iterator[Frame]:
        while waiting and (waiting[0][0] in times or len(waiting) > most_waiting):
            number, frame = waiting.popleft()
            if number in times:  # else the decoder can make nothing of it
                yield frame._replace(at_s=times.pop(number))

    for rank, picture in enumerate(decoded(codec, fed())):
        times[picture.pts] = rank / fps
        yield from known(_LONGEST_RUN)
    yield from known(0)
