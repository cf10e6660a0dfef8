"""The sender's picture half: watermark, split and encode, a frame for each request."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count, pairwise
from typing import NamedTuple, Protocol

from ...common.codecs import BLOCK_CODECS
from ...common.codecs.base import Slice
from ...common.marks import make_watermark
from ...common.picture import Picture, VideoFormat
from ...common.settings.encoding import FLAT, Encoding, encoding_of
from ...common.settings.live import is_live
from ...common.settings.lookahead import is_whole_frames
from ...common.settings.scenario import Scenario, SenderSettings, framing_of
from ...common.video_codecs.record import HELD_QP
from ..interface import CodedFrame, Request, Role, as_slices
from .encoder import Encoder
from .frame_encoder import FrameEncoder, encoder_for
from .rate import Budget
from .schedule import Schedule
from .side_stream import SideStreamCoder, SideStreamFrame


def with_subjects(pictures: Iterable[Picture], carries: str) -> Iterator[tuple[Picture, Picture]]:
    """Yield each picture, with the one that its watermark would hide. At the ends that is
    itself."""
    if carries == "self":
        for picture in pictures:
            yield picture, picture
    elif carries == "previous":
        previous = None
        for picture in pictures:
            yield picture, previous or picture
            previous = picture
    else:
        for picture, following in pairwise(chain(pictures, [None])):
            assert picture
            yield picture, following or picture


def codes_at_capture(scenario: Scenario) -> bool:
    """Whether each frame is coded only at its capture time. Such a sender knows neither the frames
    to come nor how many there are."""
    return scenario.sender.listens or is_live(scenario.source.path)


class _Input(NamedTuple):
    number: int
    picture: Picture
    subject: Picture  # of its watermark
    last: bool  # it is known to be


def _inputs(scenario: Scenario, pictures: Iterable[Picture]) -> Iterator[_Input]:
    pairs = with_subjects(pictures, scenario.mark.carries)
    if codes_at_capture(scenario):
        for number, (picture, subject) in enumerate(pairs):
            yield _Input(number, picture, subject, last=False)
    else:
        for number, (pair, following) in enumerate(pairwise(chain(pairs, [None]))):
            assert pair
            picture, subject = pair
            yield _Input(number, picture, subject, last=following is None)


class _Codec(Protocol):
    """A codec that gives each frame at once, as `Coder` uses it."""

    parameter_sets: tuple[bytes, ...]
    needs_qp: bool  # then a frame that gets no quantiser is skipped

    def encode(
        self, picture: Picture, *, description: int, qp: int | None, key: bool, copies: int
    ) -> Sequence[Slice]: ...


class _H264(_Codec):
    """An encoder for each description."""

    needs_qp = True

    def __init__(self, encoders: list[Encoder]) -> None:
        self._encoders = encoders
        self.parameter_sets = encoders[0].parameter_sets

    def encode(
        self, picture: Picture, *, description: int, qp: int | None, key: bool, copies: int
    ) -> Sequence[Slice]:
        assert qp
        return self._encoders[description].encode(picture, qp=qp, key=key)


class _WholeFrames(_Codec):
    """A codec for the stock decoder, without look-ahead."""

    needs_qp = True

    def __init__(self, encoder: FrameEncoder) -> None:
        self._encoder = encoder
        self._numbers = count()
        self.parameter_sets = ()  # its key frames bring them

    def encode(
        self, picture: Picture, *, description: int, qp: int | None, key: bool, copies: int
    ) -> Sequence[Slice]:
        assert qp
        self._encoder.feed(picture, next(self._numbers), qp=qp, key=key)
        encoded = self._encoder.take()
        assert encoded
        return as_slices(encoded.units)


class _Blocks(_Codec):
    """A codec that codes each block of each frame alone."""

    needs_qp = False

    def __init__(self, scenario: Scenario, video: VideoFormat, first: Picture) -> None:
        kind = BLOCK_CODECS[scenario.sender.codec or ""]
        framing = framing_of(scenario)
        self.parameter_sets = kind.parameter_sets(scenario.edge, framing, first)
        self._codec = kind(scenario.edge, framing, video, self.parameter_sets)

    def encode(
        self, picture: Picture, *, description: int, qp: int | None, key: bool, copies: int
    ) -> Sequence[Slice]:
        blocks = self._codec.encode(picture)
        return [block._replace(payload=block.payload * copies) for block in blocks]


def _encoder(
    sender: SenderSettings, encoding: Encoding, video: VideoFormat, limit: int, threads: int
) -> Encoder:
    return Encoder(
        video,
        slice_bytes=sender.slice_bytes or limit,
        refresh_frames=sender.refresh_frames,
        fixed_qp=sender.qp if encoding.qp_pattern == FLAT else None,
        encoding=encoding,
        for_players=sender.player_headers,
        threads=threads,
    )


class Coder:
    """Builds the parts that a settled scenario names. A driver calls `code`, on any one thread."""

    def __init__(
        self,
        scenario: Scenario,
        video: VideoFormat,
        schedule: Schedule,
        first: Picture,
        pictures: Iterable[Picture],
        rate: Budget | Iterator[int | None],
        threads: int = 1,
    ) -> None:
        """Open the codec. `rate` is a rate control, or each frame's quantiser: None skips a frame
        of a codec that needs one."""
        sender = scenario.sender
        self._schedule = schedule
        self._own_gop = schedule.gop
        self._rate = rate
        self._inputs = _inputs(scenario, pictures)
        self._owed_keys: set[int] = set()  # descriptions whose key frame was skipped
        self._watermark = make_watermark(scenario, video) if schedule.mark_every else None

        limit = sender.usual_packet_bytes - framing_of(scenario).header_bytes  # of a payload
        encoding = encoding_of(scenario, video)
        self._codec: _Codec
        self._is_whole = is_whole_frames(scenario)
        if sender.codes_blocks:
            self._codec = _Blocks(scenario, video, first)
        elif self._is_whole:
            self._codec = _WholeFrames(encoder_for(scenario, video, HELD_QP))
        else:
            new_encoder = partial(_encoder, sender, encoding, video, limit, threads)
            self._codec = _H264([new_encoder() for _ in range(schedule.descriptions)])
        self.parameter_sets = self._codec.parameter_sets
        self._side_stream = None
        if sender.side_share:
            self._side_stream = SideStreamCoder(sender, video, limit, encoding)
        self.side_parameter_sets = self._side_stream.parameter_sets if self._side_stream else ()

    def code(self, request: Request) -> CodedFrame | None:
        """Code the next picture as requested, or return None after the last."""
        frame = next(self._inputs, None)
        if frame is None:
            return None
        self._follow_gop(request)
        description = frame.number % self._schedule.descriptions
        if description in self._owed_keys:
            self._owed_keys.remove(description)
            request = request._replace(key=True)
        role = self._schedule.role(frame.number)
        if request.key:
            role = Role(key=True, marked=role.marked)

        qp = self._qp(frame, role, request)
        if not request.copies or (self._codec.needs_qp and not qp):
            if role.key:
                self._owed_keys.add(description)
            return CodedFrame(frame.number, Role(), qp=None)

        side_stream = SideStreamFrame()
        if self._side_stream:
            side_stream = self._side_stream.code(frame.number, frame.picture, qp or 0, request.last)
        picture, payloads = self._watermarked(frame, role, qp)
        slices = self._codec.encode(
            picture, description=description, qp=qp, key=role.key, copies=request.copies
        )
        return CodedFrame(
            number=frame.number,
            role=role,
            qp=qp,
            slices=slices,
            watermark=payloads,
            side_stream=side_stream.slices,
            side_stream_key=side_stream.key,
            last=frame.last,
            referenced=self._is_whole,
        )

    def _follow_gop(self, request: Request) -> None:
        gop = self._own_gop if request.gop is None else request.gop
        if gop != self._schedule.gop:
            self._schedule = replace(self._schedule, gop=gop)

    def _qp(self, frame: _Input, role: Role, request: Request) -> int | None:
        rate = self._rate
        if not isinstance(rate, Budget):
            return next(rate)
        if not rate.affords(request):
            return None
        return rate.qp(frame.number, self._schedule, role, frame.picture, request)

    def _watermarked(
        self, frame: _Input, role: Role, qp: int | None
    ) -> tuple[Picture, Sequence[bytes]]:
        """Return the picture with any watermark that is due, and the payloads that go beside it."""
        if role.marked and self._watermark:
            return self._watermark.embed(frame.picture, frame.subject, frame.number, qp)
        return frame.picture, ()
