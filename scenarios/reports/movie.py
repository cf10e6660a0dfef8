"""The side-by-side MP4: something to watch, and nothing to measure."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import av
import cv2
import numpy as np

from ...common.picture import Picture, VideoFormat

_MIN_PANEL_WIDTH, _MAX_PANEL_WIDTH = 320, 960
_CAPTION_HEIGHT = 28
_QUICK = {"preset": "superfast", "crf": "18", "x264-params": "bframes=0:aq-mode=0:weightp=0"}
_BLACK, _WHITE = 16, 235
_RED_CB_CR = (104, 190)


class Panel(NamedTuple):
    title: str
    pictures: Iterable[Picture]
    rows: Sequence[dict[str, Any]] = ()


def write(
    path: Path, video: VideoFormat, panels: Sequence[Panel], on_progress: Callable[[int], None]
) -> None:
    """As long as the shortest panel. A caption turns red on a frame that lost packets."""
    scale = min(
        math.ceil(_MIN_PANEL_WIDTH / video.width), _MAX_PANEL_WIDTH / max(video.width, video.height)
    )
    width, height = (
        2 * max(1, round(side * scale / 2))
        for side in (float(video.width * video.aspect), video.height)
    )
    cell_width, cell_height = max(width, _MIN_PANEL_WIDTH), height + _CAPTION_HEIGHT
    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    size = columns * cell_width, math.ceil(len(panels) / columns) * cell_height

    with av.open(f"file:{path}", "w", "mp4", options={"movflags": "+faststart"}) as container:
        stream = container.add_stream("libx264", video.fps, _QUICK)
        stream.codec_context.width, stream.codec_context.height = size
        stream.codec_context.colorspace = video.matrix
        for frame, pictures in enumerate(zip(*(panel.pictures for panel in panels), strict=False)):
            canvas = Picture.flat(*size, luma=_BLACK)
            for index, (panel, picture) in enumerate(zip(panels, pictures, strict=True)):
                left, top = index % columns * cell_width, index // columns * cell_height
                _paste(canvas, _caption(panel, frame, cell_width), left, top)
                _paste(canvas, _resized(picture, width, height), left, top + _CAPTION_HEIGHT)
            container.mux(stream.encode(canvas.to_frame()))
            on_progress(frame + 1)
        container.mux(stream.encode())


def _caption(panel: Panel, frame: int, width: int) -> Picture:
    bar = Picture.flat(width, _CAPTION_HEIGHT, luma=_BLACK)
    text = f"{panel.title}   frame {frame}"
    if panel.rows:
        row = panel.rows[frame]
        text = panel.title + (f"   {row['psnr_y']:.1f} dB" if row["psnr_y"] is not None else "")
        if row["lost_share"]:
            text += f"   lost {math.ceil(100 * row['lost_share'])}%"
            for plane, value in zip(bar.planes, (60, *_RED_CB_CR), strict=True):
                plane[:] = value
    cv2.putText(bar.y, text, (8, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (_WHITE,), 1, cv2.LINE_AA)
    return bar


def _resized(picture: Picture, width: int, height: int) -> Picture:
    if picture.y.shape == (height, width):
        return picture
    method = cv2.INTER_AREA if width < picture.y.shape[1] else cv2.INTER_CUBIC
    pairs = zip(picture.planes, Picture.flat(width, height).planes, strict=True)
    return Picture(
        tuple(
            np.asarray(cv2.resize(p, to.shape[::-1], interpolation=method), np.uint8)
            for p, to in pairs
        )
    )


def _paste(canvas: Picture, picture: Picture, left: int, top: int) -> None:
    for target, plane, shift in zip(canvas.planes, picture.planes, (0, 1, 1), strict=True):
        target[top >> shift :, left >> shift :][: plane.shape[0], : plane.shape[1]] = plane
