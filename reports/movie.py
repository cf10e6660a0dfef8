"""The side-by-side MP4: something to watch, and nothing to measure."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from ..common.picture import Picture, VideoFormat
from . import folder

Row = dict[str, Any]

_MIN_PANEL_WIDTH, _MAX_PANEL_WIDTH = 320, 960
_CAPTION_HEIGHT = 28
# Without deblocking, the movie's own blocks could pass for damage.
_QUICK = {"preset": "ultrafast", "crf": "18", "x264-params": "deblock=0,0"}
_BLACK, _WHITE = 16, 235
_RED_CB_CR = (104, 190)


class Panel(NamedTuple):
    title: str
    pictures: Iterable[Picture]
    rows: Sequence[Row] = ()


def write(
    path: Path,
    video: VideoFormat,
    panels: Sequence[Panel],
    on_progress: Callable[[int], None],
    stop: threading.Event,
) -> None:
    """Write the panels side by side, for as long as the shortest lasts, and the poster beside that
    file. `stop` ends the video early, with no poster."""
    with closing(Movie(path, video, [panel.title for panel in panels])) as movie:
        for frame, pictures in enumerate(zip(*(panel.pictures for panel in panels), strict=False)):
            movie.append(pictures, [panel.rows[frame] if panel.rows else None for panel in panels])
            on_progress(frame + 1)
            if stop.is_set():
                return
        movie.write_poster(path.with_name(folder.POSTER))


class Movie:
    """An MP4 that is written frame by frame, with a captioned cell for each title. A caption turns
    red on a frame that lost packets."""

    def __init__(self, path: Path, video: VideoFormat, titles: Sequence[str]) -> None:
        longer_side = max(video.width, video.height)
        scale = min(math.ceil(_MIN_PANEL_WIDTH / video.width), _MAX_PANEL_WIDTH / longer_side)
        self._width, self._height = (
            2 * max(1, round(side * scale / 2))
            for side in (float(video.width * video.aspect), video.height)
        )
        self._cell = max(self._width, _MIN_PANEL_WIDTH), self._height + _CAPTION_HEIGHT
        self._titles, self.frames = titles, 0
        self._columns = len(titles) if len(titles) <= 3 else math.ceil(math.sqrt(len(titles)))
        rows = math.ceil(len(titles) / self._columns)
        self._size = self._columns * self._cell[0], rows * self._cell[1]
        self._path, self._matrix = path, video.matrix
        self._poster: Picture | None = None
        self._poster_harm = -math.inf
        self._container = av.open(f"file:{path}", "w", "mp4", options={"movflags": "+faststart"})
        self._stream = self._container.add_stream("libx264", video.fps, _QUICK)
        self._stream.codec_context.width, self._stream.codec_context.height = self._size
        self._stream.codec_context.colorspace = video.matrix
        self._stream.codec_context.thread_type = "FRAME"  # it codes while we make the next frame

    def append(self, pictures: Sequence[Picture], rows: Sequence[Row | None]) -> None:
        canvas, (cell_width, cell_height) = Picture.flat(*self._size, luma=_BLACK), self._cell
        for index, (title, picture, row) in enumerate(
            zip(self._titles, pictures, rows, strict=True)
        ):
            left, top = index % self._columns * cell_width, index // self._columns * cell_height
            _paste(canvas, _caption(title, row, self.frames, cell_width), left, top)
            _paste(
                canvas, _resized(picture, self._width, self._height), left, top + _CAPTION_HEIGHT
            )
        self._container.mux(self._stream.encode(canvas.to_frame()))
        self.frames += 1
        if (harm := _harm(rows)) > self._poster_harm:
            self._poster, self._poster_harm = canvas, harm

    def write_poster(self, path: Path) -> None:
        """Write the worst moment so far as a JPEG file. It shows best how the cells differ."""
        if not self._poster:
            return
        frame = self._poster.to_frame()
        frame.colorspace = self._matrix
        # PyAV's shared converter keeps threads, and so hangs in a process that has been forked.
        rgb = VideoReformatter().reformat(frame, format="rgb24")
        rgb.to_image().save(path, "JPEG", quality=85)

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode())

    def read_back(self) -> Iterator[Picture]:
        """Yield the pictures of the first cell, without its caption, once the movie is closed."""
        with av.open(f"file:{self._path}") as container:
            for frame in container.decode(video=0):
                planes = zip(Picture.view(frame).planes, (0, 1, 1), strict=True)
                top, bottom = _CAPTION_HEIGHT, _CAPTION_HEIGHT + self._height
                yield Picture(
                    tuple(
                        plane[top >> shift : bottom >> shift, : self._width >> shift].copy()
                        for plane, shift in planes
                    )
                )


def _harm(rows: Sequence[Row | None]) -> float:
    """Rate a moment by its lowest PSNR, or by the share that was lost if it was not scored."""
    known = [row for row in rows if row]
    if scores := [row["psnr_y"] for row in known if row["psnr_y"] is not None]:
        return -min(scores)
    return max((row["lost_share"] or 0 for row in known), default=0)


def _caption(title: str, row: Row | None, frame: int, width: int) -> Picture:
    bar = Picture.flat(width, _CAPTION_HEIGHT, luma=_BLACK)
    text = f"{title}   frame {frame}"
    if row:
        text = title + (f"   {row['psnr_y']:.1f} dB" if row["psnr_y"] is not None else "")
        if row["lost_share"]:
            text += f"   lost {math.ceil(100 * row['lost_share'])}%"
            for plane, value in zip(bar.planes, (60, *_RED_CB_CR), strict=True):
                plane[:] = value
    cv2.putText(bar.y, text, (8, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (_WHITE,), 1, cv2.LINE_AA)
    return bar


def _resized(picture: Picture, width: int, height: int) -> Picture:
    if picture.y.shape == (height, width):
        return picture
    if width >= picture.y.shape[1]:
        method = cv2.INTER_CUBIC
    elif 2 * width >= picture.y.shape[1]:
        method = cv2.INTER_LINEAR  # it misses no pixel yet, and takes a quarter of the time
    else:
        method = cv2.INTER_AREA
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
