"""Picking a third-party stream: the first source of RTP that turns out to be video.

A source that starts once that one has fallen silent, with the same payload type, is the same sender
under a new SSRC, and the stream goes on with it.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...common.errors import Malformed
from ...common.settings.layers import changed, given
from ...common.settings.scenario import Scenario
from ...common.wire import rtp
from ...common.wire.sdp import Described
from .counts import ReceiverCounts
from .inference import Inference
from .jitter import JitterBuffer
from .nack import Requests
from .retransmissions import Original, Retransmissions

_MAX_CANDIDATES = 16
_LIVE_FRAMES, _FILE_FRAMES = 30, 300  # to learn a stream's frame rate from
_OVERLAP_S, _SILENT_S, _FEWEST_PACKETS = 0.2, 0.5, 2
_FEWEST_NAMED, _MOST_NAMED = 5, 4  # packets of a source that was passed over; such sources


def scenario_for(own: Scenario) -> Scenario:
    chosen = given(own).keys() & {"scheme", "receiver.conceal"}
    keys = {"sender.codec": "h264", "sender.descriptions": 1, "parity.code": "none"}
    keys |= {"mark.kind": "none", "mark.carries": "self"}
    return changed(own, keys | ({} if chosen else {"receiver.conceal": "motion"}))


@dataclass
class _Source:
    inference: Inference
    payload_type: int
    first_at: float
    last_at: float = 0.0
    heard: int = 0  # packets
    tried: bool = False  # it has ended, and was searched for video

    def follows(self, other: "_Source") -> bool:
        in_turn = other.first_at < self.first_at > other.last_at - _OVERLAP_S
        return in_turn and self.payload_type == other.payload_type and self.last_at > other.last_at


class Candidates:
    def __init__(
        self,
        jitter: JitterBuffer,
        counts: ReceiverCounts,
        described: Described | None,
        from_file: bool,
    ) -> None:
        self.sources: dict[int, _Source] = {}  # by SSRC
        self.chosen: Inference | None = None
        self._jitter, self._counts, self._described = jitter, counts, described
        self._learns_from = _FILE_FRAMES if from_file else _LIVE_FRAMES
        self._ssrc, self._restarted = 0, False  # of the chosen one, now
        self._rtx = Retransmissions(described)
        self._heard = Counter[Original]()  # packets that are more than padding
        self._used: set[int] = set()  # the SSRCs that the stream has had

    @property
    def puzzle(self) -> str | None:
        """What the busiest source holds."""
        return next((self.sources[each].inference.puzzle for each in self._busiest_first()), None)

    def notes(self) -> Iterator[str]:
        yield from self.chosen.notes() if self.chosen else ()
        others = [
            f"{count} packets of SSRC {source.ssrc:#x} with payload type {source.payload_type}"
            for source, count in self._heard.most_common()
            if count >= _FEWEST_NAMED and source.ssrc not in self._used
        ]
        if others:
            yield (
                f"Other RTP came beside the video, and was not used: "
                f"{'; '.join(others[:_MOST_NAMED])}. It may be audio, FEC or another video."
            )

    def admit(self, now: float, packet: rtp.Packet, requests: Requests | None) -> None:
        """Raises Malformed for a packet that cannot be the stream's."""
        if packet.ssrc not in self.sources:
            current = self.sources[self._ssrc] if self.chosen else None
            # One of ours is left to its session message, which comes within a second.
            if packet.extension or (current and packet.payload_type != current.payload_type):
                raise Malformed("not part of the session")
            self.keep(_MAX_CANDIDATES - 1)
            inference = Inference(packet.ssrc, self._described, self._learns_from)
            self.sources[packet.ssrc] = _Source(inference, packet.payload_type, now)
        source = self.sources[packet.ssrc]
        source.last_at, source.heard = now, source.heard + 1
        if requests and len(requests.sources) > 1:
            requests.keep_only({*self.sources})

    def retransmits(self, packet: rtp.Packet, requests: Requests | None) -> Original | None:
        """What this is an RTX packet of. As in RFC 4588, section 5.3, a new SSRC is also taken for
        RTX once it answers a NACK. Raises Malformed for RTX that repeats nothing, as a probe."""
        if packet.extension:
            return None
        original = self._rtx.original_of(packet)
        is_new = original is None and packet.ssrc not in self.sources
        if requests and is_new and (asked := requests.match(packet)) in self.sources:
            original = Original(asked, self.sources[asked].payload_type)
            self._rtx.pair(packet, original)
        if original:
            self._heard.pop(Original(packet.ssrc, packet.payload_type), None)
        elif self._rtx.is_rtx(packet):
            raise Malformed("a retransmission of nothing that is known")
        else:
            self._rtx.add_original(packet)
            self._count(packet)
        return original

    def _count(self, packet: rtp.Packet) -> None:
        if len(self._heard) > 16 * _MAX_CANDIDATES:  # noise has a new SSRC each time
            self._heard = Counter(dict(self._heard.most_common(_MAX_CANDIDATES)))
        if packet.payload:
            self._heard[Original(packet.ssrc, packet.payload_type)] += 1

    def poll(self, now: float, *, stream_over: bool) -> None:
        if self.chosen is None:
            self._choose(now, stream_over)
        while inference := self.chosen:
            current = self.sources[self._ssrc]
            others = {ssrc: each for ssrc, each in self.sources.items() if each is not current}
            heirs = [ssrc for ssrc, each in others.items() if each.follows(current)]
            for ssrc in others.keys() - heirs:
                self._forget(ssrc)
            heirs = [ssrc for ssrc in heirs if others[ssrc].heard >= _FEWEST_PACKETS]
            passes_on = heirs and now > current.last_at + _SILENT_S
            self._drain(math.inf if passes_on else now, self._ssrc, inference)
            if not passes_on:
                return self.keep(1) if stream_over else None
            current.heard = 0  # its packets were of use
            self._forget(self._ssrc)
            self._ssrc, self._restarted = heirs[0], True
            self._used.add(self._ssrc)

    def keep(self, count: int) -> None:
        for ssrc in self._busiest_first()[count:]:
            self._forget(ssrc)

    def _choose(self, now: float, stream_over: bool) -> None:
        """The busiest that is video, from its first SSRC on."""
        for busiest in self._busiest_first():
            last = self.sources[busiest]
            for ssrc in [*(n for n, each in self.sources.items() if last.follows(each)), busiest]:
                source = self.sources[ssrc]
                ended = stream_over or now > source.last_at + _SILENT_S
                self._drain(now, ssrc, source.inference)
                if ended and not source.tried and (stream_over or self._has_heir(source)):
                    self._drain(math.inf, ssrc, source.inference)
                    source.inference.learn()
                    source.tried = True
                if source.inference.session:
                    self.chosen, self._ssrc = source.inference, ssrc
                    self._used.add(ssrc)
                    return
                if not source.tried:
                    break  # its heir waits its turn

    def _has_heir(self, source: _Source) -> bool:
        return any(
            each.heard >= _FEWEST_PACKETS and each.follows(source) for each in self.sources.values()
        )

    def _drain(self, now: float, ssrc: int, inference: Inference) -> None:
        for ordered in self._jitter.in_order(now, ssrc):
            inference.add(ordered._replace(restart=True) if self._restarted else ordered)
            self._restarted = False

    def _forget(self, ssrc: int) -> None:
        self._counts.stray += self.sources.pop(ssrc).heard
        self._jitter.forget(ssrc)

    def _busiest_first(self) -> list[int]:
        def rank(ssrc: int) -> tuple[bool, int]:
            return self.chosen is not None and ssrc == self._ssrc, self.sources[ssrc].heard

        return sorted(self.sources, key=rank, reverse=True)
