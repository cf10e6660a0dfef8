"""The picture half for an encoder that holds frames, or whose rate cannot change while it is open.

In each frame's time one picture goes in, and one frame comes out in the order of decoding. The
stream's clock starts when the first comes out, so the transport half need not know how many are
held: it is only left that much less of the play-out delay.

The encoder must get a picture in every frame's time, or those within it would be late. So where a
picture cannot be afforded, the one before it goes in again, which costs next to nothing.

A key frame on request cannot wait for the look-ahead. A new encoder is opened for it, and is given
the pictures that the old one still held.
"""

from collections import deque
from collections.abc import Iterable

from ...common.picture import Picture, VideoFormat
from ...common.settings.encoding import Encoding, encoding_of
from ...common.settings.scenario import Scenario
from ...common.video_codecs import SENT_CODECS
from ...common.video_codecs.record import HELD_QP
from ..interface import CodedFrame, Request, Role, as_slices
from .account import Account
from .complexity import ComplexityProbe
from .frame_encoder import Encoded, FrameEncoder, encoder_for
from .lookahead_costs import Held
from .lookahead_rate import FixedQp, LookaheadRate, Plan, Planner


def plans_ahead(encoding: Encoding) -> bool:
    """Whether a stream is `LookaheadCoder`'s to code, and not `Coder`'s."""
    return bool(encoding.structure.held) or not SENT_CODECS[encoding.codec].takes_offsets


class LookaheadCoder:
    """Holds the encoder and the pictures within it. A driver calls `code`, on any one thread."""

    def __init__(
        self,
        scenario: Scenario,
        video: VideoFormat,
        pictures: Iterable[Picture],
        account: Account | None,
    ) -> None:
        """With no `account`, the scenario's quantiser is used."""
        encoding = encoding_of(scenario, video)
        self._scenario, self._video = scenario, video
        self._codec = SENT_CODECS[encoding.codec]
        self._depth = encoding.structure.held
        self._rate: Planner = FixedQp(scenario.sender.qp or 0)
        self._has_qp = True  # and not a rate that the encoder keeps by itself
        if account:
            self._rate = rate = LookaheadRate(self._codec, encoding.structure, account)
            self._has_qp = not rate.keeps_a_rate
        self._probe = ComplexityProbe(video) if account and self._has_qp else None
        self._pictures = iter(pictures)
        self._captured = 0  # pictures
        self._number = 0  # of the next frame to come out
        self._has_ended = False  # the source
        self._last_picture: Picture | None = None
        self._last_key = 0  # the number of that picture
        self._owes_key = True
        self._held: dict[int, Held] = {}  # by number
        self._encoders: deque[FrameEncoder] = deque()  # only the last is still fed

    def code(self, request: Request) -> CodedFrame | None:
        """Take the next picture, and return the frame whose turn it is, or None after the last."""
        gop = self._scenario.sender.gop if request.gop is None else request.gop
        self._rate.hear(request, gop)
        self._owes_key |= request.key
        fresh = self._capture(request, gop)
        if self._number >= self._captured:
            return None
        # A new encoder can take over only where no B-frame is still to come of the old.
        can_start = min(self._held, default=None) == self._number
        if can_start and (self._owes_key or self._rate.is_overtaken(self._within(fresh))):
            self._start_anew()
        elif fresh:
            self._feed(*fresh)
        if self._has_ended and self._encoders:
            self._encoders[-1].finish()
        return self._next_frame()

    def _capture(self, request: Request, gop: int) -> list[Held]:
        """Take pictures until the encoder is as far ahead as it needs to be."""
        fresh = []
        while not self._has_ended and self._captured <= self._number + self._depth:
            if (picture := next(self._pictures, None)) is None:
                self._has_ended = True
                break
            number = self._captured
            self._captured += 1
            is_wanted = not number or (self._rate.affords() and not request.behind)
            if not (is_wanted or self._depth):  # nothing is held up by leaving it out
                continue
            if is_wanted:
                self._last_picture = picture
            assert self._last_picture
            complexity = self._probe.bytes_of(self._last_picture) if self._probe else 1
            key = not number or (is_wanted and 0 < gop <= number - self._last_key)
            self._last_key = number if key else self._last_key
            held = self._held[number] = Held(
                number, self._last_picture, complexity, key=key, repeats=not is_wanted
            )
            self._rate.see(held)
            fresh.append(held)
        return fresh

    def _within(self, fresh: list[Held]) -> list[Held]:
        """Return the pictures that the encoder has had."""
        return list(self._held.values())[: len(self._held) - len(fresh)]

    def _start_anew(self) -> None:
        """Give all the pictures that have not come out to a new encoder."""
        pictures = list(self._held.values())
        pictures[0].key, pictures[0].repeats = True, False
        self._owes_key = False
        self._last_key = max(self._last_key, pictures[0].number)
        plan = self._rate.plan(committed=[], coming=pictures)
        self._encoders.clear()
        for held in pictures:
            self._give(held, plan)

    def _feed(self, held: Held) -> None:
        *committed, _ = self._held.values()
        if not held.repeats and self._rate.needs_new_encoder(committed, held):
            held.key, self._last_key = True, held.number
        self._give(held, self._rate.plan(committed, coming=[held]))

    def _give(self, held: Held, plan: Plan) -> None:
        if not self._encoders or (held.key and not self._codec.takes_offsets):
            if self._encoders:
                self._encoders[-1].finish()
            opening = Plan(HELD_QP) if self._codec.takes_offsets else plan
            self._encoders.append(encoder_for(self._scenario, self._video, *opening))
        held.qp = plan.qp
        self._encoders[-1].feed(held.picture, held.number, qp=plan.qp, key=held.key)

    def _take(self) -> Encoded | None:
        while self._encoders:
            encoded = self._encoders[0].take()
            if encoded or len(self._encoders) == 1:
                return encoded
            self._encoders.popleft()
        return None

    def _next_frame(self) -> CodedFrame:
        number = self._number
        self._number += 1
        if (encoded := self._take()) is None:
            return CodedFrame(number, Role(), qp=None)
        held = self._held.pop(encoded.picture)
        self._rate.learn(held, encoded.size)
        shown_after = encoded.picture - number
        if not encoded.referenced and (held.repeats or self._rate.must_shed(encoded.size)):
            return CodedFrame(number, Role(), qp=None, shown_after=shown_after)
        return CodedFrame(
            number=number,
            role=Role(key=encoded.key),
            qp=round(held.qp) if self._has_qp else None,
            slices=as_slices(encoded.units),
            last=self._has_ended and self._number == self._captured,
            shown_after=shown_after,
            referenced=encoded.referenced,
            repeats=held.repeats,
        )
