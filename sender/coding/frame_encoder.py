"""Any codec's encoder, giving whole frames in the order of decoding."""

import os
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import av
from av.error import FFmpegError
from av.video.frame import PictureType

from ...common.errors import BadSetting
from ...common.host import keeping_the_scheduler
from ...common.picture import Picture, VideoFormat
from ...common.settings.encoding import encoding_of
from ...common.settings.scenario import ONE_SLICE, Scenario, framing_of
from ...common.video_codecs import SENT_CODECS
from ...common.video_codecs.record import SentCodec, Setup
from .encoder import new_context
from .history import History
from .offsets import QpOffsets, as_applied


class Encoded(NamedTuple):
    """A frame that has come out of a `FrameEncoder`."""

    picture: int  # its number
    units: list[bytes]  # a key frame's begin with the parameter sets
    key: bool
    referenced: bool

    @property
    def size(self) -> int:
        return sum(map(len, self.units))


class FrameEncoder:
    """One open encoder. A coder `feed`s it pictures, and `take`s the frames when their turn
    comes."""

    def __init__(self, codec: SentCodec, video: VideoFormat, setup: Setup) -> None:
        self._codec = codec
        self._qp = setup.qp
        self._size = codec.coded_size(video.width, video.height)
        self._offsets = QpOffsets(self._size)
        self._ready: deque[Encoded] = deque()
        self._is_finished = False
        self._rest: Iterator[av.Packet] | None = None  # that it gives after its last picture

        os.environ.setdefault("SVT_LOG", "0")  # or SVT-AV1 prints a page as it opens
        self._context = context = new_context(codec, video, states_aspect=True)
        context.thread_count = 1
        context.bit_rate = round(8 * (setup.bytes_per_s or 0))
        context.options = {**codec.options(setup)}
        self._history = History(codec.encoder, video, setup)
        try:
            with keeping_the_scheduler():
                context.open()
        except FFmpegError as error:
            pictures = f"{video.width}x{video.height} at {float(video.fps):.4g} fps"
            problem = f"cannot code {pictures} in {codec.title}: {error.strerror}"
            raise BadSetting("sender.codec", problem) from None
        stated = codec.payload.split(context.extradata or b"")
        self.parameter_sets = tuple(codec.payload.parameter_sets(stated))

    def feed(self, picture: Picture, number: int, *, qp: float, key: bool) -> None:
        """Hand over the next picture. An encoder that takes no offsets heeds neither `qp` nor
        `key`."""
        self._ready += self._step(picture, number, as_applied(qp - self._qp), key)

    def finish(self) -> None:
        """Say that no picture follows. Those that it holds are coded as they are taken."""
        self._is_finished = True

    def take(self) -> Encoded | None:
        if self._is_finished and not self._ready:
            self._ready += self._step(None)
        return self._ready.popleft() if self._ready else None

    def _step(self, picture: Picture | None, *how: Any) -> list[Encoded]:
        if self._codec.takes_offsets:
            return self._history.step(self._encode, picture, *how)
        return self._encode(picture, *how)  # its threads may change the step at which a frame comes

    def _encode(
        self, picture: Picture | None, number: int = 0, offset: float = 0, key: bool = False
    ) -> list[Encoded]:
        """Return the frames that come out for a picture, or with none the next that it held."""
        if picture is None:
            self._rest = self._rest or self._context.encode_lazy(None)
            return list(map(self._encoded, islice(self._rest, 1)))
        frame = picture.padded(*self._size).to_frame()
        if self._codec.takes_offsets:
            frame = self._offsets.attach(frame, offset)
            frame.pict_type = PictureType.I if key else PictureType.NONE
        frame.pts = number
        frame.time_base = self._context.time_base
        return list(map(self._encoded, self._context.encode(frame)))

    def _encoded(self, packet: av.Packet) -> Encoded:
        payload = self._codec.payload
        units = [unit for unit in payload.split(bytes(packet)) if not self._codec.is_padding(unit)]
        if packet.is_keyframe and not payload.parameter_sets(units):
            units = [*self.parameter_sets, *units]
        referenced = payload.is_referenced(units, self.parameter_sets)
        return Encoded(packet.pts or 0, units, packet.is_keyframe, referenced)


def encoder_for(
    scenario: Scenario, video: VideoFormat, qp: float, bytes_per_s: float | None = None
) -> FrameEncoder:
    """Open a settled scenario's encoder. Where nothing is sent again, each packet is a
    slice, so that a loss costs only part of a frame."""
    sender, encoding = scenario.sender, encoding_of(scenario, video)
    slice_bytes = sender.slice_bytes
    if not (slice_bytes or sender.retransmit):
        slice_bytes = sender.usual_packet_bytes - framing_of(scenario).header_bytes
    elif slice_bytes == ONE_SLICE:  # any limit would also constrain prediction, for 0.1 dB
        slice_bytes = None
    setup = Setup(
        encoding.preset,
        encoding.structure,
        encoding.references,
        qp,
        slice_bytes,
        bytes_per_s,
        encoding.threads,
    )
    return FrameEncoder(SENT_CODECS[encoding.codec], video, setup)
