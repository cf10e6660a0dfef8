"""The receiver's picture half: it is handed events, and hands back pictures.

A frame is shown when it is due, or before if nothing can change it any more.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from ...common.codecs import BLOCK_CODECS
from ...common.convert import to_limited_range
from ...common.errors import BadSetting, Malformed
from ...common.marks.base import Watermark
from ...common.settings.layers import given
from ...common.settings.scenario import framing_of
from ...common.video_codecs import CODECS
from ...common.wire import h264, rtp
from ..interface import (
    AccessUnit,
    Answer,
    Delivery,
    Due,
    Ended,
    Event,
    Gap,
    Missed,
    News,
    Opened,
    Orientation,
    Payload,
    Progress,
    Skip,
)
from . import early
from .canvas import Canvas
from .closed_loop import ClosedLoop
from .frames import Arrived, FrameStore
from .freeze import Freezing
from .late_repair import LateRepair
from .loss_map import lost_blocks
from .parameter_sets import ParameterSets
from .parts import parts_for
from .player import Player
from .reconstructor import Reconstructor, Shown
from .side_stream import SideStream
from .stock import StockDecoder
from .streams import BlockStream, H264Stream

_RESENT_S = 2.0  # within which a retransmission comes


class Playback:
    """The receiver's picture half, which holds a stream's reconstructor or stock decoder. A driver
    feeds it the transport half's events, and takes its `news` back."""

    def __init__(self) -> None:
        self.news: deque[News] = deque()  # for the driver to take to the transport half
        self.notes: list[str] = []  # for the report's reader
        self.watermark: Watermark | None = None
        self._reconstructor: Reconstructor | None = None
        self._stock: StockDecoder | None = None
        self._player: Player | None = None  # the reconstructor of a stream of whole frames
        self._side_stream: SideStream | None = None
        self._unshown: set[int] = set()  # frames that will show something newly come
        self._picture: object = None  # the last shown
        self._sets: ParameterSets | None = None
        self._extras: set[int] = set()  # frames that are decoded, but have no frame time
        self._overdue: set[int] = set()  # frames of a third party that a stall held up
        self._orientations: dict[int, Orientation] = {}  # of a third party's frames yet to show
        self._orientation = Orientation()  # of the last shown
        self._next, self._unmapped, self._hidden = 0, 0, 0  # frames

    def feed(
        self, events: Iterable[Event], prepare: Callable[[Opened], None] = lambda stream: None
    ) -> Iterator[Shown]:
        """Act on events, and yield the frames to show. `prepare` is called for a stream that suits,
        before it is accepted."""
        for event in events:
            if isinstance(event, Opened):
                self.news.append(self._open(event, prepare))
            elif not (self._reconstructor or self._stock):
                continue
            elif self._player and not isinstance(event, Due):
                self._tell(self._player, event)
            elif isinstance(event, Payload | Ended):
                continue
            elif isinstance(event, Delivery):
                yield from self._take(event)
            elif isinstance(event, Gap):
                if self._reconstructor:
                    self._store.add_gap(event, len(self._stream.session.ssrcs))
            elif isinstance(event, Due):
                yield from self._show(event.frame)
                if event.last:
                    yield from self._end()
            else:
                self._next = self._store.next_frame = event.frame
                if self._side_stream:
                    self._side_stream.store.next_frame = event.frame
        yield from self._show(-1)

    def work_ahead(self) -> bool:
        """Use spare time for one step towards frames not yet due. Return False if there is none."""
        return bool(self._reconstructor and self._reconstructor.work_ahead(self._next))

    def _open(self, stream: Opened, prepare: Callable[[Opened], None]) -> Answer:
        self._canvas = Canvas(stream.video)
        stream = stream._replace(video=stream.coded or stream.video)
        self._stream, self._next = stream, 0
        try:
            if stream.session.codec:
                self._reconstructor = self._player = Player(stream)
                self.notes += _notes_on_whole_frames(stream)
            elif not CODECS[stream.codec].closed_loop:
                self._stock = StockDecoder(stream, 0, self._canvas)
                name = CODECS[stream.codec].title
                self.notes.append(f"{name} went to its stock decoder; our concealers had no part.")
                return Answer(True)
            else:
                self._reconstructor = self._build(stream)
        except BadSetting as error:
            return Answer(False, str(error))
        except Malformed as reason:
            if not stream.third_party:
                return Answer(False)
            self._fall_back(str(reason))
        prepare(stream)
        return Answer(True)

    def _build(self, stream: Opened) -> Reconstructor:
        scenario, session, video = stream.scenario, stream.session, stream.video
        settings, sets = scenario.receiver, session.parameter_sets
        parts = parts_for(scenario, video)
        is_h264, side_stream_sets = not scenario.sender.codes_blocks, session.side_parameter_sets
        late_repair = settings.late_repair and is_h264 and not settings.freeze
        may_be_early = scenario.parity.code == "none" and not (
            side_stream_sets or parts.needs_motion
        )
        may_be_early &= not (scenario.sender.retransmit or settings.freeze or session.may_skip)
        may_be_early &= not stream.third_party  # its frames come whole, and are due at once
        history = early.HISTORY if may_be_early else 0
        if late_repair:  # a packet can come back for as long as FEC covers it, and then some
            window_s = scenario.parity.window_ms / 1000
            if scenario.sender.retransmit:
                window_s = max(window_s, _RESENT_S)
            history = round(1.5 * window_s * video.fps) + 2
        store = self._store = FrameStore(video.grid(scenario.sender.block_side), history)
        self._side_stream = (
            SideStream(side_stream_sets, video, history + 1) if side_stream_sets else None
        )
        self.watermark, self._sets = parts.watermark, ParameterSets(sets) if is_h264 else None
        follows = bool(
            side_stream_sets or session.ssrcs[1:] or parts.watermark or parts.needs_motion
        )

        def new_loop() -> ClosedLoop:
            if shared := self._sets:
                decoders = [
                    H264Stream(shared, video, follows_damage=follows, guesses=not parts.cheap)
                    for _ in session.ssrcs
                ]
            else:
                kind = BLOCK_CODECS[scenario.sender.codec or ""]
                codec = kind(scenario.edge, framing_of(scenario), video, sets)
                decoders = [BlockStream(codec, settings.detect)]
            return ClosedLoop(settings, parts, stream, decoders, store, self._side_stream)

        if settings.freeze and is_h264 and not stream.third_party:
            return Freezing(new_loop(), store, video)
        if late_repair and self._sets:
            references = self._sets.sps.references
            return LateRepair(new_loop, store, video, references=references, cheap=parts.cheap)
        return early.EarlyConcealment(new_loop(), store) if may_be_early else new_loop()

    def _tell(self, player: Player, event: Event) -> None:
        if isinstance(event, Payload):
            if not player.add(event) and event.in_time:
                self.news.append(Missed(event.picture))
        elif isinstance(event, Gap):
            player.store.add_gap(event)
        elif isinstance(event, Ended):
            player.end_at(event.frames)
        elif isinstance(event, Skip):
            self._next = event.frame
            player.join_at(event.frame)

    def _take(self, delivery: Delivery) -> Iterator[Shown]:
        if delivery.whole and self._sets and not self._stock:
            yield from self._follow(delivery.frame, delivery.whole, self._sets)
        if self._stock and delivery.whole:
            yield from map(self._report, self._stock.add(delivery.whole, delivery.key))
        elif self._reconstructor:
            if not self._reconstructor.accepts(delivery.frame, self._next) and delivery.in_time:
                self.news.append(Missed(delivery.frame))
            self._unshown.add(max(delivery.frame, self._next))
            if delivery.kind != rtp.SIDE_STREAM:
                self._store.add(delivery)
            elif self._side_stream:
                self._side_stream.store.add(delivery)
            if delivery.whole and self._sets:
                self._orientations[delivery.frame] = delivery.whole.orientation
                if delivery.whole.extra:
                    self._extras.add(delivery.frame)
                if delivery.whole.overdue:
                    self._overdue.add(delivery.frame)
                self._map_loss(self._store.get(delivery.frame), self._sets)

    def _follow(self, frame: int, unit: AccessUnit, sets: ParameterSets) -> Iterator[Shown]:
        """Take any new parameter sets from a third party's frame, and fall back to the stock
        decoder if the stream no longer suits ours."""
        reorders = False
        with suppress(Malformed):
            reorders = any(map(h264.is_b_slice, filter(h264.is_slice, unit.nals)))
        news = sets.news_in(unit.nals)
        if news or (reorders and not unit.lost_share and sets.sps.order_bits):
            yield from self._show(frame - 1)
            if not (news and sets.update(news)):
                self._fall_back("its format changes in mid-stream" if news else "it has B-frames")

    def _map_loss(self, arrived: Arrived, sets: ParameterSets) -> None:
        if arrived.unmapped_loss:
            lost = lost_blocks([each.payload for each in arrived.slices], sets)
            if lost is None:
                self._unmapped += 1
            else:
                arrived.set_map(lost)

    def _show(self, due: int) -> Iterator[Shown]:
        while (made := self._reconstructor) and (self._next <= due or made.is_final(self._next)):
            frame, self._next = self._next, self._next + 1
            if self._side_stream:
                self._side_stream.advance(frame)
            shown = made.show(frame)
            if self._player:
                yield self._report(shown)
                continue
            nothing_new = (shown.lost_share == 1 or shown.skipped) and frame not in self._unshown
            if nothing_new or frame in self._overdue:
                shown = shown._replace(stale=True)
            self._overdue.discard(frame)
            self._unshown.discard(frame)
            self._orientation = self._orientations.pop(frame, self._orientation)
            if frame in self._extras:
                self._extras.remove(frame)
                self._hidden += 1
            else:
                yield self._report(self._as_shown(shown) if self._stream.third_party else shown)

    def _as_shown(self, shown: Shown) -> Shown:
        """Number a third party's frame by its time, and put it upright and in limited range."""
        full_range = self._sets and self._sets.sps.full_range
        picture = to_limited_range(shown.picture) if full_range else shown.picture
        picture = self._canvas.fit(picture, self._orientation)
        return shown._replace(frame=shown.frame - self._hidden, picture=picture)

    def _report(self, shown: Shown) -> Shown:
        errors = shown.reading.error_rate if shown.reading else None
        fresh, self._picture = shown.picture is not self._picture, shown.picture
        self.news.append(Progress(shown.frame, shown.intact, errors, fresh))
        return shown

    def _fall_back(self, reason: str) -> None:
        self.notes.append(f"Fell back to FFmpeg's concealment: {reason}.")
        self._reconstructor, self._stock = (
            None,
            StockDecoder(self._stream, self._next - self._hidden, self._canvas),
        )

    def _end(self) -> Iterator[Shown]:
        yield from map(self._report, self._stock.finish() if self._stock else ())
        if self._unmapped:
            self.notes.append(f"FFmpeg concealed {self._unmapped} frames with no loss map.")
        if hidden := self._hidden + (self._stock.hidden if self._stock else 0):
            self.notes.append(f"{hidden} frames fell between two frame times, and are not shown.")
        self.notes += self._canvas.notes()


def _notes_on_whole_frames(stream: Opened) -> Iterator[str]:
    """Tell of what a sender's settings overrule, where the receiver was given others."""
    session, settings = stream.session, stream.scenario.receiver
    if given(stream.scenario).get("receiver.conceal", "ffmpeg") not in ("ffmpeg", "copy"):
        yield (
            "This stream went to its stock decoder, so receiver.conceal had no part. Give the "
            "sender that key too."
        )
    lookahead_ms = session.lookahead_ms
    if session.held and settings.delay_ms + 1 < lookahead_ms + session.buffer_ms:
        yield (
            f"The sender planned for {lookahead_ms + session.buffer_ms:.0f} ms of play-out delay, "
            f"and its encoder took {lookahead_ms:.0f} ms of that, so the delay was more than this "
            "receiver's. Give both ends the same receiver.delay_ms."
        )
