"""The sender's picture half: watermark, split and encode, a frame for each request."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

from ...common.codecs import BLOCK_CODECS
from ...common.marks import make_watermark
from ...common.picture import Picture, VideoFormat
from ...common.settings.live import is_live
from ...common.settings.scenario import Scenario, framing_of
from ..interface import CodedFrame, Request, Role
from .encoder import Encoder
from .rate import Budget
from .schedule import Schedule
from .side import SideCoder


def with_subjects(pictures: Iterable[Picture], carries: str) -> Iterator[tuple[Picture, Picture]]:
    """Each picture, with the one that its watermark would hide. At the ends that is itself."""
    pictures = iter(pictures)
    if carries == "self":
        yield from ((picture, picture) for picture in pictures)
    elif first := next(pictures, None):
        if carries == "previous":
            yield from ((now, before) for before, now in pairwise(chain([first] * 2, pictures)))
        else:
            yield from ((a, b or a) for a, b in pairwise(chain([first], pictures, [None])) if a)


def codes_at_capture(scenario: Scenario) -> bool:
    """Such a sender knows neither the frames to come nor how many there are."""
    return scenario.sender.speaks_rtcp or is_live(scenario.source.path)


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
        """`rate` is a rate control, or each frame's quantiser: None skips an H.264 frame."""
        self._schedule, self._rate = schedule, rate
        pairs = with_subjects(pictures, scenario.mark.carries)
        causal = codes_at_capture(scenario)  # so it cannot see which frame is the last
        self._pairs = enumerate(
            ((p, p) for p in pairs) if causal else pairwise(chain(pairs, [None]))
        )
        self._own_gop = schedule.gop
        self._owed_keys: set[int] = set()  # descriptions whose key frame was skipped
        self._watermark = make_watermark(scenario, video) if schedule.mark_every else None
        sender, self._block_codec = scenario.sender, None
        limit = sender.usual_packet_bytes - framing_of(scenario).header_bytes
        if sender.codec == "h264":
            self._encoders = [
                Encoder(
                    video,
                    sender.slice_bytes or limit,
                    sender.refresh_frames,
                    sender.qp,
                    sender.preset,
                    for_players=sender.player_headers,
                    threads=threads,
                )
                for _ in range(schedule.descriptions)
            ]
            self.parameter_sets = self._encoders[0].parameter_sets
        else:
            codec, own = BLOCK_CODECS[sender.codec or ""], (scenario.edge, framing_of(scenario))
            self.parameter_sets = codec.parameter_sets(*own, first)
            self._block_codec = codec(*own, video, self.parameter_sets)
        self._side = SideCoder(sender, video, limit) if sender.side_share else None
        self.side_parameter_sets = self._side.parameter_sets if self._side else ()

    def code(self, request: Request) -> CodedFrame | None:
        number, (pair, following) = next(self._pairs, (0, (None, None)))
        if pair is None:
            return None
        if (gop := self._own_gop if request.gop is None else request.gop) != self._schedule.gop:
            self._schedule = replace(self._schedule, gop=gop)
        (picture, subject), rate, role = pair, self._rate, self._schedule.role(number)
        description, qp = number % self._schedule.descriptions, None
        if description in self._owed_keys:
            self._owed_keys.remove(description)
            request = request._replace(key=True)
        role = Role(key=True, marked=role.marked) if request.key else role
        if not isinstance(rate, Budget):
            qp = next(rate)
        elif rate.affords(request):
            qp = rate.qp(number, self._schedule, role, picture, request)
        if not (request.copies and (qp or self._block_codec)):
            self._owed_keys |= {description} if role.key else set()
            return CodedFrame(number, Role(), None)

        side, side_key, payloads = (), False, ()
        if self._side:
            side, side_key = self._side.code(number, picture, qp or 0, request.last)
        if role.marked and self._watermark:
            picture, payloads = self._watermark.embed(picture, subject, number, qp)
        if self._block_codec:
            blocks = self._block_codec.encode(picture)
            slices = [each._replace(payload=each.payload * request.copies) for each in blocks]
        else:
            assert qp
            slices = self._encoders[description].encode(picture, qp=qp, key=role.key)
        return CodedFrame(number, role, qp, slices, payloads, side, side_key, following is None)
