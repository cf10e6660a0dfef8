"""What our packets tell of whole frames: when each is complete, and which were never sent."""

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...common.wire import rtp
from ..interface import Gap

# These two bound the memory. A packet that comes later than they reach tells nothing.
_FRAMES_KEPT = 2000
_PACKETS_KEPT = 20_000
_MAX_SKIPPED = 600  # frames; a longer step is taken for a damaged frame number


@dataclass(slots=True)
class _Slices:
    """The slices of one frame that have come."""

    sizes: dict[int, int] = field(default_factory=dict)  # in blocks, by first block
    blocks: int = 0  # their sum, kept since a photo has tens of thousands


class Completions:
    """Holds when the last slice of each frame came. `Intake` adds slices, and a driver takes
    times."""

    def __init__(self) -> None:
        self._times = deque[tuple[int, float]](maxlen=_FRAMES_KEPT)
        self._incomplete: OrderedDict[int, _Slices] = OrderedDict()

    def add(self, now: float, frame: int, first: int, blocks: int, *, of: int) -> None:
        """Note that these blocks have come, `of` so many. A whole frame's are its packets."""
        if frame not in self._incomplete:
            self._incomplete[frame] = _Slices()
        slices = self._incomplete[frame]
        slices.blocks += blocks - slices.sizes.get(first, 0)
        slices.sizes[first] = blocks
        if slices.blocks == of:
            self._times.append((frame, now))
            del self._incomplete[frame]
        elif len(self._incomplete) > _FRAMES_KEPT:
            self._incomplete.popitem(last=False)

    def take(self) -> list[tuple[int, float]]:
        """Remove and return each completed frame with its time. Any thread may call this."""
        return [self._times.popleft() for _ in range(len(self._times))]


class Skips:
    """Finds the frames that were never sent. If the packet after a frame's last belongs to a much
    later frame, the sender skipped those between. No message is needed, and none can be lost.
    `Intake` adds each media packet."""

    def __init__(self, descriptions: int) -> None:
        self._step = descriptions  # from a frame to the next in its description
        self._frames: OrderedDict[tuple[int, int], int] = OrderedDict()  # by SSRC and sequence

    def add(self, packet: rtp.Packet, frame: int) -> Iterator[Gap]:
        """Add a packet, and yield the gaps that lie between it and its two neighbours."""
        frames, ssrc, sequence = self._frames, packet.ssrc, packet.sequence
        frames[ssrc, sequence] = frame
        if len(frames) > _PACKETS_KEPT:
            frames.popitem(last=False)
        before = frames.get((ssrc, (sequence - 1) % rtp.SEQUENCE_SPAN))
        after = frames.get((ssrc, (sequence + 1) % rtp.SEQUENCE_SPAN))
        if before is not None and self._step < frame - before <= _MAX_SKIPPED:
            yield Gap(before, frame)
        if after is not None and self._step < after - frame <= _MAX_SKIPPED:
            yield Gap(frame, after)
