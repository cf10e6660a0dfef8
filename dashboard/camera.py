"""Live pictures in the demo. The server numbers each and passes it to the sender, which tells it
which one it took for each frame. Both lanes get the same one."""

import io
import threading
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import count

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from PIL import Image

from ..common.convert import to_yuv420
from ..common.errors import BadInput
from ..common.picture import Picture, VideoFormat
from ..sender.source.normalize import BT601
from .loop import MAX_FPS, fit

_KEPT = 150  # pictures
_MAX_PIXELS = 1920 * 1080


def decoded(jpeg: bytes) -> av.VideoFrame:
    """Decode a picture from a browser's camera. Raises BadInput."""
    try:
        with Image.open(io.BytesIO(jpeg), formats=["JPEG"]) as image:
            if image.width * image.height > _MAX_PIXELS or min(image.size) < 16:
                raise BadInput(f"a camera's picture cannot be {image.width}x{image.height}")
            return av.VideoFrame.from_ndarray(np.asarray(image.convert("RGB")), format="rgb24")
    except (OSError, ValueError, Image.DecompressionBombError):
        raise BadInput("a camera's picture must be a JPEG") from None


class Camera:
    """Holds a camera's last pictures at the server, all at the size of the first. `Show` adds each,
    and looks up the one that a frame was made from."""

    start = 0

    def __init__(self, name: str, first: av.VideoFrame, fps: Fraction = Fraction(MAX_FPS)) -> None:
        width, height = fit(VideoFormat(first.width, first.height, fps))
        self.name = name
        self.number = -1  # of the newest picture
        self.format = VideoFormat(width, height, min(fps, Fraction(MAX_FPS)), BT601)
        self._scaler = VideoReformatter()
        self._pictures: dict[int, Picture] = {}  # by number
        self._taken: dict[int, int] = {}  # by frame
        self.add(first)

    @property
    def newest(self) -> Picture:
        return self._pictures[self.number]

    def add(self, frame: av.VideoFrame) -> None:
        self.number += 1
        picture = to_yuv420(frame, self.format.width, self.format.height, self._scaler)
        self._pictures[self.number] = picture.copy()
        self._pictures.pop(self.number - _KEPT, None)

    def on_taken(self, frame: int, number: int) -> None:
        self._taken[frame] = number
        self._taken.pop(frame - _KEPT, None)

    def __getitem__(self, frame: int) -> Picture:
        return self._pictures.get(self._taken.get(frame, -1)) or self.newest


class Feed:
    """The sender's endless source for one take. It gives each frame the camera's newest picture."""

    expected_frames = 0
    notes = ()

    def __init__(
        self,
        video: VideoFormat,
        newest: Callable[[], tuple[int, Picture]],
        on_taken: Callable[[int, int], None],
    ) -> None:
        self.format = video
        self._newest = newest
        self._on_taken = on_taken
        self._taken: dict[int, Picture] = {}  # by frame
        self._lock = threading.Lock()

    def __iter__(self) -> Iterator[Picture]:
        return map(self._picture, count())

    def _picture(self, frame: int) -> Picture:
        with self._lock:
            if frame not in self._taken:
                number, self._taken[frame] = self._newest()
                self._on_taken(frame, number)
                self._taken.pop(frame - _KEPT, None)
            return self._taken[frame]
