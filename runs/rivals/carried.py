"""The stream that SRT and RIST carry: `plain`'s RTP packets, coded before and decoded after.

A frame's packets are handed over in its slot, its place in the order of decoding. Slot 0 comes as
long after the first picture's capture as the encoder holds pictures, and the decoder lets a picture
go some slots after its own number. The library's latency is shorter by both.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, islice, pairwise
from statistics import median
from typing import Any

from ...common.errors import BadSetting
from ...common.picture import VideoFormat
from ...common.settings.layers import changed, given, resolve
from ...common.settings.lookahead import is_whole_frames, taken_ms, with_lookahead
from ...common.settings.scenario import ONE_SLICE, Scenario
from ...common.udp import Address
from ...receiver.core import Receiver
from ...router.network import Network
from ...sender.halves import sender_for
from ...sender.interface import replaying
from ...sender.stream import Stream
from ..drive.offline import simulate
from . import links, relay_tools
from .interface import Played, Setting, Testbed

Slots = Sequence[Sequence[bytes]]  # the datagrams of each frame, in the order of decoding
Times = Mapping[bytes, float]  # when each datagram was delivered, from the time of slot 0

_TIMED_FRAMES = 20  # that are decoded to time the decoder
_ROUND_TRIPS_FOR_ONE_SLICE = 2  # with fewer, so many packets stay lost that slices pay
_STREAM_KEYS = (
    *("sender.codec", "sender.preset", "sender.references", "sender.qp_pattern"),
    *("sender.packet_bytes", "sender.slice_bytes", "receiver.delay_ms", "source.", "seed"),
)


def settle(scenario: Scenario, video: VideoFormat) -> Scenario:
    """Return the scenario with the look-ahead that the encoder really takes, and with the pattern
    of its quantisers. A stream that is passed through has no budget. Raises BadSetting."""
    if scenario.sender.codes_blocks:  # that key is meant for the other schemes of a comparison
        scenario = changed(scenario, {"sender.codec": None})
    scenario = with_lookahead(scenario, video)
    if scenario.sender.passes_through:
        for key in sorted(given(scenario).keys() & {"rival.kbps", "rival.gop"}):
            problem = "does not work with passthrough, which codes nothing; leave it out"
            raise BadSetting(key, problem)
        return changed(scenario, {"sender.wire_kbps": None})
    if links.is_limited(scenario) and not (scenario.sender.qp_pattern or taken_ms(scenario)):
        # As `auto` would flatten it. This stream is coded beforehand, and cannot adapt.
        scenario = changed(scenario, {"sender.qp_pattern": "flat"})
    return scenario


def ready_times(slots: Slots, times: Times, reorder: int) -> list[float]:
    """Return when the decoder can let each picture go, in the order of display. That is once the
    last delivered packet has come of all frames up to `reorder` slots after its number."""
    last = (max((times.get(each, -math.inf) for each in slot), default=-math.inf) for slot in slots)
    so_far = list(accumulate(last, max))
    return [so_far[min(picture + reorder, len(slots) - 1)] for picture in range(len(slots))]


class Carried:
    """Holds the clip as it was coded for one trial run, or as it is passed through.
    `relay.py` sends its `slots`."""

    def __init__(self, testbed: Testbed, setting: Setting) -> None:
        self._stream = Stream(resolve(_keys(testbed.scenario, setting)), testbed.clip)
        self._frames = list(self._stream)
        self.slots: Slots = [frame.datagrams for frame in self._frames]
        self.codec = self._stream.session.codec or "h264"
        self.packet_bytes = self._stream.scenario.sender.packet_bytes
        self.all_in_time: Times = {each: -math.inf for slot in self.slots for each in slot}
        self._decoding_s = 0.0  # what a frame takes at the median, which counts towards its delay
        played = islice(self.decoded(self.all_in_time, "ffmpeg"), _TIMED_FRAMES)
        clock = [time.thread_time() for _ in played]
        self._decoding_s = median([after - before for before, after in pairwise(clock)] or [0.0])

    def decoded(self, times: Times, conceal: str) -> Iterator[Played]:
        """Yield the pictures of what was delivered, each with the time at which it was decoded."""
        scenario, session = self._stream.scenario, self._stream.session
        keys = {"receiver.conceal": conceal, "receiver.delay_ms": scenario.receiver.delay_ms}
        receiver = Receiver(resolve({"scheme": "plain"} | keys))
        code = replaying(frame.coded for frame in self._frames)
        sieve = _Sieve(self.all_in_time.keys() - times.keys())
        shown = simulate(sender_for(scenario, session), code, sieve, receiver)
        came = {f.coded.picture for f in self._frames if any(each in times for each in f.datagrams)}
        for at, each in zip(ready_times(self.slots, times, session.reorder), shown, strict=False):
            if each.frame in came and not each.stale:
                decoded_at = session.held_s + at + self._decoding_s
                yield Played(each.frame, decoded_at, each.picture, each.lost_share)


def stream_for(testbed: Testbed, setting: Setting) -> Carried:
    """Return a trial run's stream. Runs side by side share one if only their seeds differ, as a
    seed changes nothing in it but the numbering."""
    if testbed.streams is None:
        return Carried(testbed, setting)
    name = repr(sorted((_keys(testbed.scenario, setting) | {"seed": None}).items()))
    if name not in testbed.streams:
        testbed.streams[name] = Carried(testbed, setting)
    return testbed.streams[name]


def _keys(scenario: Scenario, setting: Setting) -> dict[str, Any]:
    """Return the keys of the `plain` stream for a settled scenario's trial run."""
    keys = {key: value for key, value in given(scenario).items() if key.startswith(_STREAM_KEYS)}
    if payload := relay_tools.payload_bytes(setting.options):
        keys["sender.packet_bytes"] = min(payload, scenario.sender.packet_bytes)
    if scenario.sender.passes_through:
        return keys
    keys |= {"sender.wire_kbps": setting.kbps, "sender.gop": setting.gop}
    keys["sender.lookahead_ms"] = taken_ms(scenario)
    repairs_all = links.round_trips_in_delay(scenario) >= _ROUND_TRIPS_FOR_ONE_SLICE
    if is_whole_frames(scenario) and repairs_all:
        keys.setdefault("sender.slice_bytes", ONE_SLICE)
    return keys


class _Sieve(Network):
    """A perfect link that loses only the given datagrams."""

    def __init__(self, lost: set[bytes]) -> None:
        super().__init__(resolve({}))
        self._lost = lost

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, traffic_class: int = 0
    ) -> None:
        if datagram not in self._lost:
            super().receive(now, datagram, client, traffic_class)
