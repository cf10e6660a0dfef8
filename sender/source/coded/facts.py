"""What is known of a coded stream before it is sent, from its first frames and a count of all."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import av

from ....common.errors import BadInput
from ....common.limits import check_size
from ....common.picture import VideoFormat
from ....common.video_codecs import SENT_CODECS
from ..clip import aspect_of
from ..normalize import Normalizer
from .frames import Frame, decoded, refusal
from .timeline import Slot

OPENING_FRAMES = 12  # enough for a run of B-frames, and for both fields of several pictures
_LEAST_FOR_FIELDS = 4


class Facts(NamedTuple):
    """Describes a coded stream. The sender sizes its parts by it, and a report states it."""

    codec: str
    reorder: int  # frames that are decoded after one, before it can be shown
    parameter_sets: tuple[bytes, ...]
    kbps: float  # of the video alone
    peak_kbps: float  # in its busiest second
    key_frames: int


class Coded(ABC):
    """A source's video as it was coded. `Stream` sends its slots."""

    format: VideoFormat
    expected_frames: int  # 0 if that is not known
    facts: Facts

    @property
    def haste_s(self) -> float:
        """By how much the next slot should come early, to keep up with a live source's clock."""
        return 0.0

    @abstractmethod
    def slots(self) -> Iterator[Slot]: ...


class Tally:
    """Counts the bytes and the key frames of a stream's slots, for its `Facts`."""

    def __init__(self, fps: Fraction) -> None:
        self.slots = 0
        self._fps = float(fps)
        self._second: deque[int] = deque([0], maxlen=max(round(fps), 1))
        self._bytes = self._peak_bytes = self._key_frames = 0

    def add(self, frame: Frame | None) -> None:
        self._second.append(frame.size if frame else 0)
        self._bytes += self._second[-1]
        self._peak_bytes = max(self._peak_bytes, sum(self._second))
        self._key_frames += bool(frame and frame.key)
        self.slots += 1

    def facts(self, codec: str, reorder: int, first: Frame) -> Facts:
        sets = tuple(dict.fromkeys(SENT_CODECS[codec].payload.parameter_sets(first.units)))
        kbps = self._bytes * 8 / 1000 * self._fps / self.slots
        peak_kbps = self._peak_bytes * 8 / 1000 * self._fps / len(self._second)
        return Facts(codec, reorder, sets, kbps, max(peak_kbps, kbps), self._key_frames)


class Opening:
    """Holds what the decoding of a stream's first frames shows."""

    def __init__(
        self, codec: str, frames: Sequence[Frame], stream: av.VideoStream, name: str
    ) -> None:
        if not frames:
            raise refusal(f"must begin at a key frame, and {name} has none")
        pictures = decoded(codec, enumerate(frames))
        if (first := next(pictures, None)) is None:
            raise BadInput(f"{name}: no frame of its video can be decoded")
        check_size(first.width, first.height, name)
        order = [first.pts or 0, *(picture.pts or 0 for picture in pictures)]
        is_halved = len(frames) >= _LEAST_FOR_FIELDS and 2 * len(order) <= len(frames) + 1
        if first.interlaced_frame and is_halved:
            raise refusal(f"needs whole frames, and {name} codes each field apart; code it anew")
        times = [at_s for index in order if (at_s := frames[index].at_s) is not None]
        self.is_timed = len(times) == len(order) and times == sorted(set(times))
        self.reorder = max(stream.codec_context.reorder_depth, int(order != sorted(order)))
        self._first, self._aspect = first, aspect_of(stream)

    def format(self, fps: Fraction) -> VideoFormat:
        first = self._first
        return VideoFormat(first.width, first.height, fps, first.colorspace, aspect=self._aspect)

    @property
    def kept_as_coded(self) -> list[str]:
        """What the video is, of the things that coding it anew would change."""
        return Normalizer(self._first).changes
