"""What our packets tell of whole frames: when each is complete, and which were never sent."""

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...common.wire import rtp

_REMEMBERED = 2000  # frames
_MAX_SKIPPED = 600


@dataclass(slots=True)
class _Slices:
    """Those of one frame that have come."""

    sizes: dict[int, int] = field(default_factory=dict)  # in blocks, by first block
    blocks: int = 0  # their sum, kept since a photo has tens of thousands


class Completions:
    def __init__(self, blocks: int) -> None:
        self.times: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)  # for the driver to take
        self._blocks = blocks
        self._frames: OrderedDict[int, _Slices] = OrderedDict()

    def add(self, now: float, frame: int, first: int, blocks: int) -> None:
        if frame not in self._frames:
            self._frames[frame] = _Slices()
        slices = self._frames[frame]
        slices.blocks += blocks - slices.sizes.get(first, 0)
        slices.sizes[first] = blocks
        if slices.blocks == self._blocks:
            self.times.append((frame, now))
            del self._frames[frame]
        elif len(self._frames) > _REMEMBERED:
            self._frames.popitem(last=False)


class Skips:
    """If the packet after a frame's last belongs to a much later frame, the sender skipped those
    between. No message is needed, and none can be lost."""

    def __init__(self, descriptions: int) -> None:
        self._step = descriptions
        self._frames: OrderedDict[tuple[int, int], int] = OrderedDict()  # by SSRC and sequence

    def add(self, packet: rtp.Packet, frame: int) -> Iterator[tuple[int, int]]:
        """Pairs of frames that follow each other in their description, with a gap between."""
        frames, (ssrc, number) = self._frames, (packet.ssrc, packet.sequence)
        frames[ssrc, number] = frame
        if len(frames) > 10 * _REMEMBERED:
            frames.popitem(last=False)
        before, after = (frames.get((ssrc, (number + n) % rtp.SEQUENCE_SPAN)) for n in (-1, 1))
        for earlier, later in ((before, frame), (frame, after)):
            if earlier is not None and later and self._step < later - earlier <= _MAX_SKIPPED:
                yield earlier, later
