"""Concealing a damaged frame before it is due, so that a slow one has the play-out delay to use up.

On a path that keeps packets in order, a frame's missing packets are lost once later frames come.
The frame is concealed then, but held until it is due. Should one of them come after all, the work
is thrown away, and from the first packet out of order no more is done early.
"""

from collections import deque
from dataclasses import dataclass

from .closed_loop import ClosedLoop, State
from .frames import FrameStore
from .reconstructor import Reconstructor, Shown

_MAX_HELD = 4  # frames
_WITNESSES = 3  # packets from later frames; a single one may have jumped the queue

HISTORY = _MAX_HELD + 2  # frames that the store must keep for the work to be done again


@dataclass
class _Held:
    state: State  # the closed loop's before this frame,
    closed: int  # and the store's next frame
    final: bool
    shown: Shown | None = None  # None while it is only decoded


class EarlyConcealment(Reconstructor):
    """A reconstructor that conceals ahead of time. `Playback` chooses it where a frame depends on
    no packets but its own and the next frame's."""

    def __init__(self, loop: ClosedLoop, store: FrameStore) -> None:
        self._loop, self._store = loop, store
        self._reach = len(loop.state.last) - 1  # later frames that a frame depends on
        self._held: deque[_Held] = deque()
        self._latest = deque([0] * _WITNESSES, _WITNESSES)  # the last packets' frames
        self._in_order = True

    def accepts(self, frame: int, next_shown: int) -> bool:
        self._in_order &= frame >= self._latest[-1]
        self._latest.append(frame)
        held = self._held
        closed = held[0].closed if held else self._store.next_frame
        if held and held[0].closed <= frame < next_shown + len(held) + self._reach:
            self._loop.restore(held[0].state)
            self._store.next_frame = held[0].closed
            held.clear()
        return frame >= closed

    def work_ahead(self, next_shown: int) -> bool:
        held, loop = self._held, self._loop
        frame = next_shown + len(held)
        if held and held[-1].shown is None:
            held[-1].shown = loop.show(frame - 1)
        elif self._in_order and len(held) < _MAX_HELD and frame + self._reach < self._latest[0]:
            held.append(_Held(loop.state, self._store.next_frame, loop.is_final(frame)))
            loop.decode(frame)
        else:
            return False
        return True

    def is_final(self, frame: int) -> bool:
        return self._held[0].final if self._held else self._loop.is_final(frame)

    def show(self, frame: int) -> Shown:
        return (self._held.popleft().shown if self._held else None) or self._loop.show(frame)
