"""The far end's log of when each probe came, and its way to the near end.

It is a stream of MessagePack integers: for each probe, the steps of its number and of its time from
those of the one before. A pause of the far end is two such entries, with numbers that no probe
has. The log takes about two bytes a probe. The far end's trains carry it as they go, so little is
left to fetch at the end, and little is missing if the path or the far end dies.
"""

from array import array
from contextlib import suppress

import msgpack
import numpy as np

from ..traces.recording.model import Floats
from . import wire
from .pauses import Span

_TICKS_PER_S = 10_000
_PAUSED, _RESUMED = -1, -2  # in place of a probe's number
_PIECE_HEADER_BYTES = len(wire.pack(wire.Piece(0, 0, 0, 0)))
MOST_BYTES_A_PROBE = 32  # with room for duplicates and pauses


class Writer:
    """Holds the far end's log of arrivals, and hands it over in pieces. Times count from the start
    of the measurement."""

    def __init__(self, token: int) -> None:
        self.held = 0  # the bytes that the near end says it has
        self._token = token
        self._data = bytearray()
        self._number = self._ticks = 0
        self._sent_until = 0

    def add(self, number: int, time_s: float) -> None:
        ticks = round(time_s * _TICKS_PER_S)
        for step in (number - self._number, ticks - self._ticks):
            self._data += msgpack.Packer().pack(step)
        self._number, self._ticks = number, ticks

    def add_pause(self, start_s: float, end_s: float) -> None:
        self.add(_PAUSED, start_s)
        self.add(_RESUMED, end_s)

    def piece(self, offset: int, room: int) -> wire.Piece:
        """Return the piece of the log from `offset` on, of at most `room` bytes once packed."""
        data = bytes(self._data[offset : offset + piece_bytes(room)])
        return wire.Piece(self._token, offset, len(self._data), len(data), data)

    def cargo(self, room: int) -> bytes:
        """Return a piece that the near end lacks, for a train to carry. Pieces come in turn, and
        then over again."""
        piece = self.piece(max(self._sent_until, self.held), room)
        is_last = piece.size < piece_bytes(room)
        self._sent_until = 0 if is_last else piece.offset + piece.size
        return wire.pack(piece)


def piece_bytes(room: int) -> int:
    return room - _PIECE_HEADER_BYTES


class Copy:
    """Holds the near end's copy of the far end's log, put together from pieces in any order."""

    def __init__(self) -> None:
        self.held = 0  # bytes from the start, with no gap
        self.total: int | None = None  # once the log has ended
        self._data = bytearray()
        self._is_held = bytearray()  # for each byte

    def add(self, piece: wire.Piece, most_bytes: int) -> None:
        data = piece.data[: piece.size]
        if (end := piece.offset + len(data)) > most_bytes:
            return
        room = bytes(max(end - len(self._data), 0))
        self._data += room
        self._is_held += room
        self._data[piece.offset : end] = data
        self._is_held[piece.offset : end] = b"\1" * len(data)
        self.held = self.lacks_from(self.held)

    def lacks_from(self, offset: int) -> int:
        """Return the first byte from `offset` on that is missing."""
        found = self._is_held.find(0, offset)
        return max(len(self._is_held), offset) if found < 0 else found

    @property
    def is_whole(self) -> bool:
        return self.total is not None and self.held >= self.total

    def pauses(self) -> list[Span]:
        """Return the far end's pauses, as far as the log is held."""
        numbers, times_s = self.arrivals()
        starts = np.flatnonzero((numbers[:-1] == _PAUSED) & (numbers[1:] == _RESUMED))
        return [(float(times_s[at]), float(times_s[at + 1])) for at in starts]

    def arrivals(self) -> tuple[Floats, Floats]:
        """Return the packets' numbers and times, as far as the log is held and makes sense."""
        unpacker = msgpack.Unpacker(max_buffer_size=0)
        unpacker.feed(self._data[: self.held])
        steps = array("d")
        with suppress(ValueError, TypeError):
            for step in unpacker:
                if type(step) is not int:
                    break
                steps.append(step)
        numbers, ticks = np.asarray(steps)[: len(steps) // 2 * 2].reshape(-1, 2).cumsum(axis=0).T
        return numbers, ticks / _TICKS_PER_S
