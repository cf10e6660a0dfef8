"""The packets that have come of each frame of a stream of whole frames, until it is decoded."""

from dataclasses import dataclass, field

from ..interface import Gap, Payload

_MAX_BYTES = 256 << 20  # of all that waits; more is dropped, as a full socket would
_PACKET_BYTES = 200  # what Python adds


@dataclass
class WholeFrame:
    """What has come of one frame. Its first packet to come tells of all."""

    first: Payload
    payloads: dict[int, bytes] = field(default_factory=dict)  # by their number in the frame

    @property
    def is_whole(self) -> bool:
        return len(self.payloads) == self.first.place.packets

    @property
    def lost_share(self) -> float:
        """The share of its packets that are missing."""
        return 1 - len(self.payloads) / self.first.place.packets

    def in_order(self) -> list[bytes | None]:
        return [self.payloads.get(number) for number in range(self.first.place.packets)]


class WholeFrameStore:
    """Holds the frames from `next_frame` on, in the order of decoding. `Player` takes them."""

    def __init__(self) -> None:
        self.next_frame = 0
        self._frames: dict[int, WholeFrame] = {}
        self._skipped: set[int] = set()  # by the sender
        self._bytes = 0

    def add(self, payload: Payload) -> None:
        if payload.frame < self.next_frame or self._bytes > _MAX_BYTES:
            return
        frame = self._frames.setdefault(payload.frame, WholeFrame(payload))
        number = payload.place.number
        if number not in frame.payloads and number < frame.first.place.packets:
            frame.payloads[number] = payload.data
            self._bytes += len(payload.data) + _PACKET_BYTES

    def add_gap(self, gap: Gap) -> None:
        self._skipped.update(range(max(gap.before + 1, self.next_frame), gap.after))

    @property
    def head(self) -> WholeFrame | None:
        """What has come of the next frame."""
        return self._frames.get(self.next_frame)

    @property
    def head_was_skipped(self) -> bool:
        return self.head is None and self.next_frame in self._skipped

    @property
    def has_later(self) -> bool:
        """Whether anything has come of a frame after the next."""
        return any(number > self.next_frame for number in self._frames)

    @property
    def head_may_be_referenced(self) -> bool:
        """Whether later frames may depend on the next. If nothing has come of it, a later frame
        tells, since each names the last referenced one before it."""
        if not self._frames:
            return True
        nearest = self._frames[min(self._frames)].first
        if nearest.frame == self.next_frame:
            return nearest.referenced
        return nearest.frame - nearest.place.since_referenced >= self.next_frame

    def whole_key_frame(self, up_to: int) -> int | None:
        """Return the last key frame up to this one that has wholly come."""
        keys = (n for n, frame in self._frames.items() if frame.first.key and frame.is_whole)
        return max((number for number in keys if number <= up_to), default=None)

    def take(self) -> WholeFrame | None:
        """Remove the next frame, and return what has come of it."""
        frame = self._frames.pop(self.next_frame, None)
        self._skipped.discard(self.next_frame)
        self.next_frame += 1
        for data in frame.payloads.values() if frame else ():
            self._bytes -= len(data) + _PACKET_BYTES
        return frame
