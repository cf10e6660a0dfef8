"""The picture half for an encoder that holds frames, or whose rate cannot change while it is open.

In each frame's time one picture goes in, and one frame comes out in the order of decoding. The
stream's clock starts when the first comes out, so the transport half need not know how many are
held: it is only left that much less of the play-out delay.

The encoder must get a picture in every frame's time, or those within it would be late. So where a
picture cannot be afforded, the one before it goes in again, which costs next to nothing.

A key frame on request cannot wait for the look-ahead. A new encoder is opened for it, and is given
the pictures that the old one still held. The same is done when the link has so slowed that those
would be late. An encoder that takes no offsets is replaced at every key frame, and the pictures
from there on wait until the new one is needed, so that its quantiser is chosen for them.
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
from .frame_encoder import FrameEncoder, encoder_for
from .lookahead_costs import Held
from .lookahead_rate import LookaheadRate
from .planner import FixedQp, Plan, Planner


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
            self._rate = rate = LookaheadRate(self._codec, encoding.structure, video, account)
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
        self._waiting: deque[Held] = deque()  # those of them that the encoder has not had
        self._encoder: FrameEncoder | None = None

    def code(self, request: Request) -> CodedFrame | None:
        """Take the next picture, and return the frame whose turn it is, or None after the last."""
        gop = self._scenario.sender.gop if request.gop is None else request.gop
        self._rate.hear(request, gop)
        self._owes_key |= request.key
        self._capture(request, gop)
        if self._number >= self._captured:
            return None
        if self._needs_new_encoder():
            self._start_anew()
        self._feed()
        return self._next_frame()

    def _capture(self, request: Request, gop: int) -> None:
        """Take pictures until the encoder can be as far ahead as it needs to be."""
        while not self._has_ended and self._captured <= self._number + self._depth:
            if (picture := next(self._pictures, None)) is None:
                self._has_ended = True
                return
            number = self._captured
            self._captured += 1
            if not number or (self._rate.affords() and not request.behind):
                self._last_picture = picture
                self._add(number, repeats=False, gop=gop)
            elif self._depth:  # or else nothing is held up by leaving it out
                self._add(number, repeats=True, gop=gop)

    def _add(self, number: int, *, repeats: bool, gop: int) -> None:
        picture = self._last_picture
        assert picture
        probe_bytes = self._probe.bytes_of(picture) if self._probe else 1
        key = not number or (not repeats and 0 < gop <= number - self._last_key)
        held = Held(number, picture, probe_bytes, key=key, repeats=repeats)
        self._rate.see(held)
        if not (key or repeats or self._waiting):
            held.key = self._rate.wants_key_frame(self._committed(), held)
        self._last_key = number if held.key else self._last_key
        self._held[number] = held
        self._waiting.append(held)

    def _committed(self) -> list[Held]:
        """Return the pictures that are within the encoder."""
        return list(self._held.values())[: len(self._held) - len(self._waiting)]

    def _needs_new_encoder(self) -> bool:
        if min(self._held, default=None) != self._number:  # a B-frame is still to come of the old
            return False
        if self._owes_key or self._rate.is_overtaken(self._committed()):
            return True
        return self._held[self._number].key and not self._codec.takes_offsets

    def _start_anew(self) -> None:
        """Give all the pictures that have not come out to a new encoder."""
        self._waiting = deque(self._held.values())
        first = self._waiting[0]
        first.key, first.repeats = True, False
        self._owes_key = False
        self._last_key = max(self._last_key, first.number)
        plan = self._rate.plan(committed=[], coming=list(self._waiting))
        opening = Plan(HELD_QP) if self._codec.takes_offsets else plan
        self._encoder = encoder_for(self._scenario, self._video, *opening)
        self._give(plan.qp)
        while self._can_feed():
            self._give(plan.qp)

    def _feed(self) -> None:
        while self._can_feed():
            self._give(self._rate.plan(self._committed(), coming=[self._waiting[0]]).qp)
        if self._encoder and (self._waiting or self._has_ended):
            self._encoder.finish()

    def _can_feed(self) -> bool:
        return bool(self._waiting) and (self._codec.takes_offsets or not self._waiting[0].key)

    def _give(self, qp: float) -> None:
        assert self._encoder
        held = self._waiting.popleft()
        held.qp = qp
        self._encoder.feed(held.picture, held.number, qp=qp, key=held.key)

    def _next_frame(self) -> CodedFrame:
        number = self._number
        self._number += 1
        assert self._encoder
        if (encoded := self._encoder.take()) is None:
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
