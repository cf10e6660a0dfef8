"""Clips rescaled off their block grid.

The standard sequences come as H.264 copies. Coding one again on the same grid of blocks flatters
H.264, so a few pixels are cropped from two sides and the rest is scaled to the size that is wanted.
"""

from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

from framemend.common.settings.samples import SAMPLES
from framemend.sender.source.samples import locate

_CROP = 6  # pixels; even, for the chroma, and no multiple of a transform's size
_FRAMES = 300
_FPS = 30


def rescaled(clips: Path, name: str, size: tuple[int, int], folder: Path) -> Path:
    """A Y4M file in `folder`, made once, of the sample or of the clip whose name begins so."""
    width, height = size
    path = folder / f"{name}_{width}x{height}.y4m"
    if path.exists():
        return path
    original = locate(name) if name in SAMPLES else next(clips.glob(f"{name}*"))
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    with av.open(str(original)) as container, unfinished.open("wb") as file:
        step = max(round((container.streams.video[0].average_rate or Fraction(_FPS)) / _FPS), 1)
        file.write(f"YUV4MPEG2 W{width} H{height} F{_FPS}:1 C420jpeg\n".encode())
        for frame in islice(container.decode(video=0), 0, _FRAMES * step, step):
            file.write(b"FRAME\n")
            for plane, part in zip(frame.reformat(format="yuv420p").planes, (1, 2, 2), strict=True):
                file.write(_scaled(plane, _CROP // part, (width // part, height // part)))
    return unfinished.rename(path)


def _scaled(plane: av.video.plane.VideoPlane, crop: int, size: tuple[int, int]) -> bytes:
    rows = np.frombuffer(plane, np.uint8).reshape(plane.height, plane.line_size)
    kept = rows[crop:, crop : plane.width]
    shrinks = size[0] < kept.shape[1]
    return cv2.resize(
        kept, size, None, 0, 0, cv2.INTER_AREA if shrinks else cv2.INTER_CUBIC
    ).tobytes()
