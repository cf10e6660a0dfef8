"""A scenario's stream: its settled settings, and new halves that send it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count, repeat

import numpy as np

from ..common.host import keep_freed_memory
from ..common.picture import Picture
from ..common.settings.encoding import encoding_of
from ..common.settings.layers import changed, flatten, resolve, without_idle_keys
from ..common.settings.links import copies_of, links_used
from ..common.settings.lookahead import buffer_ms, is_whole_frames
from ..common.settings.scenario import MAX_KBPS, Scenario
from ..common.settings.session_keys import announced
from ..common.video_codecs.record import HELD_QP
from ..common.wire import bonding, messages, rtp
from .auto.bonded import BondedListener
from .auto.listener import Listener
from .auto.one_way.plan import fallback
from .coding.account import Account, Bucket
from .coding.coder import Coder, codes_at_capture
from .coding.encoder import MAX_QP, MIN_QP, Encoder
from .coding.frame_encoder import encoder_for
from .coding.lookahead import LookaheadCoder, plans_ahead
from .coding.rate import Budget
from .halves import nonce_bytes, packetized, rtcp_sender_for, sender_for, session_for
from .interface import Code, CodedFrame, replaying
from .passthrough import Passer, ceiling_kbps
from .settle import settle
from .source import Source, open_coded, open_source, read_ahead
from .source.coded.facts import Coded
from .transport.backoff import Backoff
from .transport.core import Sender
from .transport.fec import TAIL_FRAMES
from .transport.packetizer import PacketizedFrame
from .transport.policy import Policy
from .transport.signalling import HEARTBEAT_S

_STILL_PACKETS_PER_S = 4000  # well within what three Python processes pass on
_LARGE_PIXELS = 1280 * 720  # beyond this, a whole trial key frame takes over a frame's time
_BAND = 32  # rows; two macroblocks, so that prediction works within it
_TRIAL_STEP = 6  # one band in so many is tried; fewer bands make a worse guess
_PEAK_WAIT_SHARE = 0.7  # of the play-out delay, that a frame may take to leave at the peak rate


class Stream:
    """Holds a settled scenario and its source, and builds the two halves for a driver. The same
    scenario, and the same reports if it listens, always give the same datagrams."""

    def __init__(self, scenario: Scenario, source: Source | None = None) -> None:
        keep_freed_memory()
        self.source = source = source or open_source(scenario)
        self.coded: Coded | None = None  # the video that is passed through
        if scenario.sender.passes_through:
            self.coded = source if isinstance(source, Coded) else open_coded(scenario)
        what = self.coded.facts if self.coded else source
        self._settled = settled = settle(scenario, source.format, what)
        self.scenario = settled.scenario
        self.schedule = settled.schedule
        self.choice = settled.choice
        self._fps, sender = float(source.format.fps), self.scenario.sender
        self._kbps = sender.wire_kbps if sender.has_rate_control else None
        self._frames = None if codes_at_capture(self.scenario) else source.expected_frames
        self._encoding = encoding_of(self.scenario, source.format)
        coder = None
        if not is_whole_frames(self.scenario):
            video = source.format
            coder = Coder(self.scenario, video, self.schedule, settled.first, (), repeat(None))
        self.session = session_for(self.scenario, source.format, coder, self._frames or 0)
        if self.coded:
            own = {"codec": self.coded.facts.codec, "reorder": self.coded.facts.reorder}
            self.session = self.session.model_copy(update=own)
            self._kbps = ceiling_kbps(self.coded, is_live=self.session.live)
        self.coded_still: CodedFrame | None = None
        if source.format.still:
            (still,) = self
            self.coded_still = still.coded
            self.session = self.session.model_copy(update={"fps": self._pace(still)})

    def __iter__(self) -> Iterator[PacketizedFrame]:
        return packetized(self.sender(), self.coder())

    @property
    def needs_two_cores(self) -> bool:
        """Whether a live sender is to be kept off neither core."""
        return self.source.format.needs_two_cores or self._encoding.threads > 1

    def parameter_sets(self) -> tuple[bytes, ...]:
        """Return what a stock player must know of the stream before it starts."""
        if self.coded:
            return self.coded.facts.parameter_sets
        if not self.session.codec:
            return self.session.parameter_sets
        return encoder_for(self.scenario, self.source.format, HELD_QP).parameter_sets

    def sender(self) -> Sender:
        """Build a new transport half."""
        scenario, session, target_bytes = self.scenario, self.session, self._target_bytes()
        if self.coded and self._kbps:
            kbps = min(self._kbps * copies_of(scenario), MAX_KBPS)
            scenario = changed(scenario, {"sender.wire_kbps": kbps})
        if scenario.sender.listens:
            return rtcp_sender_for(scenario, session, target_bytes, self._policy())
        return sender_for(scenario, session, target_bytes)

    def coder(self, *, threaded: bool = False, pictures: Iterable[Picture] | None = None) -> Code:
        """Build a new picture half. A `threaded` one decodes a file ahead, on a second core. Where
        it has to code large pictures at their capture time, that core takes half of each.
        `pictures` are the source's, if the caller reads those anyway."""
        if self.coded_still:
            return replaying([self.coded_still])
        if self.coded:
            return Passer(self.scenario, self.coded).code
        source = self.source
        if pictures is None:
            pictures = read_ahead(source) if threaded and not self.session.live else source
        if plans_ahead(self._encoding):
            account = self._account(self._encoding.structure.b_frames) if self._kbps else None
            return LookaheadCoder(self.scenario, source.format, pictures, account).code
        rate = self._budget() if self._kbps else self._fixed_qps()
        threads = 2 if threaded and not self._frames and source.format.needs_two_cores else 1
        video, first = source.format, self._settled.first
        return Coder(self.scenario, video, self.schedule, first, pictures, rate, threads).code

    def _fixed_qps(self) -> Iterator[int | None]:
        sender = self.scenario.sender
        if not (sender.has_rate_control and sender.qp):
            return repeat(None)
        offsets = map(self.schedule.qp_offset, count())
        return (min(max(sender.qp + offset, MIN_QP), MAX_QP) for offset in offsets)

    def _policy(self) -> Policy:
        """Choose the policy of a sender that listens."""
        scenario, situation = self.scenario, self._settled.situation
        if scenario.sender.feedback and situation:
            delay_s = buffer_ms(scenario) / 1000
            pixels = self.source.format.width * self.source.format.height
            packet_bytes = scenario.sender.packet_bytes
            listener = BondedListener if len(links_used(scenario)) > 1 else Listener
            return listener(
                fallback(situation),
                self._fps,
                delay_s,
                packet_bytes,
                pixels,
                freezes=bool(self.session.codec),
            )
        return Policy() if scenario.sender.resends else Backoff()

    def _target_bytes(self) -> float:
        """Return each frame's share of the budget, less signalling and the FEC at the end."""
        if not self._kbps:
            return 0
        if self.coded:
            return self._kbps * 1000 / 8 / self._fps
        frames, fec = self._frames or math.inf, self.scenario.parity
        # The scheme's name is left out of it, so that schemes with like parts code alike.
        every_key = without_idle_keys(flatten(self.scenario.model_dump()))
        keys = announced(changed(resolve({}), every_key | {"scheme": "plain"}))
        nonce = bytes(nonce_bytes(self.scenario))
        like = self.session.model_copy(update={"keys": keys, "nonce": nonce})
        heartbeat = rtp.wire_bytes(messages.pack(like))
        if (links := len(links_used(self.scenario))) > 1:
            heartbeat += bonding.HEADER_BYTES
        each_second = 1 if self.scenario.sender.resends else links  # reports tell which link works
        # The handshake and the end messages come to about two and a half heartbeats on each link.
        signalling = heartbeat * (each_second / (HEARTBEAT_S * self._fps) + 2.5 * links / frames)
        per_frame = (self._kbps * 1000 / 8 / self._fps - signalling) / copies_of(self.scenario)
        if fec.code == "sliding":
            per_frame /= 1 + TAIL_FRAMES * (fec.share or 0) / frames
        return per_frame

    def _account(self, swing_frames: int = 0) -> Account:
        bucket, fps = None, self._fps
        if peak_kbps := self.scenario.sender.peak_kbps:
            rate = peak_kbps * 1000 / 8
            wait_s = max(_PEAK_WAIT_SHARE * buffer_ms(self.scenario) / 1000, 1 / fps)
            bucket = Bucket(drain=rate / fps, depth=rate * wait_s)
        return Account(fps, self._frames, bucket, swing_frames)

    def _budget(self) -> Budget:
        return Budget(
            self.schedule,
            self._settled.trial,
            self._account(),
            delay_s=math.inf if self._frames else self.scenario.receiver.delay_ms / 1000,
            key_bytes=None if self._frames else self._key_bytes,
        )

    def _key_bytes(self, picture: Picture, qp: int) -> int:
        """Estimate a picture's bytes as a key frame, by coding it. Of a large picture, a few bands
        are tried, or the first frames would be late."""
        video = self.source.format
        step = _TRIAL_STEP if video.width * video.height > _LARGE_PIXELS else 1
        if step > 1 and video.height >= step * _BAND:
            rows = np.flatnonzero(np.arange(video.height // _BAND * _BAND) // _BAND % step == 0)
            luma, *chroma = picture.planes
            picture = Picture((luma[rows], *(plane[rows[::2] // 2] for plane in chroma)))
        part = replace(video, height=picture.y.shape[0])
        encoder = Encoder(part, self.scenario.sender.packet_bytes, fixed_qp=qp)
        size = sum(len(each.payload) for each in encoder.encode(picture, qp=qp, key=True))
        return size * video.height // part.height

    def _pace(self, still: PacketizedFrame) -> tuple[int, int]:
        """Return a still's frame rate: its one frame lasts as long as it takes to send."""
        seconds = len(still.datagrams) / _STILL_PACKETS_PER_S
        if kbps := self.scenario.sender.wire_kbps:
            seconds = still.cost.sent * 8 / 1000 / kbps
        return Fraction(1000, min(max(round(seconds * 1000), 40), 100_000)).as_integer_ratio()
