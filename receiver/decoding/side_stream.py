"""The side stream: a half-size copy of the video, which tells where concealment went wrong."""

from collections.abc import Sequence

import cv2
import numpy as np

from ...common.picture import Floats, Mask, Picture, VideoFormat, to_bytes, to_pixels
from ..conceal.spread import CLEAN
from .frames import FrameStore
from .streams import Frame, H264Stream

_WINDOW = 2.5  # σ in the side stream's pixels, over which errors are averaged
_MARGIN = 1.2
_FIRST_NOISE = 20.0  # squared grey levels, until an intact frame has been seen
_LEARN_EVERY = 4
_REDO_FRAMES = 12  # a packet that queued behind a key frame comes late, but not this late


class SideStream:
    """Holds the side stream's decoder and recent frames. `Playback` advances it, and `ClosedLoop`
    corrects its pictures by it."""

    def __init__(self, parameter_sets: Sequence[bytes], video: VideoFormat, history: int) -> None:
        self._video = video.halved()
        self.store = FrameStore(self._video.macroblocks, _REDO_FRAMES)
        self._stream = H264Stream(parameter_sets, self._video)
        self._history = max(history, _REDO_FRAMES + 1)
        self._frames: dict[int, Frame] = {}
        self._noise = _FIRST_NOISE  # the side stream's own coding error

    def advance(self, frame: int) -> None:
        """Decode up to this frame. Call it for each frame in turn, before that is concealed."""
        recent = (n for n in range(frame - _REDO_FRAMES, frame) if n in self._frames)
        grown = (n for n in recent if len(self.store.get(n).slices) > self._frames[n].slices)
        if (start := next(grown, frame)) < frame:
            self._stream.restore(self._frames.get(start - 1))
        for n in range(start, frame + 1):
            self._frames[n] = self._stream.decode(self.store.take(n), self._frames.get(n - 1))
        self._frames.pop(frame - self._history - 1, None)

    def learn(self, frame: int, intact: Picture) -> None:
        half_size = self._frames.get(frame)
        if half_size and half_size.intact and frame % _LEARN_EVERY == 0:
            small = _halved(intact.y)
            error = half_size.picture.y[: small.shape[0], : small.shape[1]] - small
            self._noise += (0.3 if frame else 1) * (float(np.mean(error**2)) - self._noise)

    def correct(self, frame: int, picture: Picture, suspect: Mask) -> None:
        """Move a picture towards the side stream, where they differ by more than its own error."""
        half_size = self._frames.get(frame)
        if half_size is None:
            return
        rows, columns = (length // 2 for length in picture.y.shape)
        reference = half_size.picture.cropped(columns, rows)
        energy = cv2.GaussianBlur((reference.y - _halved(picture.y)) ** 2, (0, 0), _WINDOW)
        gain = np.maximum(1 - _MARGIN * (self._noise + 0.5) / (energy + 1e-3), 0)
        gain *= to_pixels(half_size.ages == CLEAN, half_size.picture.y)[:rows, :columns]
        for plane, coarse in zip(picture.planes, reference.planes, strict=True):
            size = plane.shape[::-1]
            share = cv2.resize(gain, size, interpolation=cv2.INTER_LINEAR)
            large = cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC).astype(np.float32)
            np.copyto(
                plane, to_bytes(plane + share * (large - plane)), where=to_pixels(suspect, plane)
            )


def _halved(luma: np.ndarray) -> Floats:
    size = luma.shape[1] // 2, luma.shape[0] // 2
    return cv2.resize(luma, size, interpolation=cv2.INTER_AREA).astype(np.float32)
