"""Mending a damaged frame before it is due, so that a slow one has the play-out delay to use up.

On a path that keeps packets in order, a frame's missing packets are lost once later frames come.
The frame is mended then, but held until it is due. Should one of them come after all, the work is
thrown away, and from the first packet out of order no more is done early.
"""

from collections import deque
from dataclasses import dataclass

from .mender import Mender, Shown, State
from .reorder import ReorderBuffer

_MAX_HELD = 4  # frames
_WITNESSES = 3  # packets from later frames; a single one may have jumped the queue

HISTORY = _MAX_HELD + 2  # frames that the buffer must keep for the work to be done again


@dataclass
class _Held:
    state: State  # the mender's before this frame,
    closed: int  # and the buffer's next frame
    final: bool
    shown: Shown | None = None  # None while it is only decoded


class EarlyMender:
    """For frames that depend on no packets but their own and the next frame's."""

    hopeful = False

    def __init__(self, mender: Mender, buffer: ReorderBuffer) -> None:
        self.mark = mender.mark
        self._mender, self._buffer = mender, buffer
        self._reach = len(mender.state.last) - 1  # later frames that a frame depends on
        self._held: deque[_Held] = deque()
        self._latest = deque([0] * _WITNESSES, _WITNESSES)  # the last packets' frames
        self._in_order = True

    @property
    def closed(self) -> int:
        """Packets of the frames before this one are late."""
        return self._held[0].closed if self._held else self._buffer.next_frame

    def note(self, frame: int, next_shown: int) -> None:
        """A packet of this frame has come."""
        self._in_order &= frame >= self._latest[-1]
        self._latest.append(frame)
        held = self._held
        if held and held[0].closed <= frame < next_shown + len(held) + self._reach:
            self._mender.restore(held[0].state)
            self._buffer.next_frame = held[0].closed
            held.clear()

    def work_ahead(self, next_shown: int) -> bool:
        """One step, short enough not to hold up a frame that falls due. False if there is none."""
        held, mender = self._held, self._mender
        frame = next_shown + len(held)
        if held and held[-1].shown is None:
            held[-1].shown = mender.show(frame - 1)
        elif self._in_order and len(held) < _MAX_HELD and frame + self._reach < self._latest[0]:
            held.append(_Held(mender.state, self._buffer.next_frame, mender.has_all_for(frame)))
            mender.decode(frame)
        else:
            return False
        return True

    def has_all_for(self, frame: int) -> bool:
        return self._held[0].final if self._held else self._mender.has_all_for(frame)

    def show(self, frame: int) -> Shown:
        return (self._held.popleft().shown if self._held else None) or self._mender.show(frame)
