"""A receiver that takes the first stream to come: framemend's, or another program's H.264 RTP."""

import math
from collections.abc import Iterator

from ...common.errors import Malformed
from ...common.picture import VideoFormat
from ...common.settings import Scenario
from ...common.wire import messages, payload, rtp
from ...common.wire.sdp import Described
from ..core import Receiver, video_format
from ..mender import Shown
from .stream import ForeignStream

_SILENCE_S = 3.0  # a foreign stream does not say when it is over
_DYNAMIC_TYPES = range(96, 128)
_MAX_CANDIDATES = 8


class OpenReceiver(Receiver):
    """A foreign source is taken on once a picture can be made of it, so noise never is."""

    def __init__(
        self, scenario: Scenario, described: Described | None = None, *, from_file: bool = False
    ) -> None:
        """From a file, packets are waited for without limit, and silence ends nothing."""
        super().__init__(scenario)
        self._described = described
        self._from_file = from_file
        self._candidates: dict[tuple[int, int], ForeignStream] = {}  # by SSRC and payload type
        self._foreign: ForeignStream | None = None
        self._over = False

    @property
    def session(self) -> messages.Session | None:
        return self._foreign.session if self._foreign else super().session

    @property
    def video(self) -> VideoFormat:
        return video_format(self.session) if self._foreign and self.session else super().video

    @property
    def done(self) -> bool:
        return self._over or super().done

    @property
    def notes(self) -> list[str]:
        return self._foreign.notes if self._foreign else []

    def poll(self, now: float) -> Iterator[Shown]:
        if self._playout:
            yield from super().poll(now)
            return
        if self._over:
            return
        heard = math.inf if self.last_heard is None or self._from_file else self.last_heard
        ending = (
            now == math.inf or now > heard + _SILENCE_S + self.scenario.receiver.delay_ms / 1000
        )
        for key, stream in list(self._candidates.items()):
            for shown in stream.poll(math.inf if ending else now):
                self._foreign, self.scenario, self._candidates = (
                    stream,
                    stream.scenario,
                    {key: stream},
                )
                self.counts.frames_sent = stream.frames
                yield shown
            if self._foreign:
                counts, packets = self.counts, stream.packets
                counts.late, counts.duplicates, self._over = (
                    packets.late,
                    packets.duplicates,
                    ending,
                )
                counts.packets_sent = (
                    counts.received - counts.stray - counts.duplicates - counts.late + packets.lost
                )
                return
        if ending and self._candidates:
            self._candidates, self.last_heard = {}, None
            self.puzzle = "RTP came, but not H.264 with its parameter sets; give the sender's --sdp"

    def finish(self) -> Iterator[Shown]:
        return super().finish() if self._playout else self.poll(math.inf)

    def due(self, frame: int) -> float:
        return math.inf if self._foreign else super().due(frame)

    def _on_message(self, now: float, message: messages.Message) -> bytes | None:
        if self._foreign:
            raise Malformed("another session")
        return super()._on_message(now, message)

    def _on_packet(self, now: float, datagram: bytes) -> None:
        if self._playout:
            return super()._on_packet(now, datagram)
        packet, described = rtp.Packet.parse(datagram), self._described
        key = packet.ssrc, packet.payload_type
        if key not in self._candidates:
            wanted = (described.payload_type,) if described else _DYNAMIC_TYPES
            # One of ours is left to its session message, which comes within a second.
            if self._foreign or packet.label or packet.payload_type not in wanted:
                raise Malformed("not part of the session")
            payload.headers(packet.payload)  # raises for what is not H.264
            if len(self._candidates) == _MAX_CANDIDATES:
                del self._candidates[min(self._candidates, key=lambda k: self._candidates[k].heard)]
            patience_s = math.inf if self._from_file else self.scenario.receiver.delay_ms / 1000
            sets = described.parameter_sets if described else ()
            self._candidates[key] = ForeignStream(self.scenario, packet.ssrc, sets, patience_s)
        self._candidates[key].heard += 1
        self._candidates[key].packets.add(now, packet)
