"""The streams in a capture, told apart by both ends' addresses and by SSRC."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import Malformed
from ..udp import Address
from ..wire import bonding, messages, rtcp, rtp
from ..wire.rtp import MAX_DROPOUT
from .datagrams import CapturedDatagram

_MOST_TRACKS = 256  # other UDP that passes for RTP has a new SSRC each time
_OVERLAP_S = 0.2  # by which a stream's old packets may outlast its new ones


class Ends(NamedTuple):
    """The two addresses of a datagram, by which `Census` counts."""

    source: Address
    to: Address


class Key(NamedTuple):
    """What tells one `Track` from another."""

    ends: Ends
    ssrc: int | None  # None for framemend's stream, which has several, and for what is not RTP


class _Numbers:
    """The sequence numbers of one SSRC."""

    def __init__(self) -> None:
        self._runs: list[set[int]] = []  # a new one at each restart
        self._last = 0

    def add(self, sequence: int) -> None:
        number = rtp.unwrap(sequence, self._last, rtp.SEQUENCE_SPAN)
        if not self._runs or abs(number - self._last) > MAX_DROPOUT:
            self._runs.append(set())
        self._runs[-1].add(number)
        self._last = number

    @property
    def came(self) -> int:
        return sum(map(len, self._runs))

    @property
    def sent(self) -> int:
        return sum(max(run) - min(run) + 1 for run in self._runs)


@dataclass
class Track:
    """The datagrams with one `Key`."""

    key: Key
    first_at: float
    payload_type: int | None
    last_at: float = 0.0
    size: int = 0  # bytes
    has_messages: bool = False  # of framemend's
    is_link: bool = False  # one of several, of framemend's stream
    numbers: defaultdict[int, _Numbers] = field(default_factory=lambda: defaultdict(_Numbers))

    def goes_on_from(self, other: "Track") -> bool:
        """Whether this continues another track, after the sender restarted or one end moved, or is
        another link of its stream."""
        (source, to), (old_source, old_to) = self.key.ends, other.key.ends
        if self.is_link or other.is_link:
            return self.is_link and other.is_link and to == old_to
        in_turn = other.first_at < self.first_at > other.last_at - _OVERLAP_S
        if not (in_turn and self.last_at > other.last_at and to.port == old_to.port):
            return False
        if self.key.ssrc is None or other.key.ssrc is None:
            return self.key.ssrc == other.key.ssrc and to == old_to
        if self.key.ssrc == other.key.ssrc:
            return to == old_to or source == old_source
        same_hosts = (source.host, to) == (old_source.host, old_to)
        return same_hosts and self.payload_type == other.payload_type


@dataclass(eq=False)
class Flow:
    """One stream from one place to another: a track, and those that go on from it."""

    tracks: list[Track]

    @property
    def size(self) -> int:
        return sum(track.size for track in self.tracks)

    @property
    def keys(self) -> set[Key]:
        return {track.key for track in self.tracks}

    @property
    def ends(self) -> set[Ends]:
        return {track.key.ends for track in self.tracks}

    @property
    def port(self) -> int:
        return self.tracks[0].key.ends.to.port

    @property
    def may_be_video(self) -> bool:
        return any(track.has_messages or track.key.ssrc is not None for track in self.tracks)

    def __str__(self) -> str:
        (source, to), ssrc = self.tracks[0].key
        if self.tracks[0].is_link:
            return f"framemend's, from {len(self.tracks)} addresses to {to}"
        numbers = [each for track in self.tracks for each in track.numbers.values()]
        came, sent = sum(each.came for each in numbers), sum(each.sent for each in numbers)
        name = "framemend's" if ssrc is None else f"SSRC {ssrc:#x}"
        return f"{source} to {to}, {name}, {sent - came} of {sent} packets lost"


def packet_in(captured: CapturedDatagram) -> rtp.Packet | None:
    if not (messages.is_message(captured.datagram) or rtcp.is_rtcp(captured.datagram)):
        with suppress(Malformed):
            return rtp.Packet.parse(captured.datagram)
    return None


def key_of(captured: CapturedDatagram, packet: rtp.Packet | None) -> Key:
    ssrc = packet.ssrc if packet and not packet.extension else None
    return Key(Ends(captured.source, captured.to), ssrc)


class Census:
    """What one pass through a capture finds."""

    def __init__(self, datagrams: Iterable[CapturedDatagram]) -> None:
        self.counts, self.cut = Counter[Ends](), Counter[Ends]()  # datagrams
        self.ports = Counter[int]()  # bytes
        self._tracks: dict[Key, Track] = {}
        for each in datagrams:
            self._add(each)

    def flows(self, port: int | None) -> list[Flow]:
        """Return the flows, the busiest first. Those to `port` are among them, however small."""
        ranked = sorted(self._tracks.values(), key=lambda track: -track.size)
        wanted = [track for track in ranked[_MOST_TRACKS:] if track.key.ends.to.port == port]
        flows: list[Flow] = []
        for track in sorted(ranked[:_MOST_TRACKS] + wanted[:8], key=lambda track: track.first_at):
            if before := next((f for f in flows if track.goes_on_from(f.tracks[-1])), None):
                before.tracks.append(track)
            else:
                flows.append(Flow([track]))
        return sorted(flows, key=lambda flow: -flow.size)

    def _add(self, captured: CapturedDatagram) -> None:
        packet = packet_in(captured)
        key = key_of(captured, packet)
        self.counts[key.ends] += 1
        if captured.cut:
            self.cut[key.ends] += 1
        self.ports[captured.port] += len(captured.datagram)
        if key not in self._tracks:
            if len(self._tracks) >= 16 * _MOST_TRACKS:
                ranked = sorted(self._tracks.values(), key=lambda track: -track.size)
                self._tracks = {track.key: track for track in ranked[: 8 * _MOST_TRACKS]}
            self._tracks[key] = Track(key, captured.time, packet.payload_type if packet else None)
        track = self._tracks[key]
        track.last_at = captured.time
        track.size += len(captured.datagram)
        if messages.is_message(bonding.content_of(captured.datagram)):
            track.has_messages = True
            track.is_link |= bonding.is_sealed(captured.datagram)
        if packet:
            track.numbers[packet.ssrc].add(packet.sequence)
