"""The losses and jitter of the busiest RTP stream in a capture."""

from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...common.capture import pcap
from ...common.capture.datagrams import CapturedDatagram, Omissions
from ...common.capture.flows import packet_in
from ...common.errors import BadInput, Malformed
from ...common.text import open_bytes
from ...common.wire import rtp
from ...common.wire.rtp import MAX_DROPOUT
from ..recording import losses
from ..recording.model import Delay, Floats, Recording, Series, Way
from .reading import LONGEST_S, NOTHING_MEASURED, Reading

_CLOCKS_HZ = (8000, 16_000, 32_000, 44_100, 48_000, rtp.CLOCK_HZ)
_CLOCK_TOLERANCE = 0.04  # under half-way from 44.1 to 48 kHz
_MOST_STREAMS = 1000  # other UDP that passes for RTP has a new SSRC each time
_LEAST_PACKETS = 10
_ANCHOR_S = 1.0  # packets are taken as evenly spaced for this long: several frames, but no more
_DRIFT_FROM_S = 20.0  # in a shorter capture the clocks drift by less than a trend could show
_LONGEST_DELAY_S = 60.0


class _Stream:
    """One SSRC from one place to another, in the order of arrival."""

    def __init__(self) -> None:
        self.size = 0
        self.columns = array("d")  # the number, arrival and timestamp of each packet
        self._sequence = self._number = self._ticks = 0

    def add(self, captured: CapturedDatagram, packet: rtp.Packet) -> None:
        step = rtp.unwrap(packet.sequence, self._sequence, rtp.SEQUENCE_SPAN) - self._sequence
        self._sequence = packet.sequence
        self._number += self._judged(step, captured.time) if self.columns else 1
        self._ticks = rtp.unwrap(packet.timestamp, self._ticks, rtp.TIMESTAMP_SPAN)
        self.columns.extend((self._number, captured.time, self._ticks))
        self.size += len(captured.datagram)

    def _judged(self, step: int, time_s: float) -> int:
        """Return by how much the numbers rose. A long step is an outage if the stream was silent
        for about as long as those packets take, and else a restart."""
        if abs(step) <= MAX_DROPOUT:
            return step
        first_number, first_s, last_s = self.columns[0], self.columns[1], self.columns[-2]
        due = (time_s - last_s) * (self._number - first_number) / max(last_s - first_s, _ANCHOR_S)
        laps = max(round((due - step) / rtp.SEQUENCE_SPAN), 0)
        step += laps * rtp.SEQUENCE_SPAN
        return step if due / 2 < step < 2 * due else 1


def read(path: Path) -> Reading:
    omissions = Omissions()
    try:
        with open_bytes(path) as file:
            streams = _streams(pcap.read(file, omissions))
    except Malformed as error:
        raise BadInput(f"cannot be read as a capture: {error}") from None
    if not streams:
        raise BadInput(f"{NOTHING_MEASURED}: it holds no RTP stream of {_LEAST_PACKETS} packets")
    notes = []
    if len(streams) > 1:
        notes.append(f"The capture has {len(streams)} RTP streams. The busiest is used.")
    if omissions.dropped:
        notes.append(
            f"The capture itself dropped {omissions.dropped} packets, which count as lost."
        )

    table = np.asarray(max(streams, key=lambda each: each.size).columns).reshape(-1, 3)
    numbers, firsts = np.unique(table[:, 0], return_index=True)
    arrivals_s, ticks = table[firsts, 1] - table[:, 1].min(), table[firsts, 2]
    if len(numbers) < _LEAST_PACKETS or not 0 < arrivals_s.max() < LONGEST_S:
        raise BadInput(f"{NOTHING_MEASURED}: its RTP packets all have one number or one time")
    times_s = _evenly(numbers, arrivals_s)
    interval_s = float(times_s[-1] / (numbers[-1] - numbers[0]))
    end_s = float(times_s[-1]) + interval_s
    lost = losses.split(losses.Gaps.between(numbers, times_s), end_s=end_s, resolution_s=interval_s)
    delay = _delay(times_s, arrivals_s, ticks, end_s)
    if delay:
        notes.append("A capture's jitter includes the sender's own, such as its time to code.")
    else:
        notes.append(
            "The stream's timestamps do not keep pace with its arrivals, so tell no jitter."
        )
    return Reading(Recording("an RTP capture", Way(delay, lost), notes=notes))


def _streams(datagrams: Iterable[CapturedDatagram]) -> list[_Stream]:
    streams: dict[object, _Stream] = {}
    for captured in datagrams:
        if not (packet := packet_in(captured)):
            continue
        key = captured.source, captured.to, packet.ssrc
        if key not in streams:
            if len(streams) >= _MOST_STREAMS:
                by_size = sorted(streams, key=lambda key: streams[key].size)
                streams = {key: streams[key] for key in by_size[_MOST_STREAMS // 2 :]}
            streams[key] = _Stream()
        streams[key].add(captured, packet)
    return [each for each in streams.values() if len(each.columns) >= 3 * _LEAST_PACKETS]


def _evenly(numbers: Floats, arrivals_s: Floats) -> Floats:
    """Return times of sending at which a frame's packets do not come in a burst. So an outage lasts
    long enough to take as many packets from another stream."""
    in_order_s = np.sort(arrivals_s) - arrivals_s.min()
    _, anchors = np.unique(in_order_s // _ANCHOR_S, return_index=True)
    anchors = np.union1d(anchors, [len(numbers) - 1])
    return np.interp(numbers, numbers[anchors], in_order_s[anchors])


def _delay(times_s: Floats, arrivals_s: Floats, ticks: Floats, end_s: float) -> Delay | None:
    """Return the delay of each frame's first packet. The later ones waited for the sender's pacing
    too."""
    firsts = np.flatnonzero(np.diff(ticks, prepend=-np.inf) != 0)
    # A B-frame is sent after one with a later timestamp. In order, the timestamps suit the sending.
    sent, came_s = np.sort(ticks[firsts] - ticks[0]), arrivals_s[firsts]
    if len(firsts) < 3 or not np.ptp(came_s):
        return None
    seen_hz = np.ptp(sent) / np.ptp(came_s)
    clock_hz = min(_CLOCKS_HZ, key=lambda hz: abs(seen_hz / hz - 1))
    if abs(seen_hz / clock_hz - 1) > _CLOCK_TOLERANCE + _ANCHOR_S / 2 / end_s:
        return None
    delays_s = came_s - sent / clock_hz
    if end_s > _DRIFT_FROM_S:
        early, *_, late = np.array_split(np.arange(len(firsts)), 3)
        a, b = (part[delays_s[part].argmin()] for part in (early, late))
        if came_s[b] > came_s[a]:
            delays_s = delays_s - came_s * (delays_s[b] - delays_s[a]) / (came_s[b] - came_s[a])
    if np.ptp(delays_s) > _LONGEST_DELAY_S:
        return None
    extra_s = Series.of(times_s[firsts], delays_s - delays_s.min(), end_s)
    return Delay(extra_s, losses.reordered_share(arrivals_s))
