"""Telling a link's jitter from a queue on it.

A gauge takes all of a packet's delay above the least for the link's work on it. Under jitter the
link then seems no faster than whatever it is given, and giving it less would only lower that figure
again. But jitter comes and goes from one frame to the next, and a queue stays. While none stays,
the link keeps up with what it carries, and could carry more.
"""

import math

from ..congestion.base import Tracked
from ..congestion.filters import FadingRatio, WindowedMin

_MEMORY_FRAMES = 30  # of the mean fall: fewer are noisy, more are slow to see jitter begin
_MAX_FALL_S = 0.033  # a frame's time at 30 a second: a larger fall is a queue that has drained
_FALLS_IN_RANGE = 7  # from the least delay to the most; uniform jitter has 6
_MAX_RANGE_S = 0.045  # more is slow to see a radio link stall; less takes heavy jitter for a queue
_STANDING_SHARE = 0.5  # of that range, for the least recent wait: more lets a queue stand
_BEYOND_RANGE = 1.3  # for one wait, to show a queue: less takes jitter for one, more sees it late
_OVERTAKEN_FACTOR = 1.2  # since two packets seldom meet the two ends of the range
_OVERTAKEN_KEEP = 0.98  # at each frame: less forgets the widest reordering between its signs
_RECENT_S = 0.15  # less takes a few unlucky frames for a queue; more sees a queue late
_CARRIED_MEMORY_S = 0.3  # less follows single frames; more is slow to grow
_GROWTH = 1.4  # less is slow to fill a link with jitter; more overshoots one that has a limit


class Jitter:
    """Holds how much a link's delay varies, and what it has carried. `Gauge` tells it of each
    packet that arrives."""

    def __init__(self) -> None:
        self.range_s = 0.0  # by which jitter alone may delay a packet
        self.proven_rate = 0.0  # somewhat more than it has carried since a queue last showed
        self._falls = FadingRatio()
        self._overtaken_s = 0.0
        self._frame: int | None = None
        self._frame_wait_s = 0.0  # of that frame's first packet
        self._least_wait = WindowedMin(_RECENT_S)
        self._carried = FadingRatio()
        self._arrived_s = math.inf

    def add(self, packet: Tracked, wait_s: float) -> None:
        """Count a packet that took `wait_s` longer than the quickest."""
        if packet.frame is not None and packet.frame != self._frame:
            fall_s = min(max(self._frame_wait_s - wait_s, 0), _MAX_FALL_S)
            self._falls.add(fall_s, 1, 1 / _MEMORY_FRAMES)
            self._overtaken_s *= _OVERTAKEN_KEEP
            by_falls_s = min(_FALLS_IN_RANGE * self._falls.value(prior=1), _MAX_RANGE_S)
            self.range_s = max(by_falls_s, self._overtaken_s)
            self._frame = packet.frame
            self._frame_wait_s = wait_s
        self._least_wait.add(packet.arrived_s, wait_s)
        gap_s = max(packet.arrived_s - self._arrived_s, 0)
        self._carried.add(packet.size, gap_s, gap_s / _CARRIED_MEMORY_S)
        self._arrived_s = packet.arrived_s
        stands = self._least_wait.value > _STANDING_SHARE * self.range_s
        if stands or wait_s > _BEYOND_RANGE * self.range_s:
            self.proven_rate = 0.0
        else:
            carried = self._carried.value(prior=_MAX_FALL_S)
            self.proven_rate = max(self.proven_rate, _GROWTH * carried)

    def on_overtaken(self, packet: Tracked, *, by: Tracked) -> None:
        """Note that a packet came after a later one. A queue keeps its order, so the difference of
        their delays is all jitter."""
        apart_s = (packet.arrived_s - packet.sent_s) - (by.arrived_s - by.sent_s)
        self._overtaken_s = max(self._overtaken_s, _OVERTAKEN_FACTOR * apart_s)
